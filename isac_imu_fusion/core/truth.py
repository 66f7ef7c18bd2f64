"""The ground truth that estimates are compared with."""

from __future__ import annotations

from dataclasses import dataclass

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.records import Series


@dataclass(frozen=True, eq=False)
class Truth(Series):
    """The simulated scene at each stamp. Positions are east and north in the map frame."""

    tx_position: Floats  # [stamp, 2]
    tx_yaw: Floats  # rad, of the body's x axis
    forward_velocity: Floats  # m/s; negative in reverse
    speed: Floats
    heading: Floats
    yaw_rate: Floats
    gyro_bias: Floats  # about the body's z axis; NaN with a recorded IMU
    accel_bias: Floats  # along the body's x axis; NaN with a recorded IMU
    rx_position: Floats  # [stamp, 2]
    target_id: Ints  # [stamp, target]
    target_position: Floats  # [stamp, target, 2]
    target_velocity: Floats  # [stamp, target, 2]
    doppler: Floats  # [stamp, target]
    scatterer_id: Ints  # [stamp, scatterer]
    scatterer_position: Floats  # [stamp, scatterer, 2]
    scatterer_visible: Bools  # [stamp, scatterer]
