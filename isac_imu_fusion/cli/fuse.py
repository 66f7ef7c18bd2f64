"""Estimate target Doppler and the transmitter's motion from a recording, as the node does live."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from isac_imu_fusion.cli.fuse_summary import RowCounts, summary_lines
from isac_imu_fusion.cli.input_options import add_input_options, input_settings, inputs_from
from isac_imu_fusion.cli.options import (
    add_force_option,
    add_format_option,
    add_settings_options,
    output_format,
)
from isac_imu_fusion.cli.progress import progress_bar
from isac_imu_fusion.core import jit
from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import ESTIMATORS
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.feed import WITHOUT_IMU, fuse_batches
from isac_imu_fusion.estimation.intake.checks import listed
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.bags.results import at_map_rate, results_writer
from isac_imu_fusion.io.csv.writers import csv_writer
from isac_imu_fusion.io.output import check_output
from isac_imu_fusion.io.path_classes import PathClasses, watch_classes
from isac_imu_fusion.io.sources import Inputs


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_input_options(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        help="a CSV file of every frame (- is standard output), or a bag at output.rate",
    )
    add_format_option(parser)
    add_force_option(parser)
    parser.add_argument("--estimator", choices=ESTIMATORS, help="overrides the parameter file's")
    parser.add_argument("--smooth", action="store_true", help="use later frames too")
    parser.add_argument(
        "--classes",
        type=Path,
        metavar="FILE",
        help="also write a CSV file of what each path of unknown kind is taken for, over time",
    )
    add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    """Fuse, write the outputs, and sum up on stderr."""
    if str(args.output) == "-":
        args.output = Path("/dev/stdout")
    settings = input_settings(args)
    if args.estimator:
        settings = settings.updated({"estimator": args.estimator})
    stream = FusionStream(settings, smooth=args.smooth)
    with inputs_from(args, settings) as inputs:
        _check_files(args, inputs)
        if jit.compilation_enabled() and not any(jit.cache_folder().rglob("*.nbi")):
            _say("compiling the estimator; this is needed once, and takes about a minute")
        try:
            rows = _fuse(args, inputs, stream)
        finally:
            for note in inputs.notes:
                _say(f"warning: {note}")
        for label, text in inputs.facts["imu"].items():
            _say(f"IMU {label}: {text}")
    for line in summary_lines(args.output, stream, inputs.counts, rows):
        _say(line)
    return 0


def _check_files(args: argparse.Namespace, inputs: Inputs) -> None:
    if inputs.radio is None:
        raise InputError(f"no radio data: {inputs.missing('paths')}")
    if needs_imu(inputs.settings) and "imu" not in inputs.sources:
        raise InputError(f"no IMU data: {inputs.missing('imu')}; {WITHOUT_IMU}")
    if args.classes and args.classes.resolve() == args.output.resolve():
        raise OutputError("--classes and --output name the same file")
    used = [args.params, *inputs.paths]
    for output in filter(None, (args.output, args.classes)):
        check_output(output, force=args.force, inputs=used)


def _fuse(args: argparse.Namespace, inputs: Inputs, stream: FusionStream) -> RowCounts:
    stream.set_mounting(inputs.mounting())
    if mount := inputs.mount_rpy():
        _say(f"IMU mounting from {inputs.mount_source}: {listed(mount)}")
    no_frames = Frames.without_paths()
    frames = inputs.frames(on_sequence=lambda sequence: stream.add_frames(no_frames, sequence))
    rows = RowCounts()
    with ExitStack() as stack:
        write = stack.enter_context(_estimate_writer(args, stream))
        if output_format(args) != "csv":
            frames = at_map_rate(frames, inputs.settings)
        if args.classes:
            classes = stack.enter_context(csv_writer(args.classes, PathClasses, force=args.force))
            frames = watch_classes(frames, stream.path_kinds, classes)
        inputs.log.on_progress = stack.enter_context(progress_bar("fusing"))
        sensors = (inputs.imu(), inputs.magnetic(), inputs.gnss(), inputs.wheels())
        for estimates in fuse_batches(stream, frames, *sensors):
            write(estimates)
            rows.add(estimates)
    return rows


def _estimate_writer(
    args: argparse.Namespace, stream: FusionStream
) -> AbstractContextManager[Callable[[Estimates], None]]:
    if (storage := output_format(args)) == "csv":
        return csv_writer(args.output, Estimates, force=args.force)
    return results_writer(args.output, stream, force=args.force, storage=storage)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
