"""Noise that the filter learns from its innovations, on top of what the settings state."""

import math

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.geometry import track_start


@kernel
def note_nis(monitor: Floats, deviation: float) -> None:
    """Keep the running mean of squared innovations."""
    monitor[at.NIS] += 0.005 * (deviation**2 - monitor[at.NIS])


@kernel
def learn_aod_error(table: Floats, monitor: Floats, slot: int, deviation: float) -> None:
    """Follow the size of AoD innovations, and each track's run of them to one side."""
    bounded = min(max(deviation, -4.0), 4.0)
    excess = bounded**2 - 1.3
    if slot >= 0:
        memory = tuning.DRIFT_MEMORY
        drift = memory * table[slot, at.AOD_DRIFT] + math.sqrt(1.0 - memory**2) * bounded
        table[slot, at.AOD_DRIFT] = drift
        excess += max(drift**2 - 9.0, 0.0)  # errors that are more correlated than stated
    monitor[at.AOD_SCALE] = min(max(monitor[at.AOD_SCALE] * math.exp(0.01 * excess), 1.0), 1e4)


@kernel
def learn_jerk(table: Floats, slot: int, deviation: float) -> None:
    """Let a free track's Doppler be as lively as its phase innovations show it to be."""
    if table[slot, at.MODE] == at.FREE:
        factor = math.exp(tuning.JERK_GAIN * (min(deviation**2, 25.0) - tuning.JERK_LEVEL))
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
        excess = max(min(squared, 50.0 * variance) - tuning.LEARN_THRESHOLD * variance, 0.0)
        extra = monitor[at.EXTRA_NOISE + index] * math.exp(-window / tuning.LEARN_TIME)
        monitor[at.EXTRA_NOISE + index] = extra + tuning.LEARN_GAIN * excess / window
    monitor[at.WINDOW_CORRECTION : at.MONITOR_SIZE] = 0.0
    monitor[at.WINDOW_TIME] = 0.0


@kernel
def follow_agility(
    state: Floats, covariance: Floats, table: Floats, model: Floats, dt: float
) -> None:
    """A target that accelerates along its path is taken to do as much across it."""
    for slot in range(len(table)):
        if table[slot, at.MODE] == at.FREE:
            track = track_start(slot)
            rate, sweep_rate = track + at.DOPPLER_RATE, track + at.SWEEP_RATE
            proven = state[rate] ** 2 - tuning.AGILITY_PROOF * covariance[rate, rate]
            fading = table[slot, at.AGILITY] * math.exp(-dt / tuning.AGILITY_TIME)
            table[slot, at.AGILITY] = max(proven, fading)
            scale = (model[at.WAVELENGTH] * max(state[track + at.NEARNESS], 0.02)) ** 2
            surprise = table[slot, at.AGILITY] - fading
            covariance[sweep_rate, sweep_rate] += tuning.AGILITY_JUMP * scale * surprise
