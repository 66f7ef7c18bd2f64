"""The settings, in the form that the kernels take."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.estimation.geometric import tuning


class Model(NamedTuple):
    """What is stated of the radio, the IMU and the platform."""

    wavelength: float  # m
    los_phase_std: float  # rad
    azimuth_std: float  # rad, of one report
    elevation_std: float
    delay_std: float  # m
    correlation_time: float  # s, of the angles' errors; 0 if they are white
    from_body: bool  # azimuths count from the array's x axis, and not from the LoS
    gate: float  # squared standard deviations
    length_walk: float  # m^2/s
    gyro_walk: float  # (rad/s)^2/s
    accel_walk: float  # (m/s^2)^2/s
    max_rate: float  # m/s, the fastest change of a path's length that a target can cause
    vehicle: bool
    array_mount: Floats  # [3, 3], from the array's frame to the body's, as stated
    imu_position: Floats  # [3], m, in the body frame

    @classmethod
    def of(cls, settings: Settings) -> Model:
        """The model that the settings describe."""
        radio, imu = settings.radio, settings.imu
        elevation_std = radio.aod_std if math.isnan(radio.elevation_std) else radio.elevation_std
        margin = tuning.CORRELATED_ANGLE_MARGIN if radio.aod_correlation_time else 1.0
        return cls(
            wavelength=radio.wavelength,
            los_phase_std=float(radio.los_phase_std),
            azimuth_std=margin * max(radio.aod_std, tuning.MIN_ANGLE_STD),
            elevation_std=margin * max(elevation_std, tuning.MIN_ANGLE_STD),
            delay_std=radio.delay_std * SPEED_OF_LIGHT,
            correlation_time=float(radio.aod_correlation_time),
            from_body=radio.aod_reference == "body",
            gate=float(settings.geometric.gate) ** 2,
            length_walk=(settings.geometric.phase_walk * radio.wavelength / math.tau) ** 2,
            gyro_walk=float(imu.gyro_bias_walk) ** 2,
            accel_walk=float(imu.accel_bias_walk) ** 2,
            max_rate=2.0 * settings.target.max_speed,
            vehicle=settings.platform == "vehicle",
            array_mount=orientations(np.array(radio.antenna_rpy, np.float64)),
            imu_position=np.array(imu.mount_xyz, np.float64),
        )
