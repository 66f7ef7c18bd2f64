"""How a launch ends: in the order of the data, and with an error if a process has failed."""

from __future__ import annotations

import signal
from collections.abc import Mapping, Sequence
from typing import Any

from launch.actions import EmitEvent, LogInfo, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit
from launch.events import matches_action
from launch.events.process import ShutdownProcess

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.launching.actions import process, scratch
from isac_imu_fusion.launching.children import node_command
from isac_imu_fusion.launching.viewers import Viewers

# What a process gives that is asked to stop before it has its handlers. `ros2` gives SIGINT itself.
_STOPPED_EARLY = (-signal.SIGTERM, signal.SIGINT, 128 + signal.SIGINT, 128 + signal.SIGTERM)


class Supervisor:
    """Watches over a `chain` of processes, each of which reads what those before it publish.

    When its first one ends, the others are stopped one by one, so that each passes on all it has.
    Open viewers keep the launch alive after that. With `ends_with_viewers`, closing the last one
    ends the chain too.
    """

    def __init__(
        self, chain: Sequence[Any], viewers: Viewers, *, ends_with_viewers: bool = False
    ) -> None:
        self._running = list(chain)
        self._viewers = viewers
        self._open = dict(viewers.windows)
        self._ends_with_viewers = ends_with_viewers
        self._helpers: list[Any] = []
        self._asked_to_stop: list[Any] = []
        self._closed = scratch() / f"closed-{id(self)}"  # gets a file for each viewer that ends
        self._closed.mkdir()

    def add_gate(self, namespace: str, parameters: Mapping[str, Any] | None = None) -> None:
        """Add the gate node, if there are viewers to wait for or it has other `parameters`."""
        if self._open or parameters:
            awaited = {"viewers": ",".join(self._open), "closed_folder": str(self._closed)}
            command = node_command("gate", {**awaited, **(parameters or {})}, namespace)
            self._helpers.append(process("gate", command))

    def actions(self) -> list[Any]:
        """All that is to be launched."""
        essential, windows = [*self._running, *self._helpers], list(self._open.values())
        handlers = [
            RegisterEventHandler(OnProcessExit(target_action=action, on_exit=on_exit))
            for group, on_exit in ((essential, self._process_ended), (windows, self._viewer_ended))
            for action in group
        ]
        return [*handlers, *essential, *self._viewers.others, *windows]

    def _process_ended(self, event: Any, context: Any) -> Any:
        stopping = context.is_shutdown or event.action in self._asked_to_stop
        # The terminal's Ctrl-C may reach a process before it reaches launch.
        sound = (0, -signal.SIGINT, *(_STOPPED_EARLY if stopping else ()))
        if event.returncode not in sound:
            # An exception is the only way to make launch exit with an error.
            raise FusionError(f"{event.process_name} has failed with code {event.returncode}")
        if context.is_shutdown:
            return None
        if self._running[:1] != [event.action]:
            return Shutdown(reason=f"{event.process_name} has ended")
        self._running.pop(0)
        if self._running:
            return self._stop_next()
        if self._open:
            return LogInfo(msg="The run is over. Close the viewer, or press Ctrl-C.")
        return Shutdown(reason="the run is over")

    def _viewer_ended(self, event: Any, context: Any) -> Any:
        (name,) = (name for name, action in self._open.items() if action is event.action)
        del self._open[name]
        (self._closed / name).touch()
        if context.is_shutdown:
            return None
        if not (self._running or self._open):
            return Shutdown(reason=f"{name} has ended")
        if event.returncode:
            return LogInfo(msg=f"{name} has failed, so the run goes on without it.")
        return self._stop_next() if self._ends_with_viewers and not self._open else None

    def _stop_next(self) -> Any:
        self._asked_to_stop.append(action := self._running[0])
        return EmitEvent(event=ShutdownProcess(process_matcher=matches_action(action)))
