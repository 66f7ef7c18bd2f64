"""The transmitter's velocity and attitude, and the IMU's biases."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.readings import MEAN, NOISE, TREND, ImuStep
from isac_imu_fusion.estimation.geometric.so3 import compose, place, rotation, skew
from isac_imu_fusion.estimation.geometric.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    TX_SIZE,
    VELOCITY,
)


def prior(state: Floats, variance: Floats, model: Model, up: Floats, age: float) -> None:
    """Set the tilt and the biases, which have walked for `age` seconds.

    `up` is the mean specific force in the body frame. A vehicle is taken to be level unless that
    plainly says otherwise, because its own acceleration would tilt the estimate further.
    """
    axis = np.array([up[1], -up[0], 0.0])
    tilt = math.atan2(math.hypot(up[0], up[1]), up[2])
    if model.vehicle and tilt < tuning.MAX_VEHICLE_TILT:
        variance[ATTITUDE] = tuning.VEHICLE_TILT_STD**2
    else:
        state[ATTITUDE] = tilt * (axis / np.linalg.norm(axis) if axis.any() else np.eye(3)[0])
        variance[ATTITUDE] = tuning.TILT_STD**2
    variance[GYRO_BIAS] = tuning.GYRO_BIAS_STD**2 + model.gyro_walk * age
    variance[ACCEL_BIAS] = tuning.ACCEL_BIAS_STD**2 + model.accel_walk * age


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
def add_noise(noise: Floats, state: Floats, covariance: Floats, imu: ImuStep, model: Model) -> None:
    """The sensors' white noise and bias walks, and what the linearisation leaves out.

    An attitude error e turns the specific force f by e x f, and also by e x (e x f) / 2, which
    matters while the yaw or the tilt is vague.
    """
    attitude, at = rotation(state[ATTITUDE]), ATTITUDE.start
    force = attitude @ (imu.accel[TREND] - state[ACCEL_BIAS])
    tilt, yaw = covariance[at, at] + covariance[at + 1, at + 1], covariance[at + 2, at + 2]
    sideways = (force[0] ** 2 + force[1] ** 2) * yaw * yaw
    upright = force[2] ** 2 * tilt
    scale = tuning.SECOND_ORDER_TIME * imu.dt
    for axis in range(3):
        velocity, turn = VELOCITY.start + axis, at + axis
        for sensor_axis in range(3):
            share = attitude[axis, sensor_axis] ** 2
            noise[velocity] += share * imu.accel[NOISE, sensor_axis]
            noise[turn] += share * imu.gyro[NOISE, sensor_axis]
        noise[velocity] += scale * (upright * tilt if axis == 2 else sideways)
        noise[turn] += tuning.ATTITUDE_NOISE * imu.dt
        noise[GYRO_BIAS.start + axis] += (model.gyro_walk + tuning.GYRO_BIAS_NOISE) * imu.dt
        noise[ACCEL_BIAS.start + axis] += (model.accel_walk + tuning.ACCEL_BIAS_NOISE) * imu.dt
