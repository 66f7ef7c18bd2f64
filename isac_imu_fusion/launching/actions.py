"""What the launch files are built from: arguments, nodes, the recorder and the viewers."""

from __future__ import annotations

import atexit
import difflib
import functools
import math
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from isac_imu_fusion.core.declare import Group, GroupT, Spec, setting
from isac_imu_fusion.core.errors import OutputError, SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.io.params import settings_path, write_settings
from isac_imu_fusion.launching import rosbag_commands as rosbag
from isac_imu_fusion.launching.pipeline import orphan_guard, parameter_arguments, run_name

PACKAGE = "isac_imu_fusion"

_OF_LAUNCH = (
    "launch-prefix",
    "launch-prefix-filter",
    "sigterm_timeout",
    "sigkill_timeout",
    "emulate_tty",
)


@dataclass(frozen=True)
class ViewerOptions(Group):
    """Which viewers are opened."""

    rviz: bool = setting(False, "", "Open RViz, and start the markers node.")
    plotjuggler: bool = setting(False, "", "Open PlotJuggler.")


@dataclass(frozen=True)
class RecordOptions(Group):
    """Whether and where a run is recorded."""

    record: bool = setting(False, "", "Record a bag, with the settings in a file beside it.")
    bag: str = setting("", "", "The new bag's folder; left out, it is named after the time.")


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

    # An empty default tells "not given" apart, so that a scenario's own value can stand.
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=_description(spec))
        for name, spec in specs.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def pick(group: type[GroupT], given: Mapping[str, str]) -> GroupT:
    """A group of options from those given arguments that belong to it."""
    return group().updated({name: given[name] for name in group.specs() if name in given})


def settings_among(given: Mapping[str, str]) -> dict[str, str]:
    """The arguments that are the fusion node's own settings, such as `radio.aod_std`."""
    return {name: value for name, value in given.items() if _is_setting(name)}


def node(
    name: str,
    namespace: str,
    parameters: Mapping[str, Any],
    *,
    remappings: Iterable[tuple[str, str]] = (),
    required: bool = True,
) -> Node:
    """One of our nodes. The launch ends with a required one."""
    return Node(
        package=PACKAGE,
        executable=name,
        exec_name=name,
        namespace=namespace or None,
        arguments=["--ros-args", *parameter_arguments(parameters), "--"],
        remappings=list(remappings),
        **_process_options(name, required=required),
    )


def process(name: str, command: Sequence[Any], *, required: bool = True) -> ExecuteProcess:
    """Any other program."""
    return ExecuteProcess(cmd=list(command), name=name, **_process_options(name, required=required))


def recorder(
    options: RecordOptions,
    settings: Settings,
    ours: Mapping[str, Topic],
    others: Sequence[str] = (),
) -> tuple[str, list[Any]]:
    """The recorder's node name, and the actions that record topics by their absolute names."""
    bag = Path(options.bag or run_name()).expanduser()
    for output in (bag, settings_path(bag)):
        if output.exists():
            raise OutputError(f"{output} exists; remove it, or record to another bag")
    write_settings(settings_path(bag), settings)
    if rosbag.has_rosbag2():
        name, command = rosbag.ROSBAG2_RECORDER, rosbag.rosbag2_record(bag, ours, others, scratch())
    else:
        name, command = rosbag.OUR_RECORDER, rosbag.our_record(bag, [*ours, *others])
    return name, [LogInfo(msg=f"recording {bag} with {name}"), process(name, command)]


def viewers(
    options: ViewerOptions,
    namespace: str,
    parameters: Mapping[str, Any],
    fixed_frame: str,
    remappings: Iterable[tuple[str, str]] = (),
) -> tuple[bool, list[Any]]:
    """Whether a viewer opens, and the actions. One that is missing only gets a message."""
    config = Path(get_package_share_directory(PACKAGE), "config")
    opened, actions = [], []
    if options.rviz:
        actions.append(
            node("markers", namespace, parameters, remappings=remappings, required=False)
        )
        if missing := _missing("rviz2"):
            actions.append(
                LogInfo(msg=f"RViz is not installed, so the run goes on without it. {missing}")
            )
        else:
            view = _in_namespace(namespace, config / f"{PACKAGE}.rviz", "(?<=Target Frame: )")
            rviz = Node(
                package="rviz2",
                executable="rviz2",
                exec_name="rviz2",
                namespace=namespace or None,
                arguments=["-d", str(view), "-f", fixed_frame],
                parameters=[{"use_sim_time": parameters.get("use_sim_time", False)}],
                **_process_options("rviz2", required=False),
            )
            opened.append(rviz)
    if options.plotjuggler:
        if missing := _missing("plotjuggler", "plotjuggler_ros"):
            text = f"PlotJuggler is not installed, so the run goes on without it. {missing}"
            actions.append(LogInfo(msg=text))
        else:
            layout = _in_namespace(namespace, config / "plotjuggler.xml", r'(?<=[";]/)(?=\w)')
            # Not a Node: PlotJuggler refuses the --ros-args that one would add.
            program = ExecutableInPackage("plotjuggler", "plotjuggler")
            command = [program, "--nosplash", "--buffer_size", "30", "--layout", str(layout)]
            opened.append(process("plotjuggler", command, required=False))
    return bool(opened), [*actions, *opened]


@functools.cache
def scratch() -> Path:
    """A folder that lasts as long as the launch."""
    folder = tempfile.mkdtemp(prefix=f"{PACKAGE}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _process_options(name: str, *, required: bool) -> dict[str, Any]:
    def end_launch(event: Any, context: Any) -> Shutdown | None:
        return None if context.is_shutdown else Shutdown(reason=f"{name} has ended")

    return {
        "output": "screen",
        "prefix": shlex.join(orphan_guard()) or None,
        "on_exit": end_launch if required else None,
    }


def _description(spec: Spec) -> str:
    default = ",".join(map(str, spec.default)) if isinstance(spec.default, tuple) else spec.default
    blank = default == "" or (isinstance(default, float) and math.isnan(default))
    facts = {
        "Unit": spec.unit,
        "Valid": "true, false" if isinstance(default, bool) else spec.allowed,
        "Usually": "" if blank else str(default).lower(),
    }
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


def _missing(*packages: str) -> str:
    """How to install the packages; empty if they all are."""
    try:
        for package in packages:
            get_package_prefix(package)
    except PackageNotFoundError:
        names = (f"ros-$ROS_DISTRO-{package.replace('_', '-')}" for package in packages)
        return f"Install it with: sudo apt install {' '.join(names)}"
    return ""


def _in_namespace(namespace: str, layout: Path, places: str) -> Path:
    """A viewer's file names topics or frames in full, so a namespace goes in at these places."""
    if not (name := namespace.strip("/")):
        return layout
    copy = scratch() / f"{name.replace('/', '-')}-{layout.name}"
    copy.write_text(re.sub(places, f"{name}/", layout.read_text()))
    return copy
