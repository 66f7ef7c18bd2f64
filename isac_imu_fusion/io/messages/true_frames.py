"""The simulated scene's TF tree: map -> rx, and map -> odom -> body -> IMU."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.messages.poses import Placement, placement_as_transform
from isac_imu_fusion.io.messages.sensors import Fields
from isac_imu_fusion.io.messages.topics import BASE_FRAME, IMU_FRAME, MAP_FRAME
from isac_imu_fusion.io.messages.transforms import encode_transform


class TrueFrames:
    """`odom` is level, at the transmitter's first place and yaw, where odometry begins too."""

    def __init__(self, first: Truth, frame: Callable[[str], str], body_frame: str) -> None:
        self._frame = frame
        self._body = frame(body_frame)
        self._rx = Placement(first.rx_xyz[0])
        level = orientations(np.array([0.0, 0.0, first.tx_yaw[0]]))
        self._odom = Placement(first.body_xyz[0], level)

    def static(self, mount_rpy: Sequence[float]) -> Fields:
        """The message for /tf_static."""
        frame = self._frame
        transforms = [
            placement_as_transform(0, MAP_FRAME, frame("rx"), self._rx),
            placement_as_transform(0, MAP_FRAME, frame("odom"), self._odom),
            encode_transform(0, frame(BASE_FRAME), frame(IMU_FRAME), rpy=mount_rpy),
        ]
        return {"transforms": transforms}

    def moving(self, truth: Truth) -> list[Fields]:
        """A message for /tf per row."""
        odom, map_in_odom = self._frame("odom"), self._odom.inverse()
        bodies = map(map_in_odom.compose, map(Placement, truth.body_xyz, truth.orientation))
        return [
            {"transforms": [placement_as_transform(stamp, odom, self._body, body)]}
            for stamp, body in zip(truth.stamp_ns.tolist(), bodies, strict=True)
        ]
