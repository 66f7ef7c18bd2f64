"""Options that several commands share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.bags.writer import BARE_SUFFIXES, STORAGES
from isac_imu_fusion.io.params import read_parameters

_OTHER_FORMATS = (".gz", ".zip", ".xls", ".xlsx", ".ods", ".json", ".parquet", ".npz", ".mat")


def add_settings_options(parser: argparse.ArgumentParser) -> None:
    """Add --params, --set and --node, which `settings_from` reads."""
    group = parser.add_argument_group("settings")
    group.add_argument("--params", type=Path, metavar="FILE", help="a ROS parameter file")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override one setting, such as radio.aod_std=0.05; may be repeated",
    )
    group.add_argument(
        "--node", metavar="NAME", help="whose section of --params to use, if it has several"
    )


def settings_from(args: argparse.Namespace, defaults: Mapping[str, Any] | None = None) -> Settings:
    """The settings that the options of `add_settings_options` ask for, over some `defaults`."""
    values = read_parameters(args.params, args.node) if args.params else {}
    if args.params and not values:
        print(f"warning: {args.params} sets nothing for the fusion node", file=sys.stderr)
    return Settings().updated({**(defaults or {}), **values}).updated(parse_assignments(args.set))


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Read `key=value` words; ROS's `key:=value` is taken too."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise SettingsError(f"--set takes KEY=VALUE, not {assignment!r}")
        values[key.rstrip(":").strip()] = value.strip()
    return values


def add_force_option(parser: argparse.ArgumentParser) -> None:
    """Add --force."""
    parser.add_argument("--force", action="store_true", help="overwrite existing outputs")


def add_format_option(parser: argparse.ArgumentParser) -> None:
    """Add --format, which `output_format` reads."""
    parser.add_argument(
        "--format",
        choices=("csv", *STORAGES),
        help="mcap and sqlite3 give a bag folder; an output named *.mcap or *.db3 is a bare bag "
        "file, and any other is CSV by default",
    )


def output_format(args: argparse.Namespace) -> str:
    """`csv` or a bag storage, by --format or the output's suffix."""
    if args.output.suffix == ".bag":
        raise SettingsError("ROS 1 bags are only read; name the output *.mcap or *.db3")
    if args.output.suffix.lower() in _OTHER_FORMATS:
        raise SettingsError(f"{args.output.suffix} is not written; the output is CSV or a bag")
    implied = {".csv": "csv", **BARE_SUFFIXES}.get(args.output.suffix)
    if args.format and implied and args.format != implied:
        raise SettingsError(f"--format {args.format} does not go with the name {args.output}")
    return str(args.format or implied or "csv")
