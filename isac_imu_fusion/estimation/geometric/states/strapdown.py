"""The transmitter's velocity and attitude, and the IMU's biases and scale errors."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import (
    MEAN,
    NOISE,
    SIGNAL,
    SIGNAL_CHANGE,
    ImuStep,
)
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import compose, place, rotation, skew
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    SCALE_ERRORS,
    TX_SIZE,
    VELOCITY,
)


def prior(variance: Floats, model: Model, scale_std: float, walk_scale: float) -> None:
    """The biases, which have walked for a moment, and the scale errors."""
    age = walk_scale * tuning.BIAS_AGE
    variance[GYRO_BIAS] = tuning.GYRO_BIAS_STD**2 + model.gyro_walk * age
    variance[ACCEL_BIAS] = tuning.ACCEL_BIAS_STD**2 + model.accel_walk * age
    if model.scale_errors_at != ABSENT:
        variance[model.scale_errors_at :][:SCALE_ERRORS] = scale_std**2


@kernel
def halfway(state: Floats, imu: ImuStep) -> Floats:
    """The attitude matrix in the middle of a step that begins with this state."""
    return rotation(state[ATTITUDE]) @ rotation(0.5 * imu.dt * (imu.gyro[MEAN] - state[GYRO_BIAS]))


@kernel
def acceleration(state: Floats, attitude: Floats, force: Floats) -> tuple[Floats, Floats]:
    """a = R (f - b_a) - g z in the level frame, and its Jacobian by the transmitter's states."""
    accel = attitude @ (force - state[ACCEL_BIAS])
    jacobian = np.zeros((3, TX_SIZE))
    place(jacobian, 0, ATTITUDE.start, -skew(accel))
    place(jacobian, 0, ACCEL_BIAS.start, -attitude)
    accel[2] -= GRAVITY
    return accel, jacobian


@kernel
def propagate(
    old: Floats, new: Floats, jacobian: Floats, imu: ImuStep, attitude: Floats
) -> tuple[Floats, Floats]:
    """v' = v + a dt and R' = R Exp((w - b_g) dt), with `attitude` the one halfway.

    Returns the change of the velocity, and its Jacobian.
    """
    accel, by_state = acceleration(old, attitude, imu.accel[MEAN])
    change, by_state = accel * imu.dt, by_state * imu.dt
    turned = compose(old[ATTITUDE], imu.gyro[MEAN] - old[GYRO_BIAS], imu.dt)
    for axis in range(3):
        new[VELOCITY.start + axis] += change[axis]
        new[ATTITUDE.start + axis] = turned[axis]
    place(jacobian, VELOCITY.start, 0, by_state)
    place(jacobian, ATTITUDE.start, GYRO_BIAS.start, -imu.dt * attitude)
    return change, by_state


@kernel
def follow_scale_errors(old: Floats, new: Floats, jacobian: Floats, at: int, imu: ImuStep) -> None:
    """b' = b + S dx: an error S of the scales and axes is a bias that follows the reading x."""
    for bias, reading in ((GYRO_BIAS.start, imu.gyro), (ACCEL_BIAS.start, imu.accel)):
        for axis in range(3):
            for other in range(3):
                new[bias + axis] += old[at] * reading[SIGNAL_CHANGE, other]
                jacobian[bias + axis, at] = reading[SIGNAL_CHANGE, other]
                at += 1


@kernel
def add_noise(
    noise: Floats,
    state: Floats,
    covariance: Floats,
    imu: ImuStep,
    model: Model,
    walk_scale: float,
) -> None:
    """The sensors' white noise and bias walks, and what the linearisation leaves out.

    An attitude error e turns the specific force f by e x f, and also by e x (e x f) / 2, which
    matters while the yaw or the tilt is vague.
    """
    attitude, at = rotation(state[ATTITUDE]), ATTITUDE.start
    force, tilt = attitude @ imu.accel[SIGNAL], covariance[at, at] + covariance[at + 1, at + 1]
    sideways = (force[0] ** 2 + force[1] ** 2) * covariance[at + 2, at + 2] ** 2
    scale = tuning.SECOND_ORDER_TIME * imu.dt
    for axis in range(3):
        velocity, turn = VELOCITY.start + axis, at + axis
        for sensor_axis in range(3):
            share = attitude[axis, sensor_axis] ** 2
            noise[velocity] += share * imu.accel[NOISE, sensor_axis]
            noise[turn] += share * imu.gyro[NOISE, sensor_axis]
        noise[velocity] += scale * ((force[2] * tilt) ** 2 if axis == 2 else sideways)
        noise[GYRO_BIAS.start + axis] += walk_scale * model.gyro_walk * imu.dt
        noise[ACCEL_BIAS.start + axis] += walk_scale * model.accel_walk * imu.dt
