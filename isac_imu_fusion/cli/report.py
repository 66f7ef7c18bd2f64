"""Turn a run into one self-contained HTML page with zoomable plots.

Estimates and truth are taken from BAG (or a folder's estimate.csv and truth.csv) unless they have
a file of their own. Where there are no estimates, the sensor data is fused.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from isac_imu_fusion.cli.input_options import add_input_options, input_settings, inputs_from
from isac_imu_fusion.cli.options import add_force_option, add_settings_options
from isac_imu_fusion.cli.progress import progress_bar
from isac_imu_fusion.core.errors import InputError, OutputError, SettingsError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.estimators import needs_fix, stands_still
from isac_imu_fusion.estimation.starter import wants_boot
from isac_imu_fusion.io.channels.calibration import read_calibration
from isac_imu_fusion.io.channels.regridding import regridded
from isac_imu_fusion.io.output import check_output
from isac_imu_fusion.io.sources import Inputs
from isac_imu_fusion.radio.pictures import PictureMaker
from isac_imu_fusion.report.pictures import Pictures
from isac_imu_fusion.report.recording import Recording, in_time_order
from isac_imu_fusion.report.report import Report

_BASELINES = ("reference", "isac_only", "imu_only")
_OWN, _TRUTH = "", None  # the keys of the sources that are no baseline


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_input_options(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, help="the HTML file")
    add_force_option(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--estimates", type=Path, metavar="FILE", help="a CSV file or a bag")
    source.add_argument("--fuse", action="store_true", help="fuse anew, ignoring BAG's estimates")
    parser.add_argument("--truth", type=Path, metavar="FILE", help="a CSV file or a bag")
    parser.add_argument("--namespace", help="whose results to take from a bag with several")
    parser.add_argument(
        "--no-baselines", action="store_true", help="do not run the paper's estimators as well"
    )
    for name, default in (("start", -math.inf), ("end", math.inf)):
        summary = f"{name} of the part to show, in seconds into the run"
        parser.add_argument(f"--{name}", type=float, default=default, metavar="S", help=summary)
    parser.add_argument(
        "--spectrogram",
        type=Path,
        metavar="FILE",
        help="also save the micro-Doppler spectrogram of channel estimates in a .npz file",
    )
    parser.add_argument("--title", help="by default the input's name")
    add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    """Read the run and write its page."""
    if not args.start < args.end:
        raise SettingsError("--start must be before --end")
    settings = input_settings(args)
    with inputs_from(args, settings) as inputs, ExitStack() as stack:
        recording = Recording(inputs, stack, args.namespace)
        truth = _find(recording.truth, args.truth, args.bag, "ground truth")
        recorded = None
        if not args.fuse:
            recorded = _find(recording.estimates, args.estimates, args.bag, "estimates")
        if recorded is None and inputs.radio is None:
            remedy = inputs.missing("paths") if args.bag or args.fuse else "give BAG or --estimates"
            raise InputError(f"no estimates, and no radio data to fuse: {remedy}")
        has_channel = "channel" in inputs.sources
        _check_outputs(args, [args.params, *recording.files], has_channel)
        settings_known = recorded is None or bool(args.params or args.set)
        baselines = _baselines(inputs) if settings_known and not args.no_baselines else []

        sources: dict[str | None, Iterator[Any]] = {_TRUTH: truth or iter(())}
        if recorded is None:
            own = settings.estimator
            fused = recording.fuse([own, *baselines], needed=own, with_paths=has_channel)
            sources[_OWN] = fused.pop(own)
        else:
            sources[_OWN], fused = recorded, recording.fuse(baselines, with_paths=has_channel)
        sources.update(fused.items())

        pictures = None
        if has_channel:
            calibration = read_calibration(settings)
            maker = PictureMaker(
                settings, regridded(inputs.channel()), recording.paths, calibration
            )
            pictures = Pictures(maker, keep_columns=bool(args.spectrogram))

        named = args.estimates or args.bag or args.paths or args.channel
        report = Report(
            args.title or named.resolve().name,
            settings if settings_known else None,
            baselines=baselines,
            window=(args.start, args.end),
            match_by_doppler=has_channel,
            pictures=pictures,
        )
        with progress_bar("reading") as inputs.log.on_progress:
            for name in _feed(report, sources, args.end):
                if name == _OWN and recorded is None and (scene := recording.scene(own)):
                    report.add_scene(scene)
        counts, warnings = recording.faults(None if recorded is None else named)
    report.write(args.output, counts=counts, warnings=warnings, force=args.force)
    for warning in (*warnings.values(), *report.warnings()):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"wrote {args.output}", file=sys.stderr)
    if pictures and args.spectrogram:
        pictures.save(args.spectrogram, force=args.force)
        print(f"wrote {args.spectrogram}", file=sys.stderr)
    return 0


def _check_outputs(args: argparse.Namespace, inputs: list[Path | None], has_channel: bool) -> None:
    check_output(args.output, force=args.force, inputs=inputs)
    if args.spectrogram is None:
        return
    if not has_channel:
        raise InputError("--spectrogram needs channel estimates: give them with --channel")
    if args.spectrogram.suffix != ".npz" or args.spectrogram.resolve() == args.output.resolve():
        raise OutputError("--spectrogram needs a file of its own, whose name ends in .npz")
    check_output(args.spectrogram, force=args.force, inputs=inputs)


def _find(
    read: Callable[[Path], Iterator[Any] | None], own: Path | None, run: Path | None, what: str
) -> Iterator[Any] | None:
    """From the file that was named for it, which must then hold it, or else from the run."""
    if own is None:
        return read(run) if run else None
    if (found := read(own)) is None:
        raise InputError(f"{own} holds no {what}")
    return found


def _baselines(inputs: Inputs) -> list[str]:
    if inputs.radio is None or "imu" not in inputs.sources or stands_still(inputs.settings):
        return []
    settings, initial = inputs.settings, inputs.settings.initial
    has_start = wants_boot(settings) or math.isfinite(initial.speed + initial.heading)
    return [
        name
        for name in _BASELINES
        if name != settings.estimator
        and (has_start or not needs_fix(settings.updated({"estimator": name})))
    ]


def _feed(
    report: Report, sources: dict[str | None, Iterator[Any]], end: float
) -> Iterator[str | None]:
    """Add batch after batch, and give each one's source."""
    origin_ns = None
    for name, batch in in_time_order(sources):
        origin_ns = int(batch.stamp_ns[0]) if origin_ns is None else origin_ns
        if (batch.stamp_ns[0] - origin_ns) / NS_PER_S > end:
            return
        if name is None:
            report.add_truth(batch)
        else:
            report.add_estimates(batch, name)
        yield name
