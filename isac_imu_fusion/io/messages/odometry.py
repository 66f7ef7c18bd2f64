"""Dead reckoning of the estimated twist, for `odom` and TF."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.io.messages.height import Height
from isac_imu_fusion.io.messages.poses import (
    Placement,
    encode_pose,
    pose_as_transform,
)
from isac_imu_fusion.io.messages.results import UNMEASURED_VARIANCE
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector, stamp_of

_OUT_OF_PLANE = [2, 3, 4]  # z, roll and pitch, among the six axes
_FORCED_VARIANCE = 1e-6  # of those in two dimensions, as in robot_localization


class Odometer:
    """A pose that drifts but never jumps (REP-105), not even when the filter is reset.

    Successive twists share most of their error, so standard deviations are summed, not variances.
    That bounds the pose's uncertainty whatever the correlation.
    """

    def __init__(
        self, odom_frame: str, base_frame: str, longest_step: float, *, two_d: bool = False
    ) -> None:
        self._odom_frame, self._base_frame = odom_frame, base_frame
        self._longest_step, self._two_d = longest_step, two_d
        self._position, self._orientation = np.zeros(2), np.eye(3)
        self._height = Height()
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
            moved = midway @ motion[:3]
            self._position = self._position + moved[:2]
            self._climb(step, moved / step, midway[2], twist["covariance"])
            self._orientation = midway @ half_turn
            self._yaw_std = min(math.pi, self._yaw_std + math.sqrt(variance[5]) * step)
            speed_std = math.sqrt(sum(v for v in variance[:3] if 0.0 < v < UNMEASURED_VARIANCE))
            self._position_std += (speed_std + math.hypot(*axes[:3]) * self._yaw_std) * step
        elif step > 0.0:  # the motion across a long gap is unknown
            self._position_std += math.hypot(*last_axes[:3]) * min(step, 3600.0)
            self._yaw_std = math.pi
        if self._two_d:
            motion_fields = self._in_plane(axes, twist["covariance"])
        else:
            planar = variance[2] >= UNMEASURED_VARIANCE
            others = [
                UNMEASURED_VARIANCE if planar else self._position_std**2,
                *self._tilt_variance,
            ]
            pose = self._pose(self._height.value, self._orientation, others)
            motion_fields = {"pose": pose, "twist": twist}
        header = encode_header(stamp_ns, self._odom_frame)
        return {"header": header, "child_frame_id": self._base_frame, **motion_fields}

    def _climb(self, step: float, velocity: Floats, up: Floats, covariance: Floats) -> None:
        """The rate of climb is as uncertain as the twist, and as the tilt times the speed."""
        east, north, rate = velocity.tolist()
        variance = float(up @ covariance.reshape(6, 6)[:3, :3] @ up)
        speed = math.hypot(east, north)
        variance += speed**2 * float(self._tilt_variance.max())
        self._height.advance(step, rate, math.sqrt(max(variance, 0.0)), speed)

    def _in_plane(self, axes: Floats, covariance: Floats) -> Fields:
        """The pose and the twist of a level frame that has the body's yaw."""
        yaw = math.atan2(self._orientation[1, 0], self._orientation[0, 0])
        level = orientations(np.array([0.0, 0.0, yaw]))
        projection = np.kron(np.eye(2), level.T @ self._orientation)
        projection[_OUT_OF_PLANE] = 0.0
        covariance = projection @ covariance.reshape(6, 6) @ projection.T
        covariance[_OUT_OF_PLANE, _OUT_OF_PLANE] = _FORCED_VARIANCE
        linear, angular = (encode_vector(*v) for v in (projection @ axes).reshape(2, 3).tolist())
        twist = {"twist": {"linear": linear, "angular": angular}, "covariance": covariance.ravel()}
        return {"pose": self._pose(0.0, level, [_FORCED_VARIANCE] * 3), "twist": twist}

    def _pose(self, height: float, orientation: Floats, out_of_plane: list[float]) -> Fields:
        spread = self._position_std**2
        variance = [spread, spread, *out_of_plane, self._yaw_std**2]
        pose = encode_pose(Placement(np.append(self._position, height), orientation))
        return {"pose": pose, "covariance": np.diag(variance).ravel()}


def transform_of(odometry: Fields) -> Fields:
    """The /tf message that says the same as an Odometry message."""
    header, child = odometry["header"], odometry["child_frame_id"]
    return {"transforms": [pose_as_transform(header, child, odometry["pose"]["pose"])]}
