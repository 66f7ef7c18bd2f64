"""A scenario's declarations as command options, for `simulate` and the demo."""

from __future__ import annotations

import argparse
from typing import Any

from isac_imu_fusion.core.declare import Group, Spec
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario, scenario_names

_PREFIX = "scenario."


def add_scenario_options(parser: argparse.ArgumentParser) -> None:
    """Add --scenario, and an option for each key; `--imu_grade` works as `--imu-grade` does."""
    parser.add_argument(
        "--scenario",
        default="default",
        metavar="NAME",
        help=f"{', '.join(scenario_names())}, or a YAML file; the options below override it",
    )
    for subject in reversed(Scenario.__bases__):
        assert issubclass(subject, Group)
        group = parser.add_argument_group((subject.__doc__ or "").split("\n")[0].rstrip("."))
        for name, spec in subject.specs().items():
            form: dict[str, Any] = {"dest": _PREFIX + name, "metavar": _metavar(spec)}
            if isinstance(spec.default, bool):
                form.update(nargs="?", const="true")
            elif isinstance(spec.default, tuple):
                form.update(nargs="+")
            group.add_argument(f"--{name.replace('_', '-')}", help=_help(spec), **form)
            if "_" in name:
                group.add_argument(f"--{name}", help=argparse.SUPPRESS, **form)


def scenario_overrides(args: argparse.Namespace) -> dict[str, str]:
    """The scenario keys that were given, as text."""
    return {
        name.removeprefix(_PREFIX): value if isinstance(value, str) else _join(value)
        for name, value in vars(args).items()
        if name.startswith(_PREFIX) and value is not None
    }


def scenario_from(args: argparse.Namespace) -> Scenario:
    """The scenario that the options ask for."""
    return load_scenario(args.scenario, scenario_overrides(args))


def _join(words: list[str]) -> str:
    return ",".join(word.strip(",") for word in words)


def _metavar(spec: Spec) -> str:
    if isinstance(spec.default, bool):
        return "true|false"
    return "TEXT" if isinstance(spec.default, str) else "X"


def _help(spec: Spec) -> str:
    default = "unset" if spec.optional or spec.default == "" else str(spec.default)
    if isinstance(spec.default, float) and not spec.optional:
        default = f"{spec.default:g}"
    facts = [spec.unit, spec.allowed if spec.choices else "", f"default {default}"]
    return f"{spec.description} ({'; '.join(filter(None, facts))})".replace("%", "%%")
