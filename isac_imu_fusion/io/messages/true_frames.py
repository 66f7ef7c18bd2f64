"""The simulated scene's TF tree: map -> rx, and map -> odom -> body -> IMU."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Sequence

from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.messages.poses import planar_transform
from isac_imu_fusion.io.messages.sensors import Fields
from isac_imu_fusion.io.messages.topics import BASE_FRAME, IMU_FRAME, MAP_FRAME
from isac_imu_fusion.io.messages.transforms import encode_transform


class TrueFrames:
    """`odom` is the transmitter's first pose, which is where the fusion node's odometry begins."""

    def __init__(self, first: Truth, frame: Callable[[str], str], body_frame: str) -> None:
        self._frame = frame
        self._body = frame(body_frame)
        self._origin, self._rx = complex(*first.tx_position[0]), complex(*first.rx_position[0])
        self._yaw = float(first.tx_yaw[0])

    def static(self, mount_rpy: Sequence[float]) -> Fields:
        """The message for /tf_static."""
        frame = self._frame
        transforms = [
            planar_transform(0, MAP_FRAME, frame("rx"), self._rx),
            planar_transform(0, MAP_FRAME, frame("odom"), self._origin, self._yaw),
            encode_transform(0, frame(BASE_FRAME), frame(IMU_FRAME), rpy=mount_rpy),
        ]
        return {"transforms": transforms}

    def moving(self, truth: Truth) -> list[Fields]:
        """A message for /tf per row."""
        odom, to_odom = self._frame("odom"), cmath.rect(1.0, -self._yaw)
        positions = [(complex(*xy) - self._origin) * to_odom for xy in truth.tx_position.tolist()]
        yaws = (truth.tx_yaw - self._yaw).tolist()
        return [
            {"transforms": [planar_transform(stamp, odom, self._body, position, yaw)]}
            for stamp, position, yaw in zip(truth.stamp_ns.tolist(), positions, yaws, strict=True)
        ]
