"""Dead reckoning of the estimated twist, for `odom` and TF."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.io.messages.poses import (
    Placement,
    encode_pose,
    pose_as_transform,
)
from isac_imu_fusion.io.messages.results import UNMEASURED_VARIANCE
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, stamp_of


class Odometer:
    """A pose that drifts but never jumps (REP-105), not even when the filter is reset.

    Successive twists share most of their error, so standard deviations are summed, not variances.
    That bounds the pose's uncertainty whatever the correlation.
    """

    def __init__(self, odom_frame: str, base_frame: str, longest_step: float) -> None:
        self._odom_frame, self._base_frame = odom_frame, base_frame
        self._longest_step = longest_step
        self._position, self._orientation = np.zeros(3), np.eye(3)
        self._position_std = self._yaw_std = 0.0
        self._tilt_variance = np.full(2, UNMEASURED_VARIANCE)
        self._last: tuple[int, Floats] | None = None  # a stamp, and the twist's six axes

    @property
    def begun(self) -> bool:
        """Whether a twist has been integrated."""
        return self._last is not None

    def level(self, up: Floats, tilt_variance: Floats) -> None:
        """Take roll and pitch from the filter, as the unit vertical in the body's axes."""
        if not self.begun:  # yaw begins at zero
            roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
            self._orientation = orientations(np.array([roll, pitch, 0.0]))
        else:
            x, y, z = (self._orientation @ up).tolist()
            sine = math.hypot(x, y)
            if sine > 0.0:
                least_turn = np.array([y, -x, 0.0]) * (math.atan2(sine, z) / sine)
                self._orientation = rotation(least_turn) @ self._orientation
        self._tilt_variance = tilt_variance

    def advance(self, stamped: Fields) -> Fields | None:
        """The Odometry message after a TwistWithCovarianceStamped; None without a yaw rate."""
        stamp_ns, twist = stamp_of(stamped), stamped["twist"]
        variance = twist["covariance"][::7].tolist()
        if variance[5] >= UNMEASURED_VARIANCE:
            return None
        parts = twist["twist"]
        axes = np.array([*parts["linear"].values(), *parts["angular"].values()])
        last_ns, last_axes = self._last or (stamp_ns, axes)
        self._last = (stamp_ns, axes)
        step = (stamp_ns - last_ns) / NS_PER_S
        if 0.0 < step <= self._longest_step:
            motion = 0.5 * step * (last_axes + axes)
            half_turn = rotation(0.5 * motion[3:])
            midway = self._orientation @ half_turn
            self._position = self._position + midway @ motion[:3]
            self._orientation = midway @ half_turn
            self._yaw_std = min(math.pi, self._yaw_std + math.sqrt(variance[5]) * step)
            speed_std = math.sqrt(sum(v for v in variance[:3] if 0.0 < v < UNMEASURED_VARIANCE))
            self._position_std += (speed_std + math.hypot(*axes[:3]) * self._yaw_std) * step
        elif step > 0.0:  # the motion across a long gap is unknown
            self._position_std += math.hypot(*last_axes[:3]) * min(step, 3600.0)
            self._yaw_std = math.pi
        return {
            "header": encode_header(stamp_ns, self._odom_frame),
            "child_frame_id": self._base_frame,
            "pose": self._pose(planar=variance[2] >= UNMEASURED_VARIANCE),
            "twist": twist,
        }

    def _pose(self, *, planar: bool) -> Fields:
        spread = self._position_std**2
        height = UNMEASURED_VARIANCE if planar else spread
        variance = [spread, spread, height, *self._tilt_variance, self._yaw_std**2]
        pose = encode_pose(Placement(self._position, self._orientation))
        return {"pose": pose, "covariance": np.diag(variance).ravel()}


def transform_of(odometry: Fields) -> Fields:
    """The /tf message that says the same as an Odometry message."""
    header, child = odometry["header"], odometry["child_frame_id"]
    return {"transforms": [pose_as_transform(header, child, odometry["pose"]["pose"])]}
