"""Settings of the IMU."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from isac_imu_fusion.core.angles import ROUNDED_TURN
from isac_imu_fusion.core.declare import UNSET, Group, setting

_MEMS_WALKS, _PAPER_WALKS = (1e-4, 1e-3), (0.0316, 0.316)


class BiasWalks(NamedTuple):
    """In the units of the settings."""

    gyro: float
    accel: float


@dataclass(frozen=True)
class ImuSettings(Group):
    """The IMU's noise, in continuous-time units, and how it is mounted."""

    gyro_noise_density: float = setting(
        0.000316, "rad/s/sqrt(Hz)", "Gyro white noise.", low=0.0, high=1.0
    )
    accel_noise_density: float = setting(
        0.00316, "m/s^2/sqrt(Hz)", "Accelerometer white noise.", low=0.0, high=10.0
    )
    gyro_bias_walk: float = setting(
        UNSET,
        "rad/s^2/sqrt(Hz)",
        "Gyro bias random walk. Unset, it is the paper's 0.0316, from which geometric learns "
        "down to a MEMS unit's 0.0001. It also learns a larger one than it is given.",
        low=0.0,
        high=10.0,
    )
    accel_bias_walk: float = setting(
        UNSET,
        "m/s^3/sqrt(Hz)",
        "Accelerometer bias random walk; likewise, 0.316 and 0.001.",
        low=0.0,
        high=100.0,
    )
    mount_rpy: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "rad",
        "The sensor's pose in the body frame, as in URDF. While it is zero, TF supplies it.",
        low=-ROUNDED_TURN,
        high=ROUNDED_TURN,
    )
    time_offset: float = setting(
        0.0, "s", "Added to every IMU and magnetometer stamp.", low=-4e9, high=4e9
    )
    gyro_unit: str = setting(
        "rad/s", "", "The unit in which angular rates arrive.", choices=("rad/s", "deg/s")
    )
    accel_unit: str = setting(
        "m/s^2", "", "The unit in which accelerations arrive.", choices=("m/s^2", "g")
    )
    gravity_included: bool = setting(
        True, "", "Whether the accelerometer reads +g upwards at rest, as REP-145 asks."
    )
    use_covariance: bool = setting(
        True, "", "Whether a variance stated in a message replaces the configured white noise."
    )
    time_offset_std: float = setting(
        0.02, "s", "How far off imu.time_offset may be; the rest is estimated.", low=0.0, high=0.1
    )
    mount_xyz: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "m",
        "The sensor's place in the body frame. While it is zero, TF supplies it.",
        low=-100.0,
        high=100.0,
    )
    gyro_scale: tuple[float, float, float] = setting(
        (1.0, 1.0, 1.0),
        "",
        "Multiplies the gyro's x, y and z readings; -1 turns a sign.",
        low=-1e3,
        high=1e3,
    )
    accel_scale: tuple[float, float, float] = setting(
        (1.0, 1.0, 1.0),
        "",
        "Multiplies the accelerometer's readings; iOS needs -1 on all axes.",
        low=-1e3,
        high=1e3,
    )
    scale_std: float = setting(
        0.005,
        "",
        "How far off the scale of each axis may be, and the angle between any two in rad. These "
        "errors are estimated; 0 says that there are none.",
        low=0.0,
        high=0.1,
    )

    @property
    def least_walks(self) -> BiasWalks:
        """As stated, or else a MEMS unit's: for a filter that learns if they are larger."""
        return self._walks(*_MEMS_WALKS)

    @property
    def most_walks(self) -> BiasWalks:
        """As stated, or else the paper's: for whatever must allow for them without learning."""
        return self._walks(*_PAPER_WALKS)

    def _walks(self, gyro: float, accel: float) -> BiasWalks:
        return BiasWalks(
            gyro if math.isnan(self.gyro_bias_walk) else self.gyro_bias_walk,
            accel if math.isnan(self.accel_bias_walk) else self.accel_bias_walk,
        )
