"""Measure the radio chain on the benchmark scenes or on recordings, and print Markdown tables."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from tqdm import tqdm

from isac_imu_fusion.cli.trial_options import add_trial_options, changes_from, chosen, methods_from
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.evaluation.metrics import summarise
from isac_imu_fusion.evaluation.radio_checks import classing, phase_noise
from isac_imu_fusion.evaluation.radio_recordings import score_recording
from isac_imu_fusion.evaluation.radio_speed import front_end_speed
from isac_imu_fusion.evaluation.runs import Trial
from isac_imu_fusion.evaluation.scenes import SCENES, benchmark_scenario
from isac_imu_fusion.evaluation.workers import score_trials
from isac_imu_fusion.io.channels.files import read_channel
from isac_imu_fusion.report.tables import markdown, median_cell
from isac_imu_fusion.simulation.scenario import Scenario

_APART = {"min_path_separation": 6.0}  # m: 1.5 bins of the default band
_CLASSING_TIME = 0.2  # s
_NO_OFFSETS = {"cfo": 0.0, "phase_offset": "none", "timing_offset": 0.0}
_PEAKS = {"frontend.method": "peaks"}
_SPEED_SCENES = 5
_SPEED_ROWS: dict[str, dict[str, Any]] = {
    "benchmark: four paths": {},
    "eight scatterers in a room, all within a few bins": {
        "scatterers": 8,
        "scene_scale": 0.15,
        "min_leg": 1.0,
    },
    "thirty scatterers": {"scatterers": 30},
}
_ROWS: dict[str, tuple[dict[str, Any], dict[str, str]]] = {
    "apart": (_APART, {}),
    "apart_no_offsets": ({**_APART, **_NO_OFFSETS}, {}),
    "apart_peaks": (_APART, _PEAKS),
    "unrestricted": ({}, {}),
    "unrestricted_peaks": ({}, _PEAKS),
    "radar_budget": ({"link_budget": "radar", "rcs_std": 1.0}, {}),
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"of {', '.join(_PARTS)}; default: the first three, or the last with --channel",
    )
    parser.add_argument(
        "--rows",
        metavar="A,B",
        help=f"the scenes of doppler and classes: some of {', '.join(_ROWS)}",
    )
    parser.add_argument(
        "--channel",
        action="append",
        default=[],
        metavar="FILE",
        help="a still transmitter's channel file, for the part recordings; may be repeated",
    )
    add_trial_options(parser, ("geometric", "reference_paper_gyro"))


def run(args: argparse.Namespace) -> int:
    """Run the parts and print their tables."""
    usual = ["recordings"] if args.channel else ["noise", "doppler", "classes"]
    for name in chosen(args.parts or usual, _PARTS, "a part"):
        print(_PARTS[name](args), flush=True)
    return 0


def _noise(args: argparse.Namespace) -> str:
    lines = []
    for snr in range(0, 31, 5):
        noise = phase_noise(snr, seed=args.seed + snr)
        ratios = (f"{value / noise.predicted:.3f}" for value in (noise.measured, noise.stated))
        lines.append([str(snr), str(noise.gain), f"{noise.predicted:.2e}", *ratios])
    return markdown(
        ["SNR, dB", "G", "1/(2 G SNR), rad^2", "Measured / that", "Stated / that"], lines
    )


def _doppler(args: argparse.Namespace) -> str:
    methods, (_, overrides), lines = methods_from(args), changes_from(args), []
    for title in tqdm(_rows(args, list(_ROWS)), unit="row", disable=None, leave=False):
        changes, settings = _ROWS[title]
        trials = [Trial(s, methods, {**settings, **overrides}) for s in _scenes(args, changes)]
        with closing(score_trials(trials, args.workers, args.scheduler)) as results:
            scores = dict(results)
        cells = [f"`{title}`"]
        for method in methods:
            summary = summarise([scores[index][method] for index in sorted(scores)])
            cells += [median_cell(summary), f"{summary.coverage:.3f}"]
        lines.append(cells)
    header = [title for method in methods for title in (f"`{method}`, %", "Coverage")]
    return markdown(["Scenes", *header], lines)


def _classes(args: argparse.Namespace) -> str:
    lines, (_, overrides) = [], changes_from(args)
    for title in _rows(args, ["apart", "unrestricted"]):
        changes, settings = _ROWS[title]
        verdicts: Counter[str] = Counter()
        for scene in _scenes(args, changes):
            verdicts += classing(scene, _CLASSING_TIME, {**settings, **overrides})
        total = sum(verdicts.values())
        shares = (100 * verdicts[name] / max(total, 1) for name in ("right", "undecided", "wrong"))
        lines.append([f"`{title}`", str(total), *(f"{share:.1f}" for share in shares)])
    return markdown(
        ["Scenes, after 200 ms", "Paths", "Right, %", "Undecided, %", "Wrong, %"], lines
    )


def _speed(args: argparse.Namespace) -> str:
    lines = []
    for title, changes in _SPEED_ROWS.items():
        seeds = range(args.seed, args.seed + (args.scenes or _SPEED_SCENES))
        speeds = sorted(front_end_speed(1.0, seed, **changes) for seed in seeds)
        lines.append([title, f"{speeds[len(speeds) // 2]:.1f}", f"{speeds[0]:.1f}"])
    return markdown(["Scenes", "Median, times real time", "Slowest"], lines)


def _recordings(args: argparse.Namespace) -> str:
    if not args.channel:
        raise SettingsError("the part recordings needs --channel FILE")
    settings, lines = Settings().updated(changes_from(args)[1]), []
    for name in args.channel:
        score = score_recording(ChannelFrames.concatenate(list(read_channel(name))), settings)
        shares = (f"{100 * share:.0f}" for share in (score.with_target, score.added_found))
        lines.append([printable(name), str(score.frames), str(score.ids), *shares])
    return markdown(["Recording", "Frames", "Ids", "With a target, %", "Added one found, %"], lines)


def _rows(args: argparse.Namespace, default: list[str]) -> tuple[str, ...]:
    return chosen(args.rows.split(",") if args.rows else default, _ROWS, "a row")


def _scenes(args: argparse.Namespace, changes: dict[str, Any]) -> Iterator[Scenario]:
    changes = {"radio": "waveform", "labelled": False, **changes, **changes_from(args)[0]}
    seeds = range(args.seed, args.seed + (args.scenes or SCENES))
    return (benchmark_scenario(seed, **changes) for seed in seeds)


_PARTS: dict[str, Callable[[argparse.Namespace], str]] = {
    "noise": _noise,
    "doppler": _doppler,
    "classes": _classes,
    "speed": _speed,
    "recordings": _recordings,
}
