"""The launch files' arguments, each declared by a setting."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from launch import LaunchDescription, Substitution
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction

from isac_imu_fusion.core.declare import GroupT, Spec
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.launching.actions import PACKAGE

_OF_LAUNCH = (
    "launch-prefix",
    "launch-prefix-filter",
    "sigterm_timeout",
    "sigkill_timeout",
    "emulate_tty",
)


class _NotGiven(Substitution):  # type: ignore[misc]
    """A default that `--show-args` prints, but that leaves a scenario's or a file's value alone."""

    def __init__(self, shown: str) -> None:
        super().__init__()
        self._shown = shown

    def describe(self) -> str:
        return repr(self._shown)

    def perform(self, context: Any) -> str:
        return ""


def describe(
    specs: Mapping[str, Spec], build: Callable[[dict[str, str]], list[Any]]
) -> LaunchDescription:
    """A launch file with an argument per setting. `build` gets those that were given."""

    def start(context: Any) -> list[Any]:
        values = context.launch_configurations
        given = {name: values[name] for name in specs if values[name] != ""}
        dotted = {name: value for name, value in values.items() if _is_setting(name)}
        unknown = [name for name in values if name not in specs and name not in dotted]
        return [*_check_unknown(unknown, specs), *build({**given, **dotted})]

    arguments = [
        DeclareLaunchArgument(
            name, default_value=_NotGiven(_default(name, spec)), description=_description(spec)
        )
        for name, spec in specs.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def pick(group: type[GroupT], given: Mapping[str, str]) -> GroupT:
    """A group of options from those given arguments that belong to it."""
    return group().updated({name: given[name] for name in group.specs() if name in given})


def settings_among(given: Mapping[str, str]) -> dict[str, str]:
    """The arguments that are the fusion node's own settings, such as `radio.aod_std`."""
    return {name: value for name, value in given.items() if _is_setting(name)}


def _default(name: str, spec: Spec) -> str:
    # An option that is left empty hands over to the setting of its name.
    default = Settings.specs().get(name, spec).default if spec.default == "" else spec.default
    if isinstance(default, bool):
        return str(default).lower()
    items = default if isinstance(default, tuple) else (default,)
    return "unset" if spec.optional else ",".join(map(str, items))


def _description(spec: Spec) -> str:
    valid = "true, false" if isinstance(spec.default, bool) else spec.allowed
    facts = {"Unit": spec.unit, "Valid": valid}
    return " ".join([spec.description, *(f"{key}: {text}." for key, text in facts.items() if text)])


def _is_setting(name: str) -> bool:
    group, dot, _ = name.partition(".")
    return bool(dot) and any(key.startswith(f"{group}.") for key in Settings.specs())


def _check_unknown(unknown: Sequence[str], known: Collection[str]) -> list[Any]:
    """Launch ignores unknown arguments. An including file's are rightly among them."""
    typed = [word.partition(":=")[0] for word in sys.argv if ":=" in word]
    refused = [name for name in unknown if name in typed and name not in _OF_LAUNCH]
    if refused and PACKAGE in sys.argv:  # `ros2 launch isac_imu_fusion ...`, so none includes ours
        (nearest,) = difflib.get_close_matches(refused[0], [*known, *Settings.specs()], 1, 0.0)
        raise SettingsError(f"unknown argument {refused[0]!r}; the nearest is {nearest!r}")
    return [
        LogInfo(msg=f"WARNING: {name} is not an argument and has no effect; is {nearest} meant?")
        for name in unknown
        for nearest in difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    ]
