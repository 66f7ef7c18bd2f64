"""The antenna: its lever arm, its boresight, and the offset of the IMU's clock from the radio's.

The strapdown runs on the IMU's stamps. If those are late by `lag`, which is minus the time offset,
the radio sees the body as it will be `lag` later, and the IMU's trends extrapolate to then.

The Jacobians by these states use the trends and not the step's own readings, and only those that
stand out from their errors. A reading's error is no real motion: on a straight course the radio
would take white noise as proof that the lever arm is zero, and a drifting bias for a long arm.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.readings import MEAN, NOISE, SLOPE, TREND, ImuStep
from isac_imu_fusion.estimation.geometric.so3 import cross, place, rotation, skew
from isac_imu_fusion.estimation.geometric.state import (
    ATTITUDE,
    BORESIGHT,
    GYRO_BIAS,
    LEVER_ARM,
    TIME_OFFSET,
    TX_SIZE,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.strapdown import acceleration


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
def motion(state: Floats, attitude: Floats, imu: ImuStep, ahead: float) -> Motion:
    """v_a = v + R (w x l) + lag a_a, at `ahead` seconds after the middle of the step."""
    lever, lag = state[LEVER_ARM], -state[TIME_OFFSET]
    rate, trend = imu.gyro[MEAN] - state[GYRO_BIAS], imu.gyro[TREND] - state[GYRO_BIAS]
    spin_up = cross(imu.gyro[SLOPE], lever)
    swing = attitude @ (spin_up + cross(trend, cross(trend, lever)))
    force = imu.accel[TREND] + (ahead + 0.5 * lag) * imu.accel[SLOPE]
    accel, by_state = acceleration(state, attitude, force)
    carried = attitude @ (cross(rate, lever) + ahead * spin_up) + lag * swing

    jacobian = lag * by_state
    place(jacobian, 0, ATTITUDE.start, -skew(carried))
    place(jacobian, 0, GYRO_BIAS.start, attitude @ skew(lever))
    clear = skew(_clear(trend + (ahead + lag) * imu.gyro[SLOPE], imu))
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
    rate = imu.gyro[TREND] - state[GYRO_BIAS]
    array = attitude @ rotation(state[BORESIGHT] - state[TIME_OFFSET] * rate) @ model.array_mount
    jacobian, level_rate = np.zeros((3, TX_SIZE)), attitude @ _clear(rate, imu)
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


@kernel
def _clear(rate: Floats, imu: ImuStep) -> Floats:
    """The rate, shrunk smoothly to zero where it does not stand out from the gyro's errors."""
    clear = np.empty(3)
    for axis in range(3):
        error = imu.rate_drift + imu.gyro[NOISE, axis] / (imu.dt * tuning.HINDSIGHT_TIME)
        clear[axis] = rate[axis] ** 3 / (rate[axis] ** 2 + tuning.CLEAR_RATIO * error)
    return clear
