"""Follows TF for the IMU's and the antenna's poses on the body."""

from __future__ import annotations

import time

from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.transforms import Pose, TransformTree
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox

_PATIENCE = 1.0  # s that the first estimate waits for a transform that may be on its way


class Mounts:
    """Reads /tf_static and, for as long as that leaves a sensor's frame unjoined, /tf too."""

    def __init__(self, node: SteppedNode, stream: FusionStream, base_frame: str) -> None:
        self._node, self._stream, self._base_frame = node, stream, base_frame
        static, moving = topics.TF_STATIC, topics.TF
        self._static = Inbox(node, static.name, static.type, depth=100, latched=True)
        self._moving = Inbox(node, moving.name, moving.type, depth=100, deferred=True)
        self._reads_moving = self._unjoined = False
        self._tree = TransformTree()
        self._imu_frame: str | None = None
        self._antenna_frame = ""
        self._imu_from_tf = needs_imu(stream.settings) and not any(stream.settings.imu.mount_rpy)
        self._deadline: float | None = None
        self.imu = "imu.mount_rpy"  # where each pose comes from
        self.antenna = "the settings, or estimated"
        self.doubt = ""  # why TF, though it is there, does not give the IMU's pose

    @property
    def awaited(self) -> bool:
        """Whether a pose may still be on its way; it would restart the filter."""
        return self._unjoined and time.monotonic() < (self._deadline or 0.0)

    def follow(self, imu_frame: str | None, antenna_frame: str | None) -> None:
        """Take new transforms, and the frames that new messages name; None if there are none."""
        named = (
            self._imu_frame if imu_frame is None else imu_frame,
            self._antenna_frame if antenna_frame is None else antenna_frame,
        )
        news = [self._tree.add(message) for message in self._static.take()]
        news += [self._tree.add(message, static=False) for message in self._moving.take()]
        if any(news) or named != (self._imu_frame, self._antenna_frame):
            self._imu_frame, self._antenna_frame = named
            if self._imu_frame is not None and needs_imu(self._stream.settings):
                self._apply(self._imu_frame)

    def _apply(self, imu_frame: str) -> None:
        tree, base = self._tree, self._base_frame
        self._stream.set_mounting(tree.mounting(imu_frame, self._antenna_frame, base))
        imu, antenna = tree.imu_pose(imu_frame, base), tree.antenna_pose(self._antenna_frame, base)
        sought = [] if self._is_base(imu_frame) else [imu]
        if self._antenna_frame and not self._is_base(self._antenna_frame):
            sought.append(antenna)
        self._unjoined = None in sought
        self._read_moving(any(pose is None or pose.topic == topics.TF.name for pose in sought))
        if self._unjoined and self._deadline is None and self._has_source():
            self._deadline = time.monotonic() + _PATIENCE
        if antenna:
            self.antenna = _describe(antenna)
        if self._imu_from_tf and not self._is_base(imu_frame):
            missing = f"no static transform from {base!r} to {imu_frame!r}"
            self.imu = _describe(imu) if imu else missing
            self.doubt = "" if imu else self._doubt(imu_frame)

    def _doubt(self, frame: str) -> str:
        remedy = "set imu.mount_rpy or output.base_frame"
        if self._tree.moves(frame, self._base_frame):
            return f"on /tf, the IMU's frame {frame!r} moves against {self._base_frame!r}; {remedy}"
        if frame and (self._static.received or self._tree.knows(frame)):
            return (
                f"TF does not join the IMU's frame {frame!r} to {self._base_frame!r}, so the IMU "
                f"is taken to be upright, facing forward; else {remedy}"
            )
        return ""

    def _is_base(self, frame: str) -> bool:
        """A namespace prefix may be missing on either name."""
        shorter, longer = sorted((f"/{frame.strip('/')}", f"/{self._base_frame}"), key=len)
        return longer.endswith(shorter)

    def _read_moving(self, wanted: bool) -> None:
        if wanted != self._reads_moving:
            self._reads_moving = wanted
            (self._moving.open if wanted else self._moving.close)()

    def _has_source(self) -> bool:
        own = [publisher.topic_name for publisher in self._node.publishers]
        names = (self._static.topic, self._moving.topic)
        return any(self._node.count_publishers(name) > own.count(name) for name in names)


def _describe(pose: Pose) -> str:
    rpy, xyz = (", ".join(f"{value:.4f}" for value in part) for part in (pose.rpy, pose.xyz))
    return f"{pose.topic}: rpy {rpy}; xyz {xyz}"
