"""The paper's EKF as one would write it with FilterPy: the yardstick for speed."""

from __future__ import annotations

import time

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.interface import BodyImu, Fix
from isac_imu_fusion.estimation.paper.dead_reckoning import DeadReckoning
from isac_imu_fusion.estimation.paper.steps import Differencer


def filterpy_reference(
    settings: Settings, fix: Fix, frames: Frames, imu: BodyImu
) -> tuple[Floats, float]:
    """One target's Doppler at each frame, and the processor time that the filter took.

    Forming the measurements is not timed here, though it is in our own estimator's figure.
    """
    from filterpy.kalman import ExtendedKalmanFilter

    reckoning = DeadReckoning(settings.imu, fix)
    reckoning.add(imu)
    speed, heading = reckoning.at(frames.stamp_ns)
    steps = Differencer(settings.radio).steps(frames, heading.value)
    wavelength, tuning = settings.radio.wavelength, settings.reference
    walks = np.diag([tuning.doppler_walk, tuning.speed_walk, tuning.heading_walk]) ** 2

    def model(x: Floats, aod: Floats, is_target: Floats, scale: float) -> Floats:
        own = x[1] / wavelength * (np.cos(aod - x[2]) - np.cos(x[2]))
        return np.concatenate(([x[1], x[2]], scale * (is_target * x[0] + own)))

    def jacobian(x: Floats, aod: Floats, is_target: Floats, scale: float) -> Floats:
        slopes = np.zeros((2 + len(aod), 3))
        slopes[0, 1] = slopes[1, 2] = 1.0
        slopes[2:, 0] = scale * is_target
        slopes[2:, 1] = scale / wavelength * (np.cos(aod - x[2]) - np.cos(x[2]))
        slopes[2:, 2] = scale / wavelength * x[1] * (np.sin(aod - x[2]) + np.sin(x[2]))
        return slopes

    def residual(measured: Floats, predicted: Floats) -> Floats:
        difference = measured - predicted
        difference[1:] = wrap(difference[1:])
        return difference

    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=5)
    ekf.x = np.array([0.0, fix.speed, fix.heading])
    prior = 2.0 * settings.target.max_speed / wavelength
    ekf.P = np.diag([prior, fix.speed_std, fix.heading_std]) ** 2
    doppler, usable = np.empty(len(frames)), ~np.isnan(steps.step)
    began = time.process_time()
    for k, interval in enumerate(steps.interval):
        rows = steps.offsets[k] + np.flatnonzero(usable[steps.offsets[k] : steps.offsets[k + 1]])
        noise = np.diag([speed.variance[k], heading.variance[k], *steps.variance[rows]])
        noise[2:, 2:] += steps.los_variance[k]
        measured = np.array([speed.value[k], heading.value[k], *steps.step[rows]])
        given = steps.aod[rows], steps.is_target[rows], TAU * interval
        ekf.Q, ekf.dim_z = walks * interval, len(measured)
        ekf.predict()
        ekf.update(measured, jacobian, model, noise, given, given, residual)
        doppler[k] = ekf.x[0]
    return doppler, time.process_time() - began
