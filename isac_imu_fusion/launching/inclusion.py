"""Which of a launch's values are meant for our file, and which are an including file's own.

Launch keeps every file's arguments in one dictionary, and does not tell a file what its include
passed. But it visits actions recursively, so those that enclose ours are on the call stack.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    ResetLaunchConfigurations,
    SetLaunchConfiguration,
)
from launch.substitutions import TextSubstitution
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions


class OurArgument(DeclareLaunchArgument):  # type: ignore[misc]
    """It is listed by `--show-args`, but sets no default, which would replace a later file's."""

    def execute(self, context: Any) -> None:
        pass


@dataclass(frozen=True)
class Inclusion:
    """The values around one include of a launch file, by name."""

    passed: dict[str, str]  # to the file itself
    outer: dict[str, str]  # to a file that includes it, as on that file's command line
    foreign: set[str]  # the names that other files declare or set

    @classmethod
    def of(cls, description: Any, context: Any) -> Inclusion:
        """That of the description which launch is visiting."""
        values, enclosing = context.launch_configurations, _enclosing_actions()
        includes = [action for action in enclosing if isinstance(action, IncludeLaunchDescription)]
        files = [i.launch_description_source.get_launch_description(context) for i in includes]
        if not files or files[0] is not description:  # its actions are part of another file
            return cls(dict(values), {}, set())
        names = [_text(name, context) for name, _ in includes[0].launch_arguments]
        around = enclosing[enclosing.index(includes[0]) + 1 :]
        if around and _holds_one_include(around[0]):
            inside = around[0].get_sub_entities()
            cleared = any(isinstance(entity, ResetLaunchConfigurations) for entity in inside)
            names += values if cleared else _names_set(inside)
        outer = {}
        for include in reversed(includes[1:]):
            for key, value in include.launch_arguments:
                name = _text(key, context)
                # An earlier include may have overwritten it; a substitution is not run twice.
                outer[name] = value if isinstance(value, str) else values.get(name, "")
        foreign = set(_names_set(_all_entities(files[1:])))
        return cls({name: values[name] for name in names if name in values}, outer, foreign)


def _enclosing_actions() -> list[Any]:
    """The includes and groups that are being visited, the innermost first."""
    found, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        entity = frame.f_locals.get("entity")
        if isinstance(entity, (IncludeLaunchDescription, GroupAction)):
            found.append(entity)
    return found


def _holds_one_include(action: Any) -> bool:
    """What a group sets can be for nothing else."""
    readers = (IncludeLaunchDescription, GroupAction, ExecuteProcess)
    inside = action.get_sub_entities() if isinstance(action, GroupAction) else []
    return sum(isinstance(entity, readers) for entity in inside) == 1


def _all_entities(entities: Iterable[Any]) -> Iterator[Any]:
    for entity in entities:
        yield entity
        yield from _all_entities(entity.describe_sub_entities())
        for _, conditional in entity.describe_conditional_sub_entities():
            yield from _all_entities(conditional)


def _names_set(entities: Iterable[Any]) -> Iterator[str]:
    for entity in entities:
        if isinstance(entity, DeclareLaunchArgument) and not isinstance(entity, OurArgument):
            yield entity.name
        elif isinstance(entity, SetLaunchConfiguration):
            yield "".join(part.text for part in entity.name if isinstance(part, TextSubstitution))


def _text(substitutions: Any, context: Any) -> str:
    return str(perform_substitutions(context, normalize_to_list_of_substitutions(substitutions)))
