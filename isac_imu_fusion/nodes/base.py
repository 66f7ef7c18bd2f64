"""Nodes that work in short, regular steps, and the loop that drives them.

rclpy's executor costs more per message than the filter does. So measurements are collected in bulk
at each step, and the executor serves only parameters, services and /clock. Steps follow the wall
clock, so a late or coarse /clock never holds a node up.
"""

from __future__ import annotations

import gc
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.launching.middleware import choose_profile
from isac_imu_fusion.launching.parameter_files import with_mended_files
from isac_imu_fusion.launching.watchdog import STOP_LIMIT, watched

_SERVICE_PERIOD = 0.05  # s; one look costs the executor up to 0.5 ms


class SteppedNode(Node):  # type: ignore[misc]
    """A node whose `step` is called every `period` seconds until it sets `finished`."""

    period = 0.005

    def __init__(self, name: str, **options: Any) -> None:
        # Declaring whatever was given is what lets a misspelt parameter be seen.
        super().__init__(name, automatically_declare_parameters_from_overrides=True, **options)
        self.finished = False

    @classmethod
    def prepare(cls) -> None:
        """Do slow work that needs no ROS. A stop signal ends the process in the middle of it."""

    def step(self) -> None:
        """Take what has arrived, and publish what is due."""

    def close(self) -> None:
        """Finish up after the last step; publishing still works."""

    def frame(self, name: str) -> str:
        """A frame's id, with the node's namespace in front so that transmitters do not clash."""
        return f"{self.get_namespace()}/{name}".lstrip("/")


class Every:
    """Tells when a period of wall-clock time has passed again."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._next = 0.0

    def due(self) -> bool:
        """True at first, and then at most once a period."""
        now = time.monotonic()
        if now < self._next:
            return False
        self._next = now + self._seconds
        return True


@contextmanager
def ros_session(arguments: Sequence[str] = (), *, stop_limit: float = STOP_LIMIT) -> Iterator[None]:
    """Initialise ROS under a watchdog, leaving signals to the caller."""
    choose_profile()
    try:
        with tempfile.TemporaryDirectory() as folder:
            mended = with_mended_files(arguments, Path(folder))
            rclpy.init(args=mended, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise SettingsError(" ".join(str(error).split())) from None
    with watched(stop_limit=stop_limit):
        try:
            yield
        finally:
            rclpy.try_shutdown()


def spin(
    node: SteppedNode, stopped: Callable[[], bool], save: Callable[[], object] = lambda: None
) -> None:
    """Step a node until it finishes or is stopped, then close and destroy it.

    `save` runs before the node leaves the middleware, which is when a deadlock would show.
    """
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    services = Every(_SERVICE_PERIOD)
    gc.freeze()  # a full collection over all imported modules would stall a step
    try:
        while not (node.finished or stopped()):
            began = time.monotonic()
            node.step()
            if services.due():
                executor.spin_once(timeout_sec=0.0)
            time.sleep(max(0.0, began + node.period - time.monotonic()))
    finally:
        try:
            node.close()
            save()
        finally:
            executor.shutdown()
            node.destroy_node()
