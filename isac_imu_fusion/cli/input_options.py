"""The options that name a run's sensor data, for `fuse`, `check` and `report`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from isac_imu_fusion.cli.options import settings_from
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.params import saved_settings
from isac_imu_fusion.io.sources import SENSORS, Inputs

_HELP = {
    "paths": "the radio's paths: a CSV file or a bag",
    "channel": "channel estimates, in place of paths: an .npz or .mat file, or a bag",
    "imu": "the IMU's samples: a CSV file, or a ROS 2 or ROS 1 bag",
    "magnetic": "the magnetometer's samples, for a boot fix",
    "gnss": "GNSS velocities, for a boot fix",
}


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
    for sensor in SENSORS:
        group.add_argument(f"--{sensor}", type=Path, metavar="FILE", help=_HELP[sensor])
    for sensor, topic in SENSORS.items():
        group.add_argument(
            f"--{sensor}-topic", metavar="NAME", help=f"which {topic.type.split('/')[-1]} topic"
        )


def input_settings(args: argparse.Namespace) -> Settings:
    """Like `settings_from`, but the settings saved with BAG stand in for --params."""
    if args.params is None and args.bag is not None and (saved := saved_settings(args.bag)):
        args.params = saved
        print(f"using the settings in {args.params}", file=sys.stderr)
    return settings_from(args)


def inputs_from(args: argparse.Namespace, settings: Settings) -> Inputs:
    """Open what the options of `add_input_options` name."""
    files = {sensor: path for sensor in SENSORS if (path := getattr(args, sensor))}
    names = {sensor: name for sensor in SENSORS if (name := getattr(args, f"{sensor}_topic"))}
    return Inputs(settings, args.bag, files, names)
