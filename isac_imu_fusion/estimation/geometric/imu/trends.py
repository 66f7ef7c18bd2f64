"""The IMU's readings without their noise, for the lever arm and the time offset.

These two act through the changes of the rate and of the acceleration. Noise and a walking bias
change the readings too, and are no real motion: the radio sees none of it, and the filter would
choose whatever lever arm and offset best cancel it. So a change counts only as far as its recent
power stands out from theirs.
"""

from __future__ import annotations

import math

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import (
    BIAS,
    CHANGE,
    CLEAR_SLOPE,
    ELAPSED,
    LASTING,
    MEAN,
    NOISE,
    POWER,
    SLOPE,
    TREND,
)
from isac_imu_fusion.estimation.geometric.so3 import rotation


@kernel
def follow(reading: Floats, last: Floats, walk: float, dt: float) -> None:
    """Advance a critically damped alpha-beta filter on each axis, with the last step's means.

    With the time constant T, white noise q and a bias walk w give its slope the variance
    (w + q / T^2) / 4 T.
    """
    decay, gain = math.exp(-dt / tuning.TREND_TIME), min(dt / tuning.CLARITY_TIME, 1.0)
    for axis in range(3):
        if math.isnan(last[TREND, axis]):
            reading[TREND, axis] = reading[MEAN, axis]
            continue
        surprise = last[MEAN, axis] - last[TREND, axis]
        reading[SLOPE, axis] += (1.0 - decay) ** 2 / dt * surprise
        change = (1.0 - decay**2) * surprise + reading[SLOPE, axis] * dt
        reading[TREND, axis] += change
        white = reading[NOISE, axis] / dt
        error = 0.25 * (walk + white / tuning.TREND_TIME**2) / tuning.TREND_TIME + 1e-12
        reading[POWER, axis] += gain * (reading[SLOPE, axis] ** 2 / error - reading[POWER, axis])
        clarity = min(max(reading[POWER, axis] / tuning.CLEAR_RATIO - 1.0, 0.0), 1.0)
        reading[CHANGE, axis] = clarity * change
        reading[CLEAR_SLOPE, axis] = clarity * reading[SLOPE, axis]


@kernel
def follow_both(
    gyro: Floats,
    last_gyro: Floats,
    accel: Floats,
    last_accel: Floats,
    walks: tuple[float, float],
    dt: float,
) -> None:
    """The specific force is followed in axes that the gyro holds still, as gravity does."""
    follow(gyro, last_gyro, walks[0], dt)
    follow(accel, last_accel, walks[1], dt)
    turn = rotation(dt * (0.5 * (gyro[MEAN] + last_gyro[MEAN]) - last_gyro[BIAS]))
    for axis in range(3):
        accel[ELAPSED, axis] = elapsed = min(accel[ELAPSED, axis] + dt, tuning.LEVELLING_TIME)
        accel[LASTING, axis] += (accel[MEAN, axis] - accel[LASTING, axis]) * dt / elapsed
    for row in (TREND, SLOPE, CHANGE, CLEAR_SLOPE, LASTING):
        turned = accel[row] @ turn
        for axis in range(3):
            accel[row, axis] = turned[axis]
