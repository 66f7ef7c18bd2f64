"""Noise that the filter learns from its innovations, on top of what the settings state."""

import math

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning


@kernel
def note_nis(monitor: Floats, deviation: float) -> None:
    """Keep the running mean of squared innovations."""
    monitor[at.NIS] += 0.005 * (deviation**2 - monitor[at.NIS])


@kernel
def learn_aod_error(table: Floats, monitor: Floats, slot: int, deviation: float) -> None:
    """Follow the size of AoD innovations, and each track's run of them to one side."""
    bounded = min(max(deviation, -4.0), 4.0)
    scale = monitor[at.AOD_SCALE] * math.exp(0.01 * (bounded**2 - 1.3))
    monitor[at.AOD_SCALE] = min(max(scale, 1.0), 1e4)
    if slot >= 0:
        memory = tuning.DRIFT_MEMORY
        drift = memory * table[slot, at.AOD_DRIFT] + math.sqrt(1.0 - memory**2) * bounded
        table[slot, at.AOD_DRIFT] = drift


@kernel
def learn_jerk(table: Floats, slot: int, deviation: float) -> None:
    """Let a free track's Doppler be as lively as its phase innovations show it to be."""
    if table[slot, at.MODE] == at.FREE:
        factor = math.exp(tuning.JERK_GAIN * (min(deviation**2, 25.0) - 1.5))
        jerk = min(max(table[slot, at.JERK] * factor, tuning.MIN_JERK), tuning.MAX_JERK)
        table[slot, at.JERK] = jerk


@kernel
def learn_motion_noise(monitor: Floats, correction: Floats, expected: Floats, dt: float) -> None:
    """Add process noise where scatterers correct the motion by more than the IMU's noise explains.

    Corrections are summed over a window, since an unmodelled error pulls the same way for a while.
    """
    monitor[at.WINDOW_CORRECTION : at.WINDOW_EXPECTED] += correction
    monitor[at.WINDOW_EXPECTED : at.MONITOR_SIZE] += expected
    monitor[at.WINDOW_TIME] += dt
    window = monitor[at.WINDOW_TIME]
    if window < tuning.WINDOW:
        return
    for index in (at.FORWARD, at.YAW, at.GYRO_BIAS, at.ACCEL_BIAS):
        squared = monitor[at.WINDOW_CORRECTION + index] ** 2
        variance = monitor[at.WINDOW_EXPECTED + index]
        excess = max(min(squared, 50.0 * variance) - tuning.LEARN_DEAD * variance, 0.0)
        extra = monitor[at.EXTRA_NOISE + index] * math.exp(-window / tuning.LEARN_TIME)
        monitor[at.EXTRA_NOISE + index] = extra + tuning.LEARN_UP * min(excess / window, 50*extra + (1e-3, 0., 1e-5, 0., 1e-3, 1e-1)[index])
    monitor[at.WINDOW_CORRECTION : at.MONITOR_SIZE] = 0.0
    monitor[at.WINDOW_TIME] = 0.0
