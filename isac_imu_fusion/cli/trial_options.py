"""Options that `accuracy` and `sweep` share."""

from __future__ import annotations

import argparse
from collections.abc import Collection, Sequence

from isac_imu_fusion.cli.options import parse_assignments
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.evaluation.runs import METHODS


def add_trial_options(parser: argparse.ArgumentParser, estimators: Sequence[str]) -> None:
    """Add the choice of estimators, scenes and workers."""
    parser.add_argument(
        "--estimators",
        default=",".join(estimators),
        metavar="A,B",
        help=f"some of {', '.join(METHODS)} (default: %(default)s)",
    )
    parser.add_argument("--scenes", type=_positive, metavar="N", help="scenes for each figure")
    parser.add_argument("--seed", type=int, default=0, help="the first scene's seed")
    for flag, what in (("--scene", "a scenario option"), ("--set", "a setting of the estimators")):
        parser.add_argument(
            flag,
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help=f"change {what} in every scene; may be repeated",
        )
    parser.add_argument("--workers", type=_positive, metavar="N", help="default: one a core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def chosen(names: Sequence[str], known: Collection[str], what: str) -> tuple[str, ...]:
    """The names without repeats, once each is found among the known ones."""
    for name in names:
        if name not in known:
            raise SettingsError(f"{what} must be one of {', '.join(known)}, not {name!r}")
    return tuple(dict.fromkeys(names))


def methods_from(args: argparse.Namespace) -> tuple[str, ...]:
    """What --estimators names."""
    return chosen([name.strip() for name in args.estimators.split(",")], METHODS, "an estimator")


def changes_from(args: argparse.Namespace) -> tuple[dict[str, str], dict[str, str]]:
    """The changes to the scenario and to the settings."""
    scene, overrides = parse_assignments(args.scene), parse_assignments(args.set)
    Settings().updated(overrides)
    if "estimator" in overrides:
        raise SettingsError("choose estimators with --estimators, not with --set")
    if "seed" in scene:
        raise SettingsError("give the first seed with --seed, not with --scene")
    return scene, overrides


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of 1 or more, not {text!r}")
    return int(text)
