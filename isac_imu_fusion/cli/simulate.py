"""Write a simulated run: its sensor data, its ground truth and a matching parameter file."""

from __future__ import annotations

import argparse
import math
import sys
from contextlib import ExitStack
from pathlib import Path

from isac_imu_fusion.cli.options import add_force_option, add_format_option, output_format
from isac_imu_fusion.cli.progress import progress_bar
from isac_imu_fusion.cli.scenario_options import add_scenario_options, scenario_from
from isac_imu_fusion.core.errors import OutputError, SettingsError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.bags.files import METADATA
from isac_imu_fusion.io.bags.writer import BARE_SUFFIXES, BagWriter
from isac_imu_fusion.io.csv.cells import Column
from isac_imu_fusion.io.output import check_output
from isac_imu_fusion.io.params import PARAMS_NAME, settings_path, write_settings
from isac_imu_fusion.io.simulated_run import TRUTH_NAME, SimulatedBag, folder_writer
from isac_imu_fusion.io.sources import FILE_NAMES
from isac_imu_fusion.simulation.inertial import BOOT_NS
from isac_imu_fusion.simulation.simulator import Simulator

_CHUNK = {"phases": 0.5, "waveform": 0.1}  # s
_LATEST_START = 2e9  # s; a message's stamp ends at 2^31


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder for the CSV files, or a bag"
    )
    add_format_option(parser)
    add_force_option(parser)
    parser.add_argument(
        "--boot-fix",
        action="store_true",
        help="leave initial.* out of the parameter file, to start from the magnetometer and GNSS",
    )
    parser.add_argument(
        "--start-time",
        type=_start_ns,
        default=BOOT_NS,
        metavar="SECONDS",
        help="the first frame's time; the other sensors begin 1 s earlier (default 1)",
    )
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> int:
    """Simulate into the output."""
    scenario, output, storage = scenario_from(args), args.output, output_format(args)
    simulator = Simulator(scenario, args.start_time)
    if math.isinf(simulator.duration):
        raise SettingsError("a duration of 0 never ends; give --duration in seconds")
    settings = simulator.fusion_settings(with_initial=not args.boot_fix)
    bare = output.suffix in BARE_SUFFIXES
    # Settings beside the output are read first, so those of an earlier run must not stay.
    beside = settings_path(output)
    params = beside if bare or beside.exists() else output / PARAMS_NAME
    check_output(params, force=args.force)
    with ExitStack() as stack:
        if storage == "csv":
            _check_folder(
                output, args.force, Path(scenario.recording) if scenario.recording else None
            )
            write = stack.enter_context(folder_writer(output, scenario, force=args.force))
        else:
            bag = stack.enter_context(BagWriter(output, force=args.force, storage=storage))
            write = SimulatedBag(bag, scenario, args.start_time).write
        show = stack.enter_context(progress_bar("simulating"))
        frames = 0
        for chunk in simulator.chunks(_CHUNK[scenario.radio]):
            write(chunk)
            frames += len(chunk.frames)
            show((simulator.now_ns - args.start_time) / NS_PER_S / simulator.duration)
    write_settings(params, settings, force=args.force)
    print(
        f"{output}: {simulator.duration:g} s, {frames} frames; matching settings in {params}",
        file=sys.stderr,
    )
    return 0


def _check_folder(folder: Path, force: bool, recording: Path | None) -> None:
    if folder.suffix == ".csv" or folder.is_file():
        raise OutputError(f"a run is several CSV files, so name a folder, not {folder}")
    if (folder / METADATA).exists():
        raise OutputError(f"{folder} is a bag; name another folder, or give --format")
    used = [recording / FILE_NAMES["imu"]] if recording else []
    for name in (*FILE_NAMES.values(), TRUTH_NAME, PARAMS_NAME):
        check_output(folder / name, force=force, inputs=used)


def _start_ns(text: str) -> int:
    try:
        start_ns = int(Column("t", "time").from_text(text))
    except ValueError:
        start_ns = -1
    if not BOOT_NS <= start_ns <= _LATEST_START * NS_PER_S:
        raise argparse.ArgumentTypeError(f"must be 1 to {_LATEST_START:g} seconds, not {text!r}")
    return start_ns
