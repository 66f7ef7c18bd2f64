"""The page's HTML. All text passes through `_text`, and all data through `_json`."""

from __future__ import annotations

import html
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.declare import Spec
from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.evaluation.metrics import Summary
from isac_imu_fusion.report.calibration import calibration_rows
from isac_imu_fusion.report.charts import Charts
from isac_imu_fusion.report.estimated_map import EstimatedMap
from isac_imu_fusion.report.layers import Chart
from isac_imu_fusion.report.logs import EstimatorLog, TruthLog
from isac_imu_fusion.report.map_chart import map_chart
from isac_imu_fusion.report.picture_charts import delay_doppler_chart, spectrogram_chart
from isac_imu_fusion.report.pictures import Pictures
from isac_imu_fusion.report.settings_table import value_text
from isac_imu_fusion.simulation.scenario import Scenario

_FIRST_UNIX_STAMP_NS = 946_684_800 * NS_PER_S  # 2000; earlier stamps count from some start-up
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"
_DEFINITIONS = (
    "Errors are medians over all frames, start-up included; a frame without an estimate counts as "
    "an infinite error. Coverage is the share of frames with the true Doppler inside the stated "
    "95% band. The RMS leaves out the first 0.1 s."
)


@dataclass(frozen=True)
class Run:
    """Everything that the page shows. The first estimator is the run's own."""

    title: str
    origin_ns: int
    truth: TruthLog
    estimators: Mapping[str, EstimatorLog]
    summaries: Mapping[str, Summary]
    counts: Mapping[str, int] | None
    warnings: Sequence[str]
    settings: Settings | None
    scenario: Mapping[str, Any]
    estimated_map: EstimatedMap
    pictures: Pictures | None

    @property
    def main(self) -> EstimatorLog:
        """The run's own estimator."""
        return next(iter(self.estimators.values()))

    @property
    def stands_still(self) -> bool:
        """Whether the TX is fixed, so that there is nothing to say of its motion."""
        traces = self.main.motion.traces()
        at_rest = "speed" in traces and "heading" not in traces and not traces["speed"].high.any()
        return at_rest or (self.settings is not None and self.settings.platform == "fixed")


