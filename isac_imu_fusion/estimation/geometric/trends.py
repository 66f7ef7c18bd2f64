"""The IMU's readings without their noise, for the lever arm and the time offset.

A step first gets trends that earlier steps predict. Those still hold earlier noise, and a delay of
the IMU would cancel some of what that noise did to the strapdown, so they bias the time offset by
tens of milliseconds. A fit that is centred on the step does not, and replaces them in hindsight.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.readings import MEAN, SLOPE, TREND
from isac_imu_fusion.estimation.geometric.so3 import compose, rotation

# Columns of the memory, a ring of recent steps. The gyro alone gives the attitude.
_TIME, _DT, _ATTITUDE, _RATE, _FORCE, _COLUMNS = 0, 1, 2, 5, 8, 11


def new_memory() -> Floats:
    """Room for a step, and for those on both sides of it."""
    return np.zeros((2 * tuning.HINDSIGHT_STEPS + 1, _COLUMNS))


@kernel
def follow(dt: float, gyro: Floats, last_gyro: Floats, accel: Floats, last_accel: Floats) -> None:
    """Advance a critically damped alpha-beta filter on each axis.

    The specific force is followed in axes that the gyro holds still, since gravity turns in the
    body's as fast as the body does.
    """
    decay = math.exp(-dt / tuning.TREND_TIME)
    for reading, last in ((gyro, last_gyro), (accel, last_accel)):
        for axis in range(3):
            if math.isnan(last[TREND, axis]):
                reading[TREND, axis], reading[SLOPE, axis] = reading[MEAN, axis], 0.0
                continue
            surprise = last[MEAN, axis] - last[TREND, axis]
            reading[SLOPE, axis] += (1.0 - decay) ** 2 / dt * surprise
            reading[TREND, axis] += (1.0 - decay**2) * surprise + reading[SLOPE, axis] * dt
    turn = rotation(0.5 * dt * (gyro[MEAN] + last_gyro[MEAN]))
    for row in (TREND, SLOPE):
        turned = accel[row] @ turn
        for axis in range(3):
            accel[row, axis] = turned[axis]


@kernel
def remember(memory: Floats, steps: int, dt: float, gyro: Floats, accel: Floats) -> None:
    """Store a step after so many others, at its middle, with the force in axes held still."""
    last, entry = memory[(steps - 1) % len(memory)], memory[steps % len(memory)]
    turn = 0.5 * (last[_DT] * last[_RATE:_FORCE] + dt * gyro[MEAN])
    entry[_TIME], entry[_DT] = last[_TIME] + 0.5 * (last[_DT] + dt), dt
    entry[_ATTITUDE], entry[_ATTITUDE + 1], entry[_ATTITUDE + 2] = compose(
        last[_ATTITUDE:_RATE], turn, 1.0
    )
    force = rotation(entry[_ATTITUDE:_RATE]) @ accel[MEAN]
    for axis in range(3):
        entry[_RATE + axis], entry[_FORCE + axis] = gyro[MEAN, axis], force[axis]


@kernel
def refine(memory: Floats, steps: int, gyro: Floats, accel: Floats) -> None:
    """Give the step in the middle of the memory the value and slope of a weighted parabola."""
    middle = memory[(steps - 1 - tuning.HINDSIGHT_STEPS) % len(memory)]
    reach = max(tuning.HINDSIGHT_TIME, 2.5 * middle[_DT])
    powers, weighted = np.empty((len(memory), 3)), np.empty((3, len(memory)))
    for row in range(len(memory)):
        time = min(max((memory[row, _TIME] - middle[_TIME]) / reach, -1.0), 1.0)
        weight = memory[row, _DT] / reach * (1.0 - time * time) ** 2
        for power in range(3):
            powers[row, power], weighted[power, row] = time**power, weight * time**power
    fit = np.linalg.inv(weighted @ powers + 1e-9 * np.eye(3)) @ (weighted @ memory)
    attitude = rotation(middle[_ATTITUDE:_RATE])
    for row, power, scale in ((TREND, 0, 1.0), (SLOPE, 1, 1.0 / reach)):
        for axis in range(3):
            gyro[row, axis], accel[row, axis] = scale * fit[power, _RATE + axis], 0.0
            for other in range(3):
                accel[row, axis] += scale * fit[power, _FORCE + other] * attitude[other, axis]
