"""The markers node: draws the scene and the estimates for RViz, at a modest rate."""

from __future__ import annotations

import cmath
import math
import time
from collections import deque
from typing import Any

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.display.scene import draw_body, draw_world
from isac_imu_fusion.display.shapes import Drawing
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import decode_paths, header_ns
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import Outlet
from isac_imu_fusion.nodes.parameters import load_parameters

MARKERS = topics.Topic("markers", "visualization_msgs/msg/MarkerArray")

_STALE = 1.0  # s of silence after which a topic's last messages are no longer drawn
_TRACK_POINTS = 300
_TRACK_SPACING = 1.0  # m


class _Recent:
    """The last few messages of a topic, for as long as it is not silent."""

    def __init__(self, node: SteppedNode, topic: topics.Topic, count: int = 1) -> None:
        self._inbox = Inbox(node, topic.name, topic.type, depth=count)
        self._heard_at = 0.0
        self.messages: deque[Any] = deque(maxlen=count)

    def newest(self) -> Any | None:
        """Take what has arrived, and give the last of it."""
        if arrived := self._inbox.take():
            self.messages.extend(arrived)
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > _STALE:
            self.messages.clear()
        return self.messages[-1] if self.messages else None


class _Track:
    """The latest positions, begun anew when time goes back."""

    def __init__(self) -> None:
        self.points: deque[complex] = deque(maxlen=_TRACK_POINTS)
        self._stamp_ns = 0

    def add(self, stamp_ns: int, point: complex) -> None:
        if stamp_ns < self._stamp_ns:
            self.points.clear()
        self._stamp_ns = stamp_ns
        far_enough = not self.points or abs(point - self.points[-1]) >= _TRACK_SPACING
        if far_enough and cmath.isfinite(point):
            self.points.append(point)


class MarkersNode(SteppedNode):
    """Draws in the map frame once `truth` has been heard, and in the body frame otherwise."""

    period = 0.1

    def __init__(self, **options: Any) -> None:
        super().__init__("markers", **options)
        self._settings = load_parameters(self, Settings())
        self._outlet = Outlet(self, MARKERS.name, MARKERS.type, depth=1)
        self._truth = _Recent(self, topics.TRUTH, count=20)
        self._doppler = _Recent(self, topics.DOPPLER, count=32)
        self._motion = _Recent(self, topics.MOTION)
        self._odometry = _Recent(self, topics.ODOMETRY)
        self._paths = _Recent(self, topics.PATHS)
        self._scene: Any | None = None
        self._true_track = _Track()
        self._odometry_track = _Track()
        self._shown: list[tuple[str, int]] = []

    def step(self) -> None:
        """Follow the topics, and publish a drawing if anyone looks."""
        dopplers = self._latest_dopplers()
        motion, odometry = self._motion.newest(), self._odometry.newest()
        if truth := self._truth.newest():
            # The read-out compares like with like: estimates come a little after the truth.
            stamp_ns = header_ns(dopplers[0] if dopplers else truth)
            self._scene = min(self._truth.messages, key=lambda m: abs(header_ns(m) - stamp_ns))
            self._true_track.add(header_ns(truth), complex(self._scene.tx_x, self._scene.tx_y))
        if odometry:
            self._odometry_track.add(header_ns(odometry), _planar(odometry.pose.pose.position))
        if not self._outlet.heard:
            return
        if self._scene is not None:
            drawing = draw_world(self._scene, self._true_track.points, motion, dopplers)
        else:
            drawing = self._draw_body(motion, odometry, dopplers)
        markers = [*drawing.deletions(self._shown), *drawing.markers.values()]
        self._outlet.publish({"markers": markers})
        self._shown = list(drawing.markers)

    def _latest_dopplers(self) -> list[Any]:
        """A message per target, of the last two frames: the very last may not all be here yet."""
        self._doppler.newest()
        frames = list(dict.fromkeys(map(header_ns, self._doppler.messages)))[-2:]
        latest = {m.target_id: m for m in self._doppler.messages if header_ns(m) in frames}
        return [latest[target_id] for target_id in sorted(latest)]

    def _draw_body(self, motion: Any | None, odometry: Any | None, dopplers: list[Any]) -> Drawing:
        track, course = [], 0.0
        if odometry:
            pose = odometry.pose.pose
            to_body = cmath.rect(1.0, -2.0 * math.atan2(pose.orientation.z, pose.orientation.w))
            track = [(at - _planar(pose.position)) * to_body for at in self._odometry_track.points]
            course = cmath.phase(_planar(odometry.twist.twist.linear))
        return draw_body(
            motion.header.frame_id if motion else self.frame(self._settings.output.base_frame),
            track=track,
            motion=motion,
            course=course,
            dopplers=dopplers,
            frames=self._frames(),
            aod_from_los=self._settings.radio.aod_reference == "los",
        )

    def _frames(self) -> Frames | None:
        message = self._paths.newest()
        try:
            return decode_paths(message) if message else None
        except InputError:
            return None  # the fusion node counts and reports these


def _planar(vector: Any) -> complex:
    return complex(vector.x, vector.y)
