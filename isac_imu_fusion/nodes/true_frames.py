"""The simulated scene's TF tree: map -> rx, and map -> odom -> body -> IMU."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from isac_imu_fusion.core.estimates import Truth
from isac_imu_fusion.io.messages import Fields
from isac_imu_fusion.io.topics import BASE_FRAME, IMU_FRAME, MAP_FRAME
from isac_imu_fusion.io.transforms import encode_transform


class TrueFrames:
    """`odom` is the transmitter's first pose, which is where the fusion node's odometry begins."""

    def __init__(self, first: Truth, frame: Callable[[str], str], body_frame: str) -> None:
        self._frame = frame
        self._body = frame(body_frame)
        self._x, self._y = first.tx_position[0].tolist()
        self._yaw = float(first.tx_yaw[0])
        self._rx = first.rx_position[0].tolist()

    def static(self, mount_rpy: Sequence[float]) -> Fields:
        """The message for /tf_static."""
        frame, origin = self._frame, (self._x, self._y, 0.0)
        transforms = [
            encode_transform(0, MAP_FRAME, frame("rx"), xyz=(*self._rx, 0.0)),
            encode_transform(0, MAP_FRAME, frame("odom"), xyz=origin, rpy=(0.0, 0.0, self._yaw)),
            encode_transform(0, frame(BASE_FRAME), frame(IMU_FRAME), rpy=mount_rpy),
        ]
        return {"transforms": transforms}

    def moving(self, truth: Truth) -> list[Fields]:
        """A message for /tf per row."""
        cos, sin = math.cos(self._yaw), math.sin(self._yaw)
        messages = []
        columns = (truth.stamp_ns.tolist(), truth.tx_position.tolist(), truth.tx_yaw.tolist())
        for stamp, (x, y), yaw in zip(*columns, strict=True):
            east, north = x - self._x, y - self._y
            xyz = (cos * east + sin * north, cos * north - sin * east, 0.0)
            pose = encode_transform(
                stamp, self._frame("odom"), self._body, xyz=xyz, rpy=(0.0, 0.0, yaw - self._yaw)
            )
            messages.append({"transforms": [pose]})
        return messages
