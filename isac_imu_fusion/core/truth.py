"""The ground truth that estimates are compared with."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.attitudes import orientations, to_parent
from isac_imu_fusion.core.records import Series, fill_unknown, unknown

_LEVEL = (
    "tx_height",
    "tx_roll",
    "tx_pitch",
    "lateral_velocity",
    "vertical_velocity",
    "roll_rate",
    "pitch_rate",
    "rx_height",
)


@dataclass(frozen=True, eq=False)
class Truth(Series):
    """The simulated scene at each stamp. Positions are east and north in the map frame.

    The transmitter's pose and twist are those of its body's origin, where the IMU is. `speed` and
    `heading` are those of its antenna's horizontal velocity.
    """

    tx_position: Floats  # [stamp, 2]
    tx_yaw: Floats  # rad, of the body's x axis
    forward_velocity: Floats  # m/s; negative in reverse
    speed: Floats
    heading: Floats
    yaw_rate: Floats  # about the body's z axis
    gyro_bias: Floats  # about the body's z axis; NaN with a recorded IMU
    accel_bias: Floats  # along the body's x axis; NaN with a recorded IMU
    rx_position: Floats  # [stamp, 2]
    target_id: Ints  # [stamp, target]
    target_position: Floats  # [stamp, target, 2]
    target_velocity: Floats  # [stamp, target, 2]
    doppler: Floats  # [stamp, target]
    scatterer_id: Ints  # [stamp, scatterer]
    scatterer_position: Floats  # [stamp, scatterer, 2]; on a wall or the ground, the bounce
    scatterer_visible: Bools  # [stamp, scatterer]

    # Zero if left out, which is a flat scene. Heights are the map's z.
    tx_height: Floats = unknown()
    tx_roll: Floats = unknown()  # rad; with pitch and yaw, about fixed axes as in URDF
    tx_pitch: Floats = unknown()
    lateral_velocity: Floats = unknown()  # m/s along the body's y axis
    vertical_velocity: Floats = unknown()  # m/s along the body's z axis
    roll_rate: Floats = unknown()  # rad/s about the body's x axis
    pitch_rate: Floats = unknown()  # rad/s about the body's y axis
    rx_height: Floats = unknown()
    target_height: Floats = unknown()  # [stamp, target]
    target_climb: Floats = unknown()  # [stamp, target], m/s
    scatterer_height: Floats = unknown()  # [stamp, scatterer]
    antenna_xyz: Floats = unknown()  # [stamp, 3], m in the body frame

    # NaN if left out.
    boresight_rpy: Floats = unknown()  # [stamp, 3], rad: the array's orientation in the body frame
    imu_time_offset: Floats = unknown()  # s to add to the IMU's stamps
    gyro_biases: Floats = unknown()  # [stamp, 3], about the body's axes
    accel_biases: Floats = unknown()  # [stamp, 3]
    scatterer_image: Floats = unknown()  # [stamp, scatterer, 3]: the RX in a mirror; NaN at a point

    los_visible: Bools = unknown()  # true if left out

    def __post_init__(self) -> None:
        stamps, targets, scatterers = (
            len(self),
            self.target_id.shape[1:],
            self.scatterer_id.shape[1:],
        )
        flat: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(_LEVEL, ()),
            "target_height": targets,
            "target_climb": targets,
            "scatterer_height": scatterers,
            "antenna_xyz": (3,),
        }
        for name, shape in flat.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.zeros((stamps, *shape)))
        if self.los_visible is None:
            object.__setattr__(self, "los_visible", np.ones(stamps, np.bool_))
        fill_unknown(
            self,
            stamps,
            boresight_rpy=(3,),
            imu_time_offset=(),
            gyro_biases=(3,),
            accel_biases=(3,),
            scatterer_image=(*scatterers, 3),
        )

    @property
    def orientation(self) -> Floats:
        """[stamp, 3, 3], from the body frame to the map frame."""
        return orientations(np.stack((self.tx_roll, self.tx_pitch, self.tx_yaw), axis=1))

    @property
    def body_xyz(self) -> Floats:
        """[stamp, 3]: the body's origin in the map frame."""
        return _with_height(self.tx_position, self.tx_height)

    @property
    def body_rates(self) -> Floats:
        """[stamp, 3]: the angular velocity about the body's axes."""
        return np.stack((self.roll_rate, self.pitch_rate, self.yaw_rate), axis=1)

    @property
    def antenna_position(self) -> Floats:
        """[stamp, 3] in the map frame: p + R l, for the lever arm l."""
        if not self.antenna_xyz.any():  # a file may give positions without an attitude
            return self.body_xyz
        return self.body_xyz + to_parent(self.orientation, self.antenna_xyz)

    @property
    def antenna_velocity(self) -> Floats:
        """[stamp, 3] in the map frame: R (v + w x l)."""
        own = np.stack((self.forward_velocity, self.lateral_velocity, self.vertical_velocity), 1)
        return to_parent(self.orientation, own + np.cross(self.body_rates, self.antenna_xyz))

    @property
    def rx_xyz(self) -> Floats:
        """[stamp, 3] in the map frame."""
        return _with_height(self.rx_position, self.rx_height)

    @property
    def target_xyz(self) -> Floats:
        """[stamp, target, 3] in the map frame."""
        return _with_height(self.target_position, self.target_height)

    @property
    def target_velocity_xyz(self) -> Floats:
        """[stamp, target, 3] in the map frame."""
        return _with_height(self.target_velocity, self.target_climb)

    @property
    def scatterer_xyz(self) -> Floats:
        """[stamp, scatterer, 3] in the map frame."""
        return _with_height(self.scatterer_position, self.scatterer_height)

    @property
    def scatterer_source(self) -> Floats:
        """[stamp, scatterer, 3]: the fixed point that a path aims at, or the RX's mirror image."""
        return np.where(np.isnan(self.scatterer_image), self.scatterer_xyz, self.scatterer_image)

    @property
    def rx_range(self) -> Floats:
        """[stamp]: the horizontal distance from the antenna."""
        return _length(self._to_rx)

    @property
    def target_range(self) -> Floats:
        """[stamp, target]: the horizontal distance from the antenna."""
        return _length(self._to_targets)

    @property
    def target_bearing(self) -> Floats:
        """[stamp, target]: counter-clockwise from the horizontal TX->RX direction."""
        return wrap(_angle(self._to_targets) - _angle(self._to_rx)[:, None])

    @property
    def target_speed(self) -> Floats:
        """[stamp, target]: horizontal, over the ground."""
        return _length(self.target_velocity)

    @property
    def target_course(self) -> Floats:
        """[stamp, target]: the velocity's angle from the horizontal TX->RX direction."""
        return wrap(_angle(self.target_velocity) - _angle(self._to_rx)[:, None])

    @property
    def _to_rx(self) -> Floats:
        return self.rx_position - self.antenna_position[:, :2]

    @property
    def _to_targets(self) -> Floats:
        return self.target_position - self.antenna_position[:, None, :2]


def _with_height(pairs: Floats, heights: Floats) -> Floats:
    return np.concatenate((pairs, heights[..., None]), axis=-1)


def _length(pairs: Floats) -> Floats:
    return np.asarray(np.hypot(pairs[..., 0], pairs[..., 1]), np.float64)


def _angle(pairs: Floats) -> Floats:
    return np.asarray(np.arctan2(pairs[..., 1], pairs[..., 0]), np.float64)
