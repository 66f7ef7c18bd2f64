"""The launch files' arguments, each declared by a setting."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from launch import LaunchDescription
from launch.actions import LogInfo, OpaqueFunction

from isac_imu_fusion.core.declare import GroupT, Spec
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.launching.actions import PACKAGE
from isac_imu_fusion.launching.inclusion import Inclusion, OurArgument

_OF_LAUNCH = (
    "launch-prefix",
    "launch-prefix-filter",
    "sigterm_timeout",
    "sigkill_timeout",
    "emulate_tty",
)


def describe(
    specs: Mapping[str, Spec], build: Callable[[dict[str, str]], list[Any]]
) -> LaunchDescription:
    """A launch file with an argument per setting. `build` gets those that were given."""

    def start(context: Any) -> list[Any]:
        values, inclusion = context.launch_configurations, Inclusion.of(description, context)
        known = {**specs, **{n: spec for n, spec in Settings.specs().items() if _is_setting(n)}}
        meant = {**_inherited(values, inclusion, known), **inclusion.passed}
        given = {n: v for n, v in meant.items() if (v and n in specs) or _is_setting(n)}
        offered = [*inclusion.passed, *(n for n in inclusion.outer if n not in inclusion.foreign)]
        unknown = [name for name in offered if name not in known and name not in given]
        unused = [
            f"{name}:={values[name]}" for name in known if values.get(name) and name not in meant
        ]
        return [*_check_unknown(unknown, specs), *_note_unused(unused), *build(given)]

    arguments = [
        OurArgument(name, default_value=_default(name, spec), description=_description(spec))
        for name, spec in specs.items()
    ]
    description = LaunchDescription([*arguments, OpaqueFunction(function=start)])
    return description


def pick(group: type[GroupT], given: Mapping[str, str]) -> GroupT:
    """A group of options from those given arguments that belong to it."""
    return group().updated({name: given[name] for name in group.specs() if name in given})


def settings_among(given: Mapping[str, str]) -> dict[str, str]:
    """The arguments that are the fusion node's own settings, such as `radio.aod_std`."""
    return {name: value for name, value in given.items() if _is_setting(name)}


def _inherited(
    values: Mapping[str, str], inclusion: Inclusion, known: Mapping[str, Spec]
) -> dict[str, str]:
    """What counts although our include does not pass it, since it can mean nothing else."""
    found = {}
    for name, spec in known.items():
        value, foreign = inclusion.outer.get(name), name in inclusion.foreign
        if name == "use_sim_time" or (_is_setting(name) and foreign):
            value = values.get(name)
        elif foreign or (value and not _is_valid(name, Settings.specs().get(name, spec), value)):
            continue  # a file may also read an argument that it never declares
        if value:
            found[name] = value
    return found


def _is_valid(name: str, spec: Spec, value: str) -> bool:
    try:
        spec.parse(name, value)
    except SettingsError:
        return _is_setting(name)  # ours for certain, so it is refused later
    return True


def _note_unused(assignments: Sequence[str]) -> list[Any]:
    text = f"{PACKAGE} ignores {', '.join(assignments)}, which its include does not pass to it"
    return [LogInfo(msg=text)] if assignments else []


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
    """Launch ignores unknown arguments. An including file may rightly pass on all its own."""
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
