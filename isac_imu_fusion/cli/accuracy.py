"""Measure the estimators' errors on the benchmark scenes, and print them as a Markdown table."""

from __future__ import annotations

import argparse
import os
import sys
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from isac_imu_fusion.cli.trial_options import add_trial_options, changes_from, chosen, methods_from
from isac_imu_fusion.evaluation.metrics import Score, Summary, summarise
from isac_imu_fusion.evaluation.outings import (
    OUTING_COUNT,
    OUTINGS,
    outing_scenario,
    summarise_outings,
)
from isac_imu_fusion.evaluation.runs import METHODS, Trial
from isac_imu_fusion.evaluation.scenes import ROWS
from isac_imu_fusion.evaluation.workers import score_trials
from isac_imu_fusion.report.tables import (
    DETAIL_COLUMNS,
    MAP_COLUMNS,
    OUTING_COLUMNS,
    detail_cells,
    figure,
    map_cells,
    markdown,
    median_cell,
    outing_cells,
)

_Results = dict[str, dict[str, Summary]]  # by row, then by method
_Scores = dict[str, dict[str, list[Score]]]  # likewise
_ALL_OUTINGS = "outings"
_NAMES = (*ROWS, *OUTINGS, _ALL_OUTINGS)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"of {', '.join(_NAMES)}; default: all"
    )
    add_trial_options(parser, ("geometric", "reference"))
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("ISAC_IMU_FUSION_DATA") or None,
        metavar="FOLDER",
        help="holds the real logs under imu/ (default: $ISAC_IMU_FUSION_DATA)",
    )
    parser.add_argument(
        "--details", action="store_true", help="also give RMS, speed and heading errors"
    )
    parser.add_argument(
        "--no-bound", action="store_true", help="leave out the lower bound, which takes time"
    )


def run(args: argparse.Namespace) -> int:
    """Run the rows and print the table."""
    methods = methods_from(args)
    names = (each for name in args.rows for each in (OUTINGS if name == _ALL_OUTINGS else [name]))
    rows = chosen(list(names), _NAMES, "a row")
    if not rows:
        rows = tuple(name for name, row in ROWS.items() if row.available(args.data))
        rows += tuple(OUTINGS)
        if skipped := [name for name in ROWS if name not in rows]:
            print(f"left out, as --data has no log for them: {', '.join(skipped)}", file=sys.stderr)
    scores = _measure(rows, methods, args)
    results = {
        name: {method: summarise(items) for method, items in by_method.items()}
        for name, by_method in scores.items()
        if name in ROWS
    }
    tables = []
    if results:
        tables.append(_detail_table(results) if args.details else _tables(results, methods))
    if outings := {name: by_method for name, by_method in scores.items() if name in OUTINGS}:
        tables.append(_outing_table(outings))
    print("\n".join(tables), end="")
    for name, summaries in results.items():
        if (
            ROWS[name].bound
            and not (ROWS[name].spatial or args.no_bound)
            and "geometric" in summaries
        ):
            summary = summaries["geometric"]
            print(
                f"\nOn the {ROWS[name].title} scenes, after the first 0.1 s, `geometric` has an "
                f"RMS error of {summary.doppler_rms:.2f} Hz:\n{summary.bound_ratio:.2f} times the "
                f"posterior Cramer-Rao bound, or {summary.frame_bound_ratio:.2f} frame by frame."
            )
    return 0


def _measure(rows: tuple[str, ...], methods: tuple[str, ...], args: argparse.Namespace) -> _Scores:
    scene, overrides = changes_from(args)
    planned = []
    # The long runs are last in the table, and are started first so that no core waits for them.
    for name in reversed(rows):
        if name in OUTINGS:
            # The paper's estimators need a start and a level vehicle, so they run only if alone.
            ours = tuple(each for each in methods if METHODS[each].estimator == "geometric")
            for seed in range(args.seed, args.seed + (args.scenes or OUTING_COUNT)):
                scenario = outing_scenario(name, seed).updated(scene)
                planned.append((name, Trial(scenario, ours or methods, overrides)))
            continue
        row = ROWS[name]
        bound = row.bound and "geometric" in methods and not args.no_bound
        for seed in range(args.seed, args.seed + (args.scenes or row.scenes)):
            scenario = row.scenario(seed, args.data).updated(scene)
            trial = Trial(scenario, ("smoothed",) if row.smooth else methods, overrides, bound)
            planned.append((name, trial))
    with closing(
        score_trials([trial for _, trial in planned], args.workers, args.scheduler)
    ) as run:
        finished = dict(tqdm(run, total=len(planned), unit="scene", disable=None, leave=False))
    scores: _Scores = {name: defaultdict(list) for name in rows}
    for index, (name, _) in enumerate(planned):
        for method, score in finished[index].items():
            scores[name][method].append(score)
    return scores


def _outing_table(scores: _Scores) -> str:
    lines = [
        [name.replace("_", ", "), f"`{method}`", *outing_cells(summarise_outings(items))]
        for name, by_method in scores.items()
        for method, items in by_method.items()
    ]
    return markdown(["Outings", "Estimator", *OUTING_COLUMNS], lines)


def _tables(results: _Results, methods: tuple[str, ...]) -> str:
    """The planar scenes, the 3D scenes beside their bound, and the filter's map of the latter."""
    planar, spatial = (
        {name: summaries for name, summaries in results.items() if ROWS[name].spatial == wanted}
        for wanted in (False, True)
    )
    tables = [_table(planar, methods)] if planar else []
    if spatial:
        tables.append(_table(spatial, methods, with_bound="geometric" in methods))
    if spatial and "geometric" in methods:
        lines = [[ROWS[name].title, *map_cells(spatial[name]["geometric"])] for name in spatial]
        tables.append(markdown(["Scenes", *MAP_COLUMNS], lines))
    return "\n".join(tables)


def _table(results: _Results, methods: tuple[str, ...], *, with_bound: bool = False) -> str:
    # The smoothed row stands in the filter's column, unless the smoother has one of its own.
    smoothed_column = "smoothed" if "smoothed" in methods else "geometric"
    if smoothed_column not in methods and any(ROWS[name].smooth for name in results):
        methods = (smoothed_column, *methods)
    lines = []
    for name, summaries in results.items():
        if ROWS[name].smooth:
            summaries = {smoothed_column: summaries["smoothed"]}
        cells = [ROWS[name].title, str(next(iter(summaries.values())).scenes)]
        for method in methods:
            summary = summaries.get(method)
            cells += [median_cell(summary), f"{summary.coverage:.3f}"] if summary else ["", ""]
        if with_bound:
            cells.append(figure(100.0 * summaries["geometric"].bound_error))
        lines.append(cells)
    header = [title for method in methods for title in (f"`{method}`, %", "Coverage")]
    return markdown(["Scenes", "Count", *header, *["Bound, %"] * with_bound], lines)


def _detail_table(results: _Results) -> str:
    lines = [
        [ROWS[name].title, f"`{method}`", *detail_cells(summary)]
        for name, summaries in results.items()
        for method, summary in summaries.items()
    ]
    return markdown(["Scenes", "Estimator", *DETAIL_COLUMNS], lines)
