"""Take tracked paths from channel estimates in a .npz file, a MATLAB .mat file or a bag."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from isac_imu_fusion.cli.options import add_force_option, add_settings_options, settings_from
from isac_imu_fusion.cli.progress import progress_bar
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.records import bag_channel
from isac_imu_fusion.io.channels.arrays import is_array_file
from isac_imu_fusion.io.channels.calibration import read_calibration
from isac_imu_fusion.io.channels.files import read_channel, stated_settings
from isac_imu_fusion.io.channels.regridding import RegriddingFrontEnd
from isac_imu_fusion.io.csv.writers import csv_writer
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.output import check_output
from isac_imu_fusion.io.read_log import ReadLog
from isac_imu_fusion.radio.frontend import FrontEnd


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("channel", type=Path, help="a .npz or .mat file, or a bag")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the paths.csv to write")
    parser.add_argument("--channel-topic", metavar="TOPIC", help="needed if a bag has several")
    add_force_option(parser)
    add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    """Extract, write the paths, and sum up on stderr."""
    settings = settings_from(args, stated_settings(args.channel))
    if not args.channel.exists():
        raise InputError(f"{args.channel} does not exist")
    if args.output.suffix.lower() in (".npz", ".mat", ".mcap", ".db3", ".bag"):
        raise OutputError(f"{args.output}: extract writes CSV; give a name that ends in .csv")
    calibration = Path(settings.frontend.calibration) if settings.frontend.calibration else None
    check_output(args.output, force=args.force, inputs=[args.channel, args.params, calibration])
    front_end, log = RegriddingFrontEnd(settings, read_calibration(settings)), ReadLog()
    ids: set[int] = set()
    with (
        progress_bar("extracting") as log.on_progress,
        csv_writer(args.output, Frames, force=args.force) as write,
        closing(_read(args, settings, log)) as batches,
    ):
        for frames in _extract(front_end, batches, args.channel):
            write(frames)
            ids.update(frames.path_id.tolist())
        counts = front_end.counts()
        if not ids:
            faults = front_end.faults()
            causes = [faults[key] for key in ("damaged", "slow_frames") if key in faults]
            cause = "; ".join([*log.notes.values(), *causes]) or "no peak stands above the noise"
            raise InputError(f"{args.channel}: no path was found: {cause}")
    lines = [
        f"{args.output}: {counts['paths']} rows of {len(ids)} paths in {counts['frames']} frames"
    ]
    for name in ("subcarriers", "antennas"):
        if count := counts[f"{name}_left_out"]:
            lines.append(f"{name} left out as empty or junk: {count}")
    lines += [f"warning: {text}" for text in (*log.notes.values(), *front_end.faults().values())]
    print("\n".join(lines), file=sys.stderr)
    return 0


def _read(
    args: argparse.Namespace, settings: Settings, log: ReadLog
) -> Generator[ChannelFrames, None, None]:
    if is_array_file(args.channel):
        yield from read_channel(
            args.channel, log, settings.radio.aod_unit, settings.radio.carrier_frequency
        )
        return
    with BagReader(args.channel) as bag:
        name = bag.find(topics.CHANNEL, args.channel_topic)
        if name is None:
            raise InputError(f"{bag.path} has no {topics.CHANNEL.type}; it has {bag.describe()}")
        for note in bag.notes:
            log.fault(note, note)
        yield from bag_channel(bag, name, log, arrival=settings.stream.stamp_source == "arrival")


def _extract(front_end: FrontEnd, batches: Iterator[ChannelFrames], path: Path) -> Iterator[Frames]:
    """Paths in runs long enough to be written efficiently."""
    parts = []
    for batch in batches:
        try:
            parts.append(front_end.process(batch))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if sum(map(len, parts)) >= 2000:
            yield Frames.concatenate(parts)
            parts = []
    yield Frames.concatenate([*parts, front_end.finish()])
