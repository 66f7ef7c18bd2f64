"""The antenna: its lever arm, its boresight, and the offset of the IMU's clock from the radio's.

The strapdown runs on the IMU's stamps. If those are late by `lag`, which is minus the time offset,
the radio sees the body as it will be `lag` later, and the IMU's trends extrapolate to then.

The Jacobians by these states use only the motion that trends.py finds real.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import (
    BIAS,
    CHANGE,
    CLEAR,
    CLEAR_SLOPE,
    MEAN,
    NOISE,
    SIGNAL,
    SIGNAL_CHANGE,
    TREND,
    ImuStep,
)
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import cross, place, rotation, skew
from isac_imu_fusion.estimation.geometric.states.state import (
    ACCEL_BIAS,
    ATTITUDE,
    BORESIGHT,
    GYRO_BIAS,
    LEVER_ARM,
    TIME_OFFSET,
    TX_SIZE,
    VELOCITY,
)


class Motion(NamedTuple):
    """Of the antenna, in the level frame."""

    velocity: Floats
    jacobian: Floats  # [3, TX_SIZE], of the velocity
    swing: Floats  # the acceleration that the lever arm adds to the IMU's


def prior(state: Floats, variance: Floats, settings: Settings) -> None:
    """What is stated, or else an antenna at the IMU."""
    radio, imu = settings.radio, settings.imu
    lever = np.subtract(radio.antenna_xyz, imu.mount_xyz)
    unknown = tuning.VEHICLE_LEVER_STD if settings.platform == "vehicle" else tuning.LEVER_STD
    std = np.where(np.isnan(lever), unknown, tuning.STATED_LEVER_STD)
    state[LEVER_ARM] = np.nan_to_num(lever)
    variance[LEVER_ARM] = std**2 if math.isnan(radio.antenna_xyz_std) else radio.antenna_xyz_std**2
    variance[BORESIGHT] = np.square(np.multiply(tuning.BORESIGHT_SHARES, radio.antenna_rpy_std))
    state[BORESIGHT] = state[TIME_OFFSET] = 0.0
    variance[TIME_OFFSET] = imu.time_offset_std**2


@kernel
def note_estimates(state: Floats, imu: ImuStep) -> None:
    """Fill in the rows of a step's readings that need the filter's state."""
    change = rotation(state[ATTITUDE]) @ imu.accel[CHANGE]
    fading = math.exp(-imu.dt / tuning.ACCELERATION_TIME)
    for axis in range(3):
        for reading, bias in ((imu.gyro, GYRO_BIAS.start), (imu.accel, ACCEL_BIAS.start)):
            reading[BIAS, axis] = state[bias + axis]
            signal = reading[TREND, axis] - reading[BIAS, axis]
            reading[SIGNAL_CHANGE, axis] = signal - reading[SIGNAL, axis]
            reading[SIGNAL, axis] = signal
        rate, clear = imu.gyro[SIGNAL, axis], imu.gyro[CLEAR, axis] + imu.gyro[CHANGE, axis]
        imu.gyro[CLEAR, axis] = clear + (rate - clear) * imu.dt / tuning.RATE_TIME
        imu.accel[CLEAR, axis] = fading * imu.accel[CLEAR, axis] + change[axis]


@kernel
def motion(state: Floats, attitude: Floats, imu: ImuStep, ahead: float) -> Motion:
    """v_a = v + R (w x l) + lag a_a, at `ahead` seconds after the middle of the step."""
    lever, lag = state[LEVER_ARM], -state[TIME_OFFSET]
    rate, trend = imu.gyro[MEAN] - state[GYRO_BIAS], imu.gyro[CLEAR]
    spin_up = cross(imu.gyro[CLEAR_SLOPE], lever)
    swing = attitude @ (spin_up + cross(trend, cross(trend, lever)))
    accel = imu.accel[CLEAR] + (ahead + 0.5 * lag) * (attitude @ imu.accel[CLEAR_SLOPE])
    carried = attitude @ (cross(rate, lever) + ahead * spin_up) + lag * swing

    jacobian = np.zeros((3, TX_SIZE))
    place(jacobian, 0, ATTITUDE.start, -skew(carried))
    place(jacobian, 0, GYRO_BIAS.start, attitude @ skew(lever))
    clear = skew(trend + (ahead + lag) * imu.gyro[CLEAR_SLOPE])
    place(jacobian, 0, LEVER_ARM.start, attitude @ (clear + lag * (clear @ clear)))
    for axis in range(3):
        jacobian[axis, VELOCITY.start + axis] = 1.0
        jacobian[axis, TIME_OFFSET] = -accel[axis] - swing[axis]
    return Motion(state[VELOCITY] + carried + lag * accel, jacobian, swing)


@kernel
def array_attitude(
    state: Floats, attitude: Floats, imu: ImuStep, model: Model
) -> tuple[Floats, Floats]:
    """A = R Exp(b + w lag) M, from the array's frame to the level one, with M the stated mounting.

    Also returns the Jacobian of its error, about the level axes, by the transmitter's states.
    """
    rate = imu.gyro[CLEAR]
    array = attitude @ rotation(state[BORESIGHT] - state[TIME_OFFSET] * rate) @ model.array_mount
    jacobian, level_rate = np.zeros((3, TX_SIZE)), attitude @ rate
    place(jacobian, 0, BORESIGHT.start, attitude)
    for axis in range(3):
        jacobian[axis, ATTITUDE.start + axis] = 1.0
        jacobian[axis, TIME_OFFSET] = -level_rate[axis]
    return array, jacobian


@kernel
def add_noise(noise: Floats, dt: float) -> None:
    """A slow walk, so that a long time without turns cannot make the filter sure of anything."""
    for axis in range(3):
        noise[LEVER_ARM.start + axis] += tuning.LEVER_NOISE * dt
        noise[BORESIGHT.start + axis] += tuning.BORESIGHT_NOISE * dt
    noise[TIME_OFFSET] += tuning.TIME_OFFSET_NOISE * dt


@kernel
def displacement_noise(state: Floats, covariance: Floats, imu: ImuStep) -> float:
    """The variance of the antenna's displacement over a step, on each axis.

    It is the gyro's noise times the lever arm, and what the trends miss times the lever arm's
    uncertainty and times the lag.
    """
    lever = doubt = turn = missed_turn = missed_speed = 0.0
    for axis in range(3):
        at = LEVER_ARM.start + axis
        lever += state[at] ** 2
        doubt += covariance[at, at] / 3.0
        turn += imu.gyro[NOISE, axis] / 3.0
        missed_turn += ((imu.gyro[MEAN, axis] - imu.gyro[TREND, axis]) * imu.dt) ** 2 / 3.0
        missed_speed += ((imu.accel[MEAN, axis] - imu.accel[TREND, axis]) * imu.dt) ** 2 / 3.0
    lag = state[TIME_OFFSET] ** 2 + covariance[TIME_OFFSET, TIME_OFFSET]
    return float(lever * turn + doubt * missed_turn + lag * missed_speed)
