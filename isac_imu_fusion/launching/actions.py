"""The launch actions that start our nodes and other programs."""

from __future__ import annotations

import atexit
import functools
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch import Substitution
from launch.actions import ExecuteProcess
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.launching import rosbag_commands as rosbag
from isac_imu_fusion.launching.middleware import profile_environment
from isac_imu_fusion.launching.pipeline import orphan_guard, parameter_arguments
from isac_imu_fusion.launching.recording import RecordOptions, forget_if_unrecorded, save_settings

PACKAGE = "isac_imu_fusion"

_STOP_PATIENCE = "20"  # s in place of launch's 5: a node first works off what it has received


class _Prefix(Substitution):  # type: ignore[misc]
    """Our command prefix, then `--launch-prefix`, which launch drops where an action has one."""

    def __init__(self, names: Sequence[str], ours: Sequence[str]) -> None:
        super().__init__()
        self._names, self._ours = names, ours

    def perform(self, context: Any) -> str:
        given = context.launch_configurations
        chosen = any(re.match(given.get("launch-prefix-filter", ""), n) for n in self._names)
        return f"{shlex.join(self._ours)} {given.get('launch-prefix', '') if chosen else ''}"


def node(
    name: str,
    namespace: str,
    parameters: Mapping[str, Any],
    *,
    remappings: Iterable[tuple[str, str]] = (),
) -> Node:
    """One of our nodes."""
    return Node(
        package=PACKAGE,
        executable=name,
        exec_name=name,
        namespace=namespace or None,
        arguments=["--ros-args", *parameter_arguments(parameters), "--"],
        remappings=list(remappings),
        **process_options(name),
    )


def process(
    name: str,
    command: Sequence[Any],
    *,
    wrapper: Sequence[str] = (),
    environment: Mapping[str, str] | None = None,
) -> ExecuteProcess:
    """Any other program, with the middleware profile that our nodes choose for themselves."""
    executable = [Path(command[0]).name] if isinstance(command[0], str) else []
    options = process_options(name, *executable, wrapper=wrapper)
    variables = {**profile_environment(), **(environment or {})}
    return ExecuteProcess(cmd=list(command), name=name, additional_env=variables, **options)


def process_options(*names: str, wrapper: Sequence[str] = ()) -> dict[str, Any]:
    """What every process is started with. `--launch-prefix-filter` may match any of its names."""
    return {
        "output": "screen",
        "prefix": [_Prefix(names, [*orphan_guard(), *wrapper])],
        "sigterm_timeout": LaunchConfiguration("sigterm_timeout", default=_STOP_PATIENCE),
    }


def recorder(
    options: RecordOptions,
    settings: Settings,
    ours: Mapping[str, Topic],
    others: Sequence[str] = (),
) -> tuple[str, ExecuteProcess]:
    """The recorder's node name, and the action that records topics by their absolute names."""
    bag = options.new_folder()
    if save_settings(bag, settings):
        atexit.register(forget_if_unrecorded, bag)
    if rosbag.has_rosbag2():
        name, command = rosbag.ROSBAG2_RECORDER, rosbag.rosbag2_record(bag, ours, others, scratch())
    else:
        name, command = rosbag.OUR_RECORDER, rosbag.our_record(bag, [*ours, *others])
    return name, process(name, command)


@functools.cache
def scratch() -> Path:
    """A folder that lasts as long as the launch."""
    folder = tempfile.mkdtemp(prefix=f"{PACKAGE}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
