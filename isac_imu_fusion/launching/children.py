"""Starting and stopping nodes as child processes, where there is no `ros2 launch`."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from isac_imu_fusion.launching.pipeline import orphan_guard, parameter_arguments

_STOP_TIMEOUT = 30.0  # s


def confine_to_this_machine(domain_id: int | None = None) -> int:
    """Keep DDS of this process and its children local, in a domain that it gives back."""
    if domain_id is None:
        # Domains 1-101 stay clear of Linux's ephemeral ports, and 0 is the user's.
        domain_id = 1 + os.getpid() % 101
        if str(domain_id) == os.environ.get("ROS_DOMAIN_ID"):
            domain_id = 1 + domain_id % 101
    os.environ.update(ROS_DOMAIN_ID=str(domain_id), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(variable, None)
    return domain_id


def node_command(name: str, parameters: Mapping[str, Any], namespace: str = "") -> list[str]:
    """The command line of one of our nodes. More ROS arguments may be appended."""
    place = ["-r", f"__ns:=/{namespace.strip('/')}"] if namespace.strip("/") else []
    module = [sys.executable, "-m", "isac_imu_fusion.nodes", name]
    return [*module, "--ros-args", *place, *parameter_arguments(parameters)]


class Children:
    """Processes that end with the block, the last started first, or when this one dies."""

    def __init__(self) -> None:
        self.processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Children:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, name: str, command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
        """Start a process in its own session, so that Ctrl-C does not upset the order of stops."""
        self.processes[name] = process = subprocess.Popen(
            [*orphan_guard(), *command], stdin=subprocess.DEVNULL, start_new_session=True, **options
        )
        return process

    def ended(self) -> dict[str, int]:
        """The exit codes of those that have ended."""
        codes = {name: process.poll() for name, process in self.processes.items()}
        return {name: code for name, code in codes.items() if code is not None}

    def stop(self) -> None:
        """End them one by one, so that each still passes on what those before it sent."""
        for process in reversed(self.processes.values()):
            process.terminate()
            try:
                process.wait(_STOP_TIMEOUT)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
