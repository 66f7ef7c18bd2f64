"""What the radio can measure of each path, with its Jacobian."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import MEAN, ImuStep
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import add_columns, cross, dot, place, rotation, skew
from isac_imu_fusion.estimation.geometric.states import angle_errors, antenna, strapdown
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ATTITUDE,
    DIRECTION,
    GYRO_BIAS,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_ACCEL,
    LENGTH_RATE,
    POINT_VELOCITY,
    TX_SIZE,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.records import Records

# The whole length, its rate and its acceleration; the angles as the array reports them.
PATH_LENGTH, PATH_RATE, PATH_ACCEL, AZIMUTH, ELEVATION, OBSERVABLES = range(6)


@kernel
def observe(
    state: Floats, tracks: Records, imu: ImuStep, model: Model
) -> tuple[Floats, Floats, Floats]:
    """At a step's end: the [slot, observable] values, their Jacobians, and the angles' rates."""
    count, size, attitude = len(tracks), len(state), rotation(state[ATTITUDE])
    moving = antenna.motion(state, attitude, imu, 0.5 * imu.dt)
    rate = imu.gyro[MEAN] - state[GYRO_BIAS]
    halfway = attitude @ rotation(-0.5 * imu.dt * rate)
    accel, accel_by_tx = strapdown.acceleration(state, halfway, imu.accel[MEAN])
    array, array_by_tx = antenna.array_attitude(state, attitude, imu, model)
    velocity, accel, spin = moving.velocity, accel + moving.swing, attitude @ rate

    # Each path depends on the transmitter through its velocity, acceleration and array attitude.
    through = np.zeros((9, TX_SIZE))
    place(through, 0, 0, moving.jacobian)
    place(through, 3, 0, accel_by_tx)
    place(through, 6, 0, array_by_tx)
    values, rates = np.zeros((count, OBSERVABLES)), np.zeros((count, OBSERVABLES))
    jacobian, by_through = np.zeros((count, OBSERVABLES, size)), np.zeros((count, OBSERVABLES, 9))
    for slot in range(count):
        at, value, by_state = tracks[slot]["at"], values[slot], jacobian[slot]
        u, r, motion = (
            state[at + DIRECTION : at + DIRECTION + 3],
            state[at + INVERSE_RANGE],
            at + model.motion_at,
        )
        relative = velocity
        if tracks[slot]["movable"]:
            relative = velocity - state[motion + POINT_VELOCITY : motion + POINT_VELOCITY + 3]
            value[PATH_ACCEL], by_state[PATH_ACCEL, motion + LENGTH_ACCEL] = (
                state[motion + LENGTH_ACCEL],
                1.0,
            )
        across = relative - dot(u, relative) * u  # du/dt is -r times this
        value[PATH_LENGTH], by_state[PATH_LENGTH, at + LENGTH] = state[at + LENGTH], 1.0
        value[PATH_RATE] = state[at + LENGTH_RATE] - dot(u, velocity)
        value[PATH_ACCEL] += r * dot(across, velocity) - dot(u, accel)
        by_state[PATH_RATE, at + LENGTH_RATE] = 1.0
        by_state[PATH_ACCEL, at + INVERSE_RANGE] = dot(across, velocity)
        for axis in range(3):
            by_state[PATH_RATE, at + DIRECTION + axis] = -velocity[axis]
            by_state[PATH_ACCEL, at + DIRECTION + axis] = -accel[axis]
            by_through[slot, PATH_RATE, axis] = by_through[slot, PATH_ACCEL, 3 + axis] = -u[axis]
            if tracks[slot]["movable"]:
                own = velocity[axis] - dot(u, velocity) * u[axis]
                by_state[PATH_ACCEL, motion + POINT_VELOCITY + axis] = -r * own
        if tracks[slot]["directed"]:
            turning = -r * across - cross(spin, u)
            _angles(value, by_state, by_through[slot], rates[slot], at, u, turning, array)
            _angle_errors(value, by_state, state, at, model)
    add_columns(jacobian.reshape(-1, size), by_through.reshape(-1, 9) @ through)
    return values, jacobian, rates


@kernel
def body_velocity(
    state: Floats, attitude: Floats, imu: ImuStep, model: Model
) -> tuple[Floats, Floats]:
    """R^T v - w x p: the velocity of the body's origin in its own axes, with the IMU at p."""
    to_body, jacobian = attitude.T.copy(), np.zeros((3, TX_SIZE))
    place(jacobian, 0, VELOCITY.start, to_body)
    place(jacobian, 0, ATTITUDE.start, to_body @ skew(state[VELOCITY]))
    place(jacobian, 0, GYRO_BIAS.start, -skew(model.imu_position))
    rate = imu.gyro[MEAN] - state[GYRO_BIAS]
    return to_body @ state[VELOCITY] - cross(rate, model.imu_position), jacobian


@kernel
def _angles(
    value: Floats,
    by_state: Floats,
    by_through: Floats,
    rates: Floats,
    at: int,
    u: Floats,
    turning: Floats,
    array: Floats,
) -> None:
    """The azimuth and elevation of A^T u, and their rates if u turns so fast against the array."""
    x, y, z = dot(array[:, 0], u), dot(array[:, 1], u), dot(array[:, 2], u)
    value[AZIMUTH], value[ELEVATION] = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    level = max(math.hypot(x, y), tuning.MIN_LEVEL)
    squared = level * level + z * z
    for row, local in (
        (AZIMUTH, (-y / level**2, x / level**2, 0.0)),
        (ELEVATION, (-x * z / level / squared, -y * z / level / squared, level / squared)),
    ):
        by_direction = array @ np.array(local)
        rates[row], by_turn = dot(by_direction, turning), cross(by_direction, u)
        for axis in range(3):
            by_state[row, at + DIRECTION + axis] = by_direction[axis]
            by_through[row, 6 + axis] = by_turn[axis]


@kernel
def _angle_errors(value: Floats, by_state: Floats, state: Floats, at: int, model: Model) -> None:
    basis = angle_errors.harmonics(value[AZIMUTH])
    for angle in range(2):
        row = AZIMUTH + angle
        value[row] += model.harmonics[angle] @ basis
        if model.harmonics_at != ABSENT:
            first, offset = model.harmonics_at + angle * len(basis), at + model.offsets_at + angle
            value[row] += state[first : first + len(basis)] @ basis + state[offset]
            by_state[row, offset] = 1.0
            for order in range(len(basis)):
                by_state[row, first + order] = basis[order]
