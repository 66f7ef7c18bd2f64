"""The options that name a run's sensor data, for `fuse`, `check` and `report`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from isac_imu_fusion.cli.options import settings_from
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.channels.files import stated_settings
from isac_imu_fusion.io.params import saved_settings
from isac_imu_fusion.io.sources import FILE_NAMES, HALVES, SENSORS, Inputs

_HELP = {
    "paths": "the radio's paths: a CSV file or a bag",
    "channel": "channel estimates, in place of paths: an .npz or .mat file, or a bag",
    "imu": "the IMU's samples: a CSV file, another program's export, or a ROS 2 or ROS 1 bag",
    "gyro": "the gyro's readings, if they are in a file of their own",
    "accel": "the accelerometer's readings, likewise",
    "magnetic": "the magnetometer's samples, for a boot fix",
    "gnss": "GNSS velocities, for a boot fix or aiding.gnss",
    "wheels": "velocities in the body frame, such as wheel odometry, for aiding.wheels",
}
_MAPPED = ("imu", *HALVES)


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add BAG, and a file and a topic option for each sensor."""
    parser.add_argument(
        "bag",
        nargs="?",
        type=Path,
        metavar="BAG",
        help="a bag, or a folder of CSV files; it supplies each sensor that has no file of its own",
    )
    group = parser.add_argument_group("inputs")
    for sensor in _HELP:
        group.add_argument(f"--{sensor}", type=Path, metavar="FILE", help=_HELP[sensor])
    for sensor, topic in (SENSORS | HALVES).items():
        group.add_argument(
            f"--{sensor}-topic", metavar="NAME", help=f"which {topic.type.split('/')[-1]} topic"
        )
    for sensor in _MAPPED:
        group.add_argument(
            f"--{sensor}-columns",
            metavar="MAPPING",
            help="which column is which, such as 't=Time[ms],gx=GyroX[deg/s],...'"
            if sensor == "imu"
            else f"the same for the file of --{sensor}, if it differs",
        )


def given_sensors(args: argparse.Namespace) -> set[str]:
    """Those of `radio` and `imu` that have a file of their own."""
    files = {"radio": (args.paths, args.channel), "imu": (args.imu, args.gyro, args.accel)}
    return {sensor for sensor, paths in files.items() if any(paths)}


def input_settings(args: argparse.Namespace) -> Settings:
    """Like `settings_from`, but the settings saved with BAG stand in for --params.

    A channel file may state its carrier, which both override.
    """
    if args.params is None and args.bag is not None and (saved := saved_settings(args.bag)):
        args.params = saved
        print(f"using the settings in {args.params}", file=sys.stderr)
    channel = args.channel or (None if args.paths else args.bag)
    if channel and channel.is_dir() and (args.channel or not (channel / "paths.csv").exists()):
        channel = channel / FILE_NAMES["channel"]
    return settings_from(args, stated_settings(channel) if channel else {})


def inputs_from(args: argparse.Namespace, settings: Settings) -> Inputs:
    """Open what the options of `add_input_options` name."""
    given = vars(args)
    files = {sensor: path for sensor in _HELP if (path := given.get(sensor))}
    names = {sensor: name for sensor in _HELP if (name := given.get(f"{sensor}_topic"))}
    columns = {sensor: text for sensor in _MAPPED if (text := given.get(f"{sensor}_columns"))}
    return Inputs(settings, args.bag, files, names, columns)
