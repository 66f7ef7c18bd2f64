"""Dead reckoning of the estimated twist, for `odom` and TF."""

from __future__ import annotations

import cmath
import math

import numpy as np

from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.messages.poses import planar_pose, pose_as_transform
from isac_imu_fusion.io.messages.results import UNMEASURED_VARIANCE
from isac_imu_fusion.io.messages.sensors import Fields, encode_header


class Odometer:
    """A planar pose that drifts but never jumps (REP-105), not even when the filter is reset.

    Successive twists share most of their error, so standard deviations are summed, not variances.
    That bounds the pose's uncertainty whatever the correlation.
    """

    def __init__(self, odom_frame: str, base_frame: str, longest_step: float) -> None:
        self._odom_frame, self._base_frame = odom_frame, base_frame
        self._longest_step = longest_step
        self._position = 0j
        self._yaw = self._position_std = self._yaw_std = 0.0
        self._last: tuple[int, complex, float] | None = None  # stamp, velocity, yaw rate

    def advance(self, stamped: Fields) -> Fields | None:
        """The Odometry message after a TwistWithCovarianceStamped; None without a yaw rate."""
        stamp, twist = stamped["header"]["stamp"], stamped["twist"]
        stamp_ns = stamp["sec"] * NS_PER_S + stamp["nanosec"]
        variance = twist["covariance"][::7]
        if variance[5] >= UNMEASURED_VARIANCE:
            return None
        linear, yaw_rate = twist["twist"]["linear"], twist["twist"]["angular"]["z"]
        velocity = complex(linear["x"], linear["y"])
        last_ns, last_velocity, last_yaw_rate = self._last or (stamp_ns, velocity, yaw_rate)
        self._last = (stamp_ns, velocity, yaw_rate)
        step = (stamp_ns - last_ns) / NS_PER_S
        if 0.0 < step <= self._longest_step:
            turn = 0.5 * (last_yaw_rate + yaw_rate) * step
            direction = cmath.rect(1.0, self._yaw + turn / 2)
            self._position += 0.5 * (last_velocity + velocity) * direction * step
            self._yaw += turn
            self._yaw_std = min(math.pi, self._yaw_std + math.sqrt(variance[5]) * step)
            speed_variance = sum(part for part in variance[:2] if part < UNMEASURED_VARIANCE)
            self._position_std += (math.sqrt(speed_variance) + abs(velocity) * self._yaw_std) * step
        elif step > 0.0:  # the motion across a long gap is unknown
            self._position_std += abs(last_velocity) * min(step, 3600.0)
            self._yaw_std = math.pi
        return {
            "header": encode_header(stamp_ns, self._odom_frame),
            "child_frame_id": self._base_frame,
            "pose": self._pose(),
            "twist": twist,
        }

    def _pose(self) -> Fields:
        variance = np.full(6, UNMEASURED_VARIANCE)
        variance[:2], variance[5] = self._position_std**2, self._yaw_std**2
        pose = planar_pose(self._position, self._yaw)
        return {"pose": pose, "covariance": np.diag(variance).ravel()}


def transform_of(odometry: Fields) -> Fields:
    """The /tf message that says the same as an Odometry message."""
    header, child = odometry["header"], odometry["child_frame_id"]
    return {"transforms": [pose_as_transform(header, child, odometry["pose"]["pose"])]}
