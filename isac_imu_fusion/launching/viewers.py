"""RViz and PlotJuggler as launch actions."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ament_index_python.packages import (
    PackageNotFoundError,
    get_package_prefix,
    get_package_share_directory,
)
from launch.actions import LogInfo
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from isac_imu_fusion.core.declare import Group, setting
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.actions import PACKAGE, node, process, process_options, scratch

# PlotJuggler takes its span from the preferences, whatever a layout says. Qt merges sections of
# one name, and a key's last value counts.
_PREFERENCES = b"\n[General]\nMainWindow.streamingBufferValue=30\n"
_CLOSEST_ZOOM, _VIEW_MARGIN = 0.2, 1.5
_WINDOW_SIZE = "1440x840"  # its own is too small for our plots' titles

# PlotJuggler has no signal handler, so launch would report each Ctrl-C as a dead process. The shell
# takes the signal in the viewer's place, and ends it.
_CLOSING_SHELL = (
    """"$@" & trap 'trap "" INT TERM HUP; kill $!; wait; exit 0' INT TERM HUP; wait $!"""
)


@dataclass(frozen=True)
class ViewerOptions(Group):
    """Which viewers are opened."""

    rviz: bool = setting(False, "", "Open RViz, and start the markers node.")
    plotjuggler: bool = setting(False, "", "Open PlotJuggler.")


@dataclass
class Viewers:
    """The actions that a run's viewers need."""

    windows: dict[str, Any] = field(default_factory=dict)  # by the program's name
    others: list[Any] = field(default_factory=list)  # the markers node, and messages


def viewers(
    options: ViewerOptions,
    namespace: str,
    parameters: Mapping[str, Any],
    remappings: Iterable[tuple[str, str]] = (),
    *,
    scene_scale: float = 1.0,
) -> Viewers:
    """Those that are asked for. One that is not installed only gets a message.

    RViz's camera comes closer to a scene that is smaller than the usual one.
    """
    found = Viewers()

    def installed(title: str, *packages: str) -> bool:
        if advice := _missing(*packages):
            text = f"{title} is not installed, so the run goes on without it. {advice}"
            found.others.append(LogInfo(msg=text))
        return not advice

    if options.rviz:
        found.others.append(node("markers", namespace, parameters, remappings=remappings))
        if installed("RViz", "rviz2"):
            found.windows["rviz2"] = _rviz(
                namespace, parameters.get("use_sim_time", False), scene_scale
            )
    if options.plotjuggler and installed("PlotJuggler", "plotjuggler", "plotjuggler_ros"):
        found.windows["plotjuggler"] = _plotjuggler(namespace)
    return found


def _rviz(namespace: str, use_sim_time: bool, scene_scale: float) -> Any:
    view = _in_namespace(namespace, _config(f"{PACKAGE}.rviz"), "(?<=Target Frame: )")
    if _VIEW_MARGIN * scene_scale < 1.0:  # which an unset scale, NaN, is not
        zoom = max(_CLOSEST_ZOOM, _VIEW_MARGIN * scene_scale)
        first_distance = re.compile(r"(?m)^( +Distance: )([\d.]+)$")
        text = first_distance.sub(lambda m: f"{m[1]}{zoom * float(m[2]):g}", view.read_text(), 1)
        view = scratch() / f"close-{view.name}"
        view.write_text(text)
    fixed_frame = f"{namespace}/{topics.VIEW_FRAME}".lstrip("/")
    return Node(
        package="rviz2",
        executable="rviz2",
        exec_name="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(view), "-f", fixed_frame],
        parameters=[{"use_sim_time": use_sim_time}],
        **process_options("rviz2", wrapper=_closing_wrapper()),
    )


def _plotjuggler(namespace: str) -> Any:
    layout = _in_namespace(namespace, _config("plotjuggler.xml"), r'(?<=[";]/)(?=\w)')
    # Not a Node: older releases refuse the --ros-args that one would add.
    program = ExecutableInPackage("plotjuggler", "plotjuggler")
    return process(
        "plotjuggler",
        [program, "--nosplash", "-qwindowgeometry", _WINDOW_SIZE, "--layout", str(layout)],
        wrapper=_closing_wrapper(),
        environment={"XDG_CONFIG_HOME": str(_plotjuggler_preferences())},
    )


def _plotjuggler_preferences() -> Path:
    """A folder with a copy of the user's preferences, followed by ours."""
    users = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "PlotJuggler"
    copy = scratch() / "preferences" / "PlotJuggler"
    copy.mkdir(parents=True, exist_ok=True)
    for name in ("io.plotjuggler.PlotJuggler.ini", "PlotJuggler-3.ini"):  # by release
        try:
            preferences = (users / name).read_bytes()
        except OSError:
            preferences = b""
        (copy / name).write_bytes(preferences + _PREFERENCES)
    return copy.parent


def _closing_wrapper() -> list[str]:
    """In its own session the viewer gets one signal, the shell's, and it dies with that shell."""
    tied = ["setsid", "setpriv", "--pdeathsig", "KILL"]
    return ["sh", "-c", _CLOSING_SHELL, "sh", *(tied if all(map(shutil.which, tied[:2])) else [])]


def _config(name: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), "config", name)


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