def render(run: Run) -> str:
    """The whole page, with its style, script and data inside."""
    charts = Charts(run.truth, run.estimators)
    drawn: list[Chart] = []

    def figures(group: Iterable[Chart], layout: str = "") -> str:
        shown = [chart for chart in group if chart["layers"]]
        drawn.extend(shown)
        cells = "<figure></figure>" * len(shown)
        return f'<div class="charts {layout}">{cells}</div>' if shown else ""

    overview = (charts.scene(), charts.error_distribution(), charts.coverage())
    moves, layers, pictures = not run.stands_still, charts.layers, []
    if run.pictures:
        pictures += spectrogram_chart(layers, run.pictures, run.origin_ns, run.main, run.truth)
        pictures += delay_doppler_chart(layers, run.pictures, run.origin_ns)
    sections = {
        "Channel": figures(pictures) + _picture_note(run),
        "Doppler": figures(charts.doppler()) + _doppler_note(run),
        "Map": figures(map_chart(layers, run.estimated_map, run.truth, run.origin_ns))
        + figures(charts.places(), "wide thirds"),
        "Scene and accuracy": figures(overview, "thirds") + _comparison(run, charts.colours),
        "Transmitter": figures(charts.motion(), "halves") if moves else "",
        "Calibration": _calibration(run),
        "Filter": figures(charts.filter_state(), "halves") if moves else "",
        "Data faults": _faults(run),
        "Settings": _settings(run),
    }
    body = "".join(
        f"<section><h2>{title}</h2>{content}</section>\n"
        for title, content in sections.items()
        if content
    )
    data = {"charts": drawn, "shading": charts.shading(), "arrays": layers.arrays}
    style, *scripts = (
        Path(__file__).with_name(name).read_text(encoding="utf-8")
        for name in ("page.css", "painter.js", "images.js", "charts.js")
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
<title>{_text(run.title)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{_text(run.title)}</h1><p>{_text(_subtitle(run))}</p></header>
{_tiles(run)}
<nav>
<span>Drag to zoom, Shift-drag to pan, double-click to reset. Click a legend to show or hide.</span>
<label title="Otherwise values beyond the axis are marked at the edge">
<input type="checkbox" id="full-range"> Full range</label>
<button id="reset">Reset zoom</button>
</nav>
<noscript><p class="warning">The charts need JavaScript.</p></noscript>
{body}<footer>isac_imu_fusion</footer>
<script id="data" type="application/json">{_json(data)}</script>
<script>{"".join(scripts)}</script>
</body>
</html>
"""


def _text(value: object) -> str:
    # A file name may hold bytes that are not UTF-8.
    return html.escape(str(value).encode("utf-8", "replace").decode())


def _json(data: object) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _number(value: float, unit: str, scale: float = 1.0) -> str:
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "no estimate"
    value *= scale
    return (f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}") + unit


def _subtitle(run: Run) -> str:
    name, main = next(iter(run.estimators.items()))
    trace = main.motion.traces()["initialising"]
    parts = ["fixed TX" if run.stands_still else f"{name} estimator"] if run.settings else []
    span = _number(trace.time[-1] - trace.time[0], " s")
    parts.append(f"{len(main.motion):,} frames in {span}" if len(main.motion) > 1 else "one frame")
    if run.origin_ns >= _FIRST_UNIX_STAMP_NS:
        start = datetime.fromtimestamp(run.origin_ns // NS_PER_S, timezone.utc)
        parts.append(f"from {start:%Y-%m-%d %H:%M:%S} UTC")
    if not len(run.truth.motion):
        parts.append("no ground truth")
    if trace.stride > 1:
        parts.append(f"each plotted point spans the extremes of {trace.stride} frames")
    return " · ".join(parts)


def _figures(summary: Summary) -> dict[str, str]:
    return {
        "Doppler error": _number(summary.doppler_error, "%", 100.0),
        "Doppler RMS": _number(summary.doppler_rms, " Hz"),
        "Coverage": _number(summary.coverage, "%", 100.0),
        "With an estimate": _number(summary.availability, "%", 100.0),
        "Speed error": _number(summary.speed_error, " m/s"),
        "Heading error": _number(summary.heading_error, "°", math.degrees(1.0)),
    }


def _tiles(run: Run) -> str:
    name, main = next(iter(run.estimators.items()))
    if summary := run.summaries.get(name):
        figures = _figures(summary)
        tiles = {
            "Median Doppler error": figures["Doppler error"],
            "Truth inside the 95% band": figures["Coverage"],
            "Median speed error": figures["Speed error"],
            "Median heading error": figures["Heading error"],
        }
    elif run.stands_still:
        share = main.frames_with_target / len(main.motion)
        targets = f"{len(main.targets)}{'+' if main.targets_left_out else ''}"
        tiles = {"Frames with a target": _number(share, "%", 100.0), "Targets": targets}
    else:
        shares = main.status_counts / max(1, int(main.status_counts.sum()))
        tiles = {f"Frames {s.name.lower()}": _number(shares[s], "%", 100.0) for s in Status}
    cells = [f"<div><b>{_text(value)}</b>{label}</div>" for label, value in tiles.items()]
    if count := len(run.warnings) + sum(map(bool, (run.counts or {}).values())):
        cells.append(f'<a href="#faults"><b>{count}</b>Listed under data faults</a>')
    return f'<div class="tiles">{"".join(cells)}</div>'


def _table(name: str, header: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{_text(cell)}</th>" for cell in header)
    body = "".join(rows)
    return f'<table class="{name}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def _row(*cells: object, attributes: str = "") -> str:
    return f"<tr{attributes}>{''.join(f'<td>{_text(cell)}</td>' for cell in cells)}</tr>"


def _comparison(run: Run, colours: Mapping[str, str]) -> str:
    figures = {name: _figures(summary) for name, summary in run.summaries.items()}
    if not figures:
        return ""
    rows = (
        _row(name, *values.values(), attributes=f' style="--colour:{colours[name]}"')
        for name, values in figures.items()
    )
    table = _table("comparison", ("Estimator", *next(iter(figures.values()))), rows)
    return f'<div class="card">{table}<p class="note">{_DEFINITIONS}</p></div>'


def _picture_note(run: Run) -> str:
    if run.pictures is None:
        return ""
    if run.pictures.scale is None or not run.pictures.snapshots:
        return '<p class="card note">There are no pictures: no window holds 8 usable frames.</p>'
    if run.stands_still:
        method = "The spectrogram leaves out the static channel, which is its 0 dB."
    elif run.pictures.spectrogram() is None:
        method = "There is no spectrogram: with a moving TX it needs a target that is tracked."
    else:
        method = (
            "The spectrogram shows the delays around each tracked target, less the static paths "
            "and the Doppler that the filter puts down to the TX's own motion."
        )
    window = _number(run.pictures.scale.duration, " ms", 1e3)
    return f'<p class="note">Windows are {window} long. {_text(method)}</p>'


def _doppler_note(run: Run) -> str:
    notes = []
    if not run.main.frames_with_target:
        notes.append("No target has a Doppler in this run. The fuse command says why.")
    if run.main.pairing.renamed_targets:
        notes.append("Tracks were matched to the true targets by Doppler.")
    if run.main.echoes_left_out:
        notes.append("Later echoes of the targets are not plotted.")
    if ids := [str(number) for number, ambiguous in run.main.ambiguous.items() if ambiguous]:
        notes.append(
            f"Marked ambiguous to the end: target {', '.join(ids)}. Such a Doppler may be off by "
            "the frame rate if the target can be as fast as target.max_speed."
        )
    return f'<p class="note">{" ".join(notes)}</p>' if notes else ""


def _calibration(run: Run) -> str:
    if run.estimated_map.calibration is None:
        return ""
    header, *rows = calibration_rows(run.estimated_map.calibration, run.truth.last)
    table = _table("calibration", header, (_row(*cells) for cells in rows))
    note = "These are the last estimates. What the motion did not reveal keeps a wide deviation."
    return f'<div class="card">{table}<p class="note">{note}</p></div>'


def _faults(run: Run) -> str:
    parts = [f'<p class="warning">{_text(warning)}</p>' for warning in run.warnings]
    counts = {name: count for name, count in (run.counts or {}).items() if count}
    if counts:
        rows = (_row(name.replace("_", " "), f"{count:,}") for name, count in counts.items())
        parts.append(_table("counts", ("Counted", "Times"), rows))
    elif run.counts is None:
        parts.append('<p class="note">The input holds no record of faults.</p>')
    else:
        parts.append('<p class="note">Nothing was skipped or rejected.</p>')
    return f'<div class="card" id="faults">{"".join(parts)}</div>'


def _settings(run: Run) -> str:
    if run.settings is None:
        cards = '<p class="card note">The settings were not given; pass them with --params.</p>'
    else:
        cards = _values("Estimator", run.settings.flat(), Settings.specs())
    if run.scenario:
        cards += _values("Scenario", run.scenario, Scenario.specs())
    return f'<div class="charts halves">{cards}</div>'


def _values(title: str, values: Mapping[str, Any], specs: Mapping[str, Spec]) -> str:
    """Values that differ from their default, and the rest folded away."""
    changed: list[str] = []
    defaults: list[str] = []
    for name, value in values.items():
        spec, text = specs.get(name, Spec(None, "", "")), value_text(value)
        row = _row(name, text, spec.unit, attributes=f' title="{_text(spec.description)}"')
        (defaults if text == value_text(spec.default) else changed).append(row)
    header = ("Setting", "Value", "Unit")
    card = f"<h3>{title}</h3>" + (_table("settings", header, changed) if changed else "")
    if defaults:
        summary = f"<summary>{len(defaults)} at their defaults</summary>"
        card += f"<details>{summary}{_table('settings', header, defaults)}</details>"
    return f'<div class="card">{card}</div>'
