"""Estimate target Doppler and the transmitter's motion from a recording, as the node does live."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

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
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import ESTIMATORS, Settings
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.health import Health
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.csv.writers import csv_writer
from isac_imu_fusion.io.messages.results import Decimator, encode_estimates
from isac_imu_fusion.io.messages.sensors import stamp_of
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
    _sum_up(args.output, stream.health(), inputs.counts, rows)
    if undecided := [i for i, kind in stream.path_kinds().items() if kind == PathKind.UNKNOWN]:
        _say(
            "warning: at the end it was undecided whether these paths are targets or scatterers "
            f"(see --classes): {', '.join(map(str, sorted(undecided)))}"
        )
    return 0


def _check_files(args: argparse.Namespace, inputs: Inputs) -> None:
    if inputs.radio is None:
        raise InputError(f"no radio data: {inputs.missing('paths')}")
    if needs_imu(inputs.settings) and "imu" not in inputs.sources:
        raise InputError(f"no IMU data: {inputs.missing('imu')}")
    if args.classes and args.classes.resolve() == args.output.resolve():
        raise OutputError("--classes and --output name the same file")
    used = [args.params, *(source.path for source in inputs.sources.values())]
    for output in filter(None, (args.output, args.classes)):
        check_output(output, force=args.force, inputs=used)


def _fuse(args: argparse.Namespace, inputs: Inputs, stream: FusionStream) -> Counter[str]:
    """Returns how many rows there are in all, with a Doppler, and of each status."""
    if mount := inputs.mount_rpy():
        stream.set_mount(mount)
        _say(f"IMU mounting from /tf_static: [{', '.join(f'{a + 0.0:.4f}' for a in mount)}]")
    no_frames = Frames.without_paths()
    frames = inputs.frames(on_sequence=lambda sequence: stream.add_frames(no_frames, sequence))
    rows: Counter[str] = Counter()
    with ExitStack() as stack:
        write = stack.enter_context(_estimate_writer(args, inputs.settings))
        if args.classes:
            classes = stack.enter_context(csv_writer(args.classes, PathClasses, force=args.force))
            frames = watch_classes(frames, stream.path_kinds, classes)
        inputs.log.on_progress = stack.enter_context(progress_bar("fusing"))
        sensors = (inputs.imu(), inputs.magnetic(), inputs.gnss())
        for estimates in fuse_batches(stream, frames, *sensors):
            write(estimates)
            statuses = np.bincount(estimates.status, minlength=len(Status)).tolist()
            rows.update({status.name.lower(): statuses[status] for status in Status})
            rows.update(all=len(estimates), doppler=int(np.isfinite(estimates.doppler).sum()))
            rows.update(ambiguous=int(estimates.ambiguous.sum()))
    return rows


@contextmanager
def _estimate_writer(
    args: argparse.Namespace, settings: Settings
) -> Iterator[Callable[[Estimates], None]]:
    if (storage := output_format(args)) == "csv":
        with csv_writer(args.output, Estimates, force=args.force) as write_rows:
            yield write_rows
        return
    decimator = Decimator(settings.output.rate)
    with BagWriter(args.output, force=args.force, storage=storage) as bag:

        def write(estimates: Estimates) -> None:
            picked = estimates[decimator.pick(estimates.stamp_ns)]
            for topic, fields in encode_estimates(picked, settings.output.base_frame):
                bag.write(topic, stamp_of(fields), fields)

        yield write


def _sum_up(output: Path, health: Health, skipped: Counter[str], rows: Counter[str]) -> None:
    names = [status.name.lower() for status in Status]
    shares = ", ".join(f"{rows[n] / rows['all']:.1%} {n}" for n in names if rows[n])
    _say(
        f"{output}: {rows['all']} estimates from {health.totals['frames']} frames and "
        f"{health.totals['imu_samples']} IMU samples ({shares})"
    )
    others = Counter(resets=health.resets, paths_without_aod=health.totals["paths_without_aod"])
    if faults := skipped + Counter(health.counts) + others:
        _say("counted: " + ", ".join(f"{name} {count}" for name, count in sorted(faults.items())))
    for warning in health.warnings.values():
        _say(f"warning: {warning}")
    if health.resets:
        _say("warning: estimation began afresh wherever the stamps jumped")
    if rows["initialising"] == rows["all"]:
        _say(f"warning: no estimate is usable; waiting for: {health.waiting_for or 'more data'}")
    elif not rows["doppler"]:
        _say("warning: there is no Doppler, since no path is a target or was taken for one")
    if rows["ambiguous"]:
        _say(
            f"warning: {rows['ambiguous']} estimates are marked ambiguous: a target as fast as "
            "target.max_speed would alias at this frame rate"
        )


def _say(text: str) -> None:
    print(text, file=sys.stderr)
