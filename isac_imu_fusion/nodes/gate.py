"""The launch files' helper node: holds a run back for its viewers, and starts rosbag2's player."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.declare import Group, setting
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.bag_start import static_transforms_before
from isac_imu_fusion.launching.pipeline import VIEWERS_READY
from isac_imu_fusion.launching.rosbag_commands import ROSBAG2_PLAYER
from isac_imu_fusion.nodes.audience import Audience
from isac_imu_fusion.nodes.base import Every, SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import Outlet
from isac_imu_fusion.nodes.parameters import load_parameters

# What each viewer subscribes to once it shows our view.
_SUBSCRIPTIONS = {"rviz2": "markers", "plotjuggler": f"{topics.DOPPLER.name}@plotjuggler"}
_SETTLE = 0.7  # s; the player learns of its subscribers on its own, which cannot be seen from here
_RETRY_PERIOD = 1.0  # s


@dataclass(frozen=True)
class GateSettings(Group):
    """What the gate waits for."""

    viewers: str = setting("", "", "The viewers' programs, with commas between them.")
    closed_folder: str = setting(
        "", "", "Where a file of its name appears when a viewer has ended."
    )
    patience: float = setting(60.0, "s", "How long the viewers are waited for.", low=0.0)
    resume_for: str = setting("", "", "Resume rosbag2's player once these subscriptions exist.")
    bag: str = setting("", "", "The bag that it plays.")
    start_offset: float = setting(0.0, "s", "What it skips, but for /tf_static.", low=0.0)


class GateNode(SteppedNode):
    """Subscribes to `viewers_ready`, which other nodes wait for, once no viewer is awaited."""

    period = 0.05

    def __init__(self, **options: Any) -> None:
        super().__init__("gate", **options)
        self._settings = settings = load_parameters(self, GateSettings())
        names = filter(None, settings.viewers.split(","))
        self._viewers = {name: Audience(self, _SUBSCRIPTIONS[name]) for name in names}
        self._deadline = time.monotonic() + settings.patience
        self._signal: Inbox | None = None
        self._player = _PausedPlayer(self, settings) if settings.resume_for else None
        if "plotjuggler" in self._viewers:
            self.get_logger().info(
                "the run starts once PlotJuggler's dialogs are answered: Yes, OK"
            )

    def step(self) -> None:
        if self._signal is None and self._viewers_are_ready():
            self._signal = Inbox(self, VIEWERS_READY.name, VIEWERS_READY.type, depth=1)
        if self._player is not None:
            self._player.step()

    def _viewers_are_ready(self) -> bool:
        awaited = [
            name
            for name, audience in self._viewers.items()
            if not (Path(self._settings.closed_folder, name).exists() or audience.ready())
        ]
        if awaited and time.monotonic() >= self._deadline:
            self.get_logger().info(f"starting without {' and '.join(awaited)}, still not listening")
            return True
        return not awaited


class _PausedPlayer:
    """Does what `ros2 bag play` leaves out: it waits for no subscriber, and skips latched data."""

    def __init__(self, node: SteppedNode, settings: GateSettings) -> None:
        from rosbag2_interfaces.srv import Resume  # there only where rosbag2 is

        static = topics.TF_STATIC
        self._transforms = Outlet(node, static.name, static.type, latched=True)
        self._skipped = static_transforms_before(Path(settings.bag), settings.start_offset)
        self._audience = Audience(node, settings.resume_for, on_ready=self._prepare)
        self._client = node.create_client(Resume, f"/{ROSBAG2_PLAYER}/resume")
        self._not_before = 0.0
        self._retry = Every(_RETRY_PERIOD)
        self._calls: list[Any] = []

    def step(self) -> None:
        if any(call.done() for call in self._calls) or not self._audience.ready():
            return
        due = time.monotonic() >= self._not_before and self._client.service_is_ready()
        if due and self._retry.due():  # a request is lost if the player has not yet found us
            self._calls.append(self._client.call_async(self._client.srv_type.Request()))

    def _prepare(self) -> None:
        for data in self._skipped:
            self._transforms.publisher.publish(data)
        self._not_before = time.monotonic() + _SETTLE
