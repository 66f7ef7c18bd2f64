"""The settings, in the form that the kernels take."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.radio_settings import ARRAY_HARMONICS
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.states import state


class Model(NamedTuple):
    """What is stated of the radio, the IMU and the platform, and the blocks that this calls for."""

    wavelength: float  # m
    los_phase_std: float  # rad
    azimuth_std: float  # rad, of one report
    elevation_std: float
    delay_std: float  # m
    correlation_time: float  # s, of the angles' noise; 0 if it is white
    from_body: bool  # azimuths count from the array's x axis, and not from the LoS
    gate: float  # squared standard deviations
    length_walk: float  # m^2/s
    gyro_walk: float  # (rad/s)^2/s
    accel_walk: float  # (m/s^2)^2/s
    max_rate: float  # m/s, the fastest change of a path's length that a target can cause
    timeout: float  # s for which an unseen target is kept
    vehicle: bool
    array_mount: Floats  # [3, 3], from the array's frame to the body's, as stated
    imu_position: Floats  # [3], m, in the body frame
    harmonics: Floats  # [2, 2 ARRAY_HARMONICS], rad: the array's stated errors
    # Where the optional blocks start, or ABSENT: in the state vector, and then within a path.
    scale_errors_at: int
    harmonics_at: int
    gnss_at: int
    wheels_at: int
    paths_at: int
    offsets_at: int
    correlated_at: int
    motion_at: int

    @classmethod
    def of(cls, settings: Settings) -> Model:
        """The model that the settings describe."""
        radio, imu = settings.radio, settings.imu
        elevation_std = radio.aod_std if math.isnan(radio.elevation_std) else radio.elevation_std
        device, path = state.Block(state.TX_SIZE), state.Block(state.PATH_SIZE)
        return cls(
            wavelength=radio.wavelength,
            los_phase_std=float(radio.los_phase_std),
            azimuth_std=max(radio.aod_std, tuning.MIN_ANGLE_STD),
            elevation_std=max(elevation_std, tuning.MIN_ANGLE_STD),
            delay_std=radio.delay_std * SPEED_OF_LIGHT,
            correlation_time=float(radio.aod_correlation_time),
            from_body=radio.aod_reference == "body",
            gate=float(settings.geometric.gate) ** 2,
            length_walk=(settings.geometric.phase_walk * radio.wavelength / math.tau) ** 2,
            gyro_walk=float(imu.least_walks.gyro) ** 2,
            accel_walk=float(imu.least_walks.accel) ** 2,
            max_rate=2.0 * settings.target.max_speed,
            timeout=float(settings.target.timeout),
            vehicle=settings.platform == "vehicle",
            array_mount=orientations(np.array(radio.antenna_rpy, np.float64)),
            imu_position=np.array(imu.mount_xyz, np.float64),
            harmonics=np.array([radio.aod_harmonics, radio.elevation_harmonics], np.float64),
            scale_errors_at=device.optional(state.SCALE_ERRORS, wanted=imu.scale_std > 0.0),
            harmonics_at=device.optional(4 * ARRAY_HARMONICS, wanted=radio.aod_bias_std > 0.0),
            gnss_at=device.optional(state.GNSS_SIZE, wanted=settings.aiding.gnss),
            wheels_at=device.optional(state.WHEELS_SIZE, wanted=settings.aiding.wheels),
            paths_at=device.size,
            offsets_at=path.optional(2, wanted=radio.aod_bias_std > 0.0),
            correlated_at=path.optional(2, wanted=radio.aod_correlation_time > 0.0),
            motion_at=path.size,
        )
