"""Run the paper's experiments, and write their results as CSV, Markdown and plots.

An interrupted sweep goes on where it stopped when the same command is given again.
"""

from __future__ import annotations

import argparse
import importlib.util
from pathlib import Path

from isac_imu_fusion.cli.options import add_force_option
from isac_imu_fusion.cli.trial_options import add_trial_options, changes_from, chosen, methods_from
from isac_imu_fusion.core.errors import FusionError, OutputError
from isac_imu_fusion.evaluation.experiments import EXPERIMENTS
from isac_imu_fusion.evaluation.runs import METHODS
from isac_imu_fusion.evaluation.scenes import SCENES
from isac_imu_fusion.evaluation.sweep import Series, Sweep
from isac_imu_fusion.evaluation.sweep_journal import Journal
from isac_imu_fusion.evaluation.timeline import Timeline
from isac_imu_fusion.io.output import atomic_output, check_output, write_text
from isac_imu_fusion.report.sweep_tables import results_csv, results_markdown

_OUTPUTS = ("results.csv", "results.md", "experiments.png", "timeline.csv", "timeline.png")
_DOTS_PER_INCH = 110


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "experiments",
        nargs="*",
        metavar="EXPERIMENT",
        help=f"of {', '.join(EXPERIMENTS)}; default: all",
    )
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("sweep"), metavar="FOLDER", help="default: sweep"
    )
    parser.add_argument(
        "--radio",
        choices=("phases", "waveform"),
        default="phases",
        help="simulate the paths' phases, or the 5G waveform and the front end",
    )
    add_trial_options(parser, tuple(METHODS))
    add_force_option(parser)


def run(args: argparse.Namespace) -> int:
    """Run what is left of the sweep, write its results and print the tables."""
    scene, overrides = changes_from(args)
    sweep = Sweep(
        chosen(args.experiments or tuple(EXPERIMENTS), EXPERIMENTS, "an experiment"),
        methods_from(args),
        range(args.seed, args.seed + (args.scenes or SCENES)),
        {"radio": args.radio, **scene},
        overrides,
    )
    folder: Path = args.output
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{folder} is a file; name a folder for the results")
    for name in _OUTPUTS:
        check_output(folder / name, force=args.force)
    if importlib.util.find_spec("matplotlib") is None:
        raise FusionError("the sweep's plots need Matplotlib: pip install matplotlib")

    results = sweep.run(Journal(folder / "journal.jsonl"), args.workers, args.scheduler)
    _write(sweep, results, folder, args.force)
    print(results_markdown(results), end="")
    return 0


def _write(sweep: Sweep, results: dict[str, Series], folder: Path, force: bool) -> None:
    from isac_imu_fusion.report.plots import experiments_figure, timeline_figure

    texts = {"results.csv": results_csv(results), "results.md": results_markdown(results)}
    figures = {}
    if set(results) != {"timeline"}:
        figures["experiments.png"] = experiments_figure(results)
    for value in results.get("timeline", ()):
        timeline = Timeline.of(sweep.trial("timeline", value, sweep.seeds[0]))
        texts["timeline.csv"], figures["timeline.png"] = timeline.csv(), timeline_figure(timeline)
    for name, figure in figures.items():
        with atomic_output(folder / name, force=force) as path:
            figure.savefig(path, dpi=_DOTS_PER_INCH)
    for name, text in texts.items():
        write_text(folder / name, text, force=force)
