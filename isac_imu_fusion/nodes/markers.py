"""The markers node: draws the scene and the estimates for RViz, at a modest rate."""

from __future__ import annotations

import time
from typing import Any

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.display.scene import FOCUS_FRAME, SceneView
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import Outlet
from isac_imu_fusion.nodes.parameters import load_parameters
from isac_imu_fusion.nodes.versions import VersionedInbox

MARKERS = topics.Topic("markers", "visualization_msgs/msg/MarkerArray")


class MarkersNode(SteppedNode):
    """Keeps the last picture up when the data stops."""

    period = 0.1

    def __init__(self, **options: Any) -> None:
        super().__init__("markers", **options)
        settings = load_parameters(self, Settings())
        self._silence_timeout = settings.output.silence_timeout
        self._view = SceneView(settings, self.frame(topics.VIEW_FRAME), self.frame(FOCUS_FRAME))
        self._markers = Outlet(self, MARKERS.name, MARKERS.type, depth=1)
        self._tf = Outlet(self, topics.TF.name, topics.TF.type, depth=10)
        self._inboxes: dict[topics.Topic, Inbox | VersionedInbox] = {
            topic: VersionedInbox(self, topic, depth=history.count)
            if topic in topics.SUCCESSOR
            else Inbox(self, topic.name, topic.type, depth=history.count)
            for topic, history in self._view.histories.items()
        }
        self._shown: list[tuple[str, int]] = []

    def step(self) -> None:
        """Follow the topics, and publish a drawing if anyone looks."""
        for topic, inbox in self._inboxes.items():
            self._view.histories[topic].add(message for message, _ in inbox.take_timed())
        heard = [inbox.heard_at for inbox in self._inboxes.values() if inbox.received]
        ended = bool(heard) and time.monotonic() - max(heard) > self._silence_timeout
        try:
            drawing = self._view.draw(ended=ended)
        except InputError as error:
            self.get_logger().warning(f"cannot draw: {error}", throttle_duration_sec=10.0)
            return
        if not self._markers.heard:
            return
        # By this node's clock, which is RViz's: the sensors' stamps may count from any epoch.
        if transforms := self._view.transforms(self.get_clock().now().nanoseconds):
            self._tf.publish({"transforms": transforms})
        markers = [*drawing.deletions(self._shown), *drawing.markers.values()]
        self._markers.publish({"markers": markers})
        self._shown = list(drawing.markers)
