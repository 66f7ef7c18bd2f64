"""What can be measured of a state, with its Jacobian.

Every measurement is a weighted sum of observables. They are the states themselves, then those of
the vehicle, then those of each path. So a measurement is stored as its weights, and can be
linearised again at any state.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import antenna, foreshortening, paths, strapdown, tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.readings import MEAN, ImuStep
from isac_imu_fusion.estimation.geometric.so3 import add_columns, cross, place, rotation, skew
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    ATTITUDE,
    AZIMUTH,
    BEARING_RATE,
    ELEVATION,
    ELEVATION_RATE,
    GYRO_BIAS,
    INVERSE_RANGE,
    LENGTH_ACCEL,
    LENGTH_RATE,
    TX_SIZE,
    VELOCITY,
    Block,
    Layout,
)

_body = Block()
FORWARD, LATERAL, VERTICAL = (_body.scalar() for _ in range(3))  # m/s, of the body's origin
PITCH, ROLL = _body.scalar(), _body.scalar()  # the upward parts of its x and y axes
_BODY_SIZE = _body.size

_path = Block()
ARRAY_AZIMUTH, ARRAY_ELEVATION = _path.scalar(), _path.scalar()  # rad, in the array's frame
PATH_RATE, PATH_ACCEL = _path.scalar(), _path.scalar()  # m/s and m/s^2, of the whole length
_PATH_SIZE = _path.size


@kernel
def of_path(states: int, slot: int) -> int:
    """The index of a path's first observable, given the number of states."""
    return states + _BODY_SIZE + _PATH_SIZE * slot


@kernel
def observe(
    state: Floats, layout: Layout, imu: ImuStep, model: Model
) -> tuple[Floats, Floats, Floats]:
    """The observables at a step's end, their Jacobian, and the rates of each path's two angles."""
    size = len(state)
    values, jacobian = (
        np.zeros(of_path(size, len(layout))),
        np.eye(of_path(size, len(layout)), size),
    )
    for index in range(size):
        values[index] = state[index]
    attitude = rotation(state[ATTITUDE])
    body, body_by_tx = body_velocity(state, attitude, imu, model)
    for axis in range(3):
        values[size + FORWARD + axis] = body[axis]
    place(jacobian, size + FORWARD, 0, body_by_tx)
    for row, axis in ((size + PITCH, 0), (size + ROLL, 1)):
        values[row] = attitude[2, axis]
        jacobian[row, ATTITUDE.start] = attitude[1, axis]
        jacobian[row, ATTITUDE.start + 1] = -attitude[0, axis]

    moving = antenna.motion(state, attitude, imu, 0.5 * imu.dt)
    rate = imu.gyro[MEAN] - state[GYRO_BIAS]
    halfway = attitude @ rotation(-0.5 * imu.dt * rate)
    accel, accel_by_tx = strapdown.acceleration(state, halfway, imu.accel[MEAN])
    array, array_by_tx = antenna.array_attitude(state, attitude, imu, model)
    kinematics = np.empty((3, 3))
    spin = attitude @ rate
    for axis in range(3):
        kinematics[axis, 0] = moving.velocity[axis]
        kinematics[axis, 1] = accel[axis] + moving.swing[axis]
        kinematics[axis, 2] = spin[axis]

    # Each path's observables depend on the transmitter through these nine quantities.
    through = np.zeros((9, TX_SIZE))
    place(through, 0, 0, moving.jacobian)
    place(through, 3, 0, accel_by_tx)
    place(through, 6, 0, array_by_tx)
    by_through = np.zeros((_PATH_SIZE * len(layout), 9))
    angle_rates = np.zeros((len(layout), 2))
    for slot in range(len(layout)):
        at, motion, row = layout[slot]["geometry"], layout[slot]["motion"], of_path(size, slot)
        if layout[slot]["directed"]:
            frame = paths.axes(state[at + AZIMUTH], state[at + ELEVATION])
            local, own = frame @ kinematics, by_through[_PATH_SIZE * slot :]
            if layout[slot]["level"]:
                local[2, 0] = local[2, 1] = 0.0
            left, up = _turning(state, at, motion, local)
            _length_rates(values[row:], jacobian[row:], own, state, layout, slot, frame, local)
            _angles(values[row:], jacobian[row:], own, angle_rates[slot], at, frame, array,
                    left - local[2, 2], up + local[1, 2])  # fmt: skip
        if motion != ABSENT:
            for observable, index in ((PATH_RATE, LENGTH_RATE), (PATH_ACCEL, LENGTH_ACCEL)):
                values[row + observable] += state[motion + index]
                jacobian[row + observable, motion + index] = 1.0
    add_columns(jacobian[of_path(size, 0) :], by_through @ through)
    return values, jacobian, angle_rates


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
def _turning(state: Floats, at: int, motion: int, local: Floats) -> tuple[float, float]:
    """du/dt along the azimuth's and the elevation's unit vectors: -r v, plus the own rates."""
    left = -state[at + INVERSE_RANGE] * local[1, 0]
    up = -state[at + INVERSE_RANGE] * local[2, 0]
    if motion != ABSENT:
        left += state[motion + BEARING_RATE] * math.cos(state[at + ELEVATION])
        up += state[motion + ELEVATION_RATE]
    return left, up


@kernel
def _length_rates(
    values: Floats,
    jacobian: Floats,
    by_through: Floats,
    state: Floats,
    layout: Layout,
    slot: int,
    frame: Floats,
    local: Floats,
) -> None:
    """The antenna's share of the length's rate, -u.v, and of its acceleration, -u.a - v.du/dt.

    The columns of `local` are the velocity and the acceleration in the path's `frame`.
    """
    blocks = layout[slot]
    at, motion, short = blocks["geometry"], blocks["motion"], blocks["foreshortening"]
    cos_el, v_along, v_left, v_up = frame[2, 2], local[0, 0], local[1, 0], local[2, 0]
    k, r = foreshortening.factor(state, short), state[at + INVERSE_RANGE]
    left, up = _turning(state, at, motion, local)
    hidden = (1.0 - k * k) * v_along**2
    values[PATH_RATE] = -k * v_along
    jacobian[PATH_RATE, at + AZIMUTH] = -k * v_left * cos_el
    jacobian[PATH_RATE, at + ELEVATION] = -k * v_up
    values[PATH_ACCEL] = -k * local[0, 1] - left * v_left - up * v_up + r * hidden
    jacobian[PATH_ACCEL, at + AZIMUTH] = -k * local[1, 1] * cos_el
    jacobian[PATH_ACCEL, at + ELEVATION] = -k * local[2, 1]
    jacobian[PATH_ACCEL, at + INVERSE_RANGE] = v_left**2 + v_up**2 + hidden
    if motion != ABSENT:
        jacobian[PATH_ACCEL, motion + BEARING_RATE] = -v_left * cos_el
        jacobian[PATH_ACCEL, motion + ELEVATION_RATE] = -v_up
    if short != ABSENT:
        jacobian[PATH_RATE, short] = v_along
        jacobian[PATH_ACCEL, short] = local[0, 1] + 2.0 * k * r * v_along**2
    for axis in range(3):
        by_through[PATH_RATE, axis] = by_through[PATH_ACCEL, 3 + axis] = -k * frame[0, axis]


@kernel
def _angles(
    values: Floats,
    jacobian: Floats,
    by_through: Floats,
    rates: Floats,
    at: int,
    frame: Floats,
    array: Floats,
    left: float,
    up: float,
) -> None:
    """The azimuth and elevation of A^T u, and their rates if u turns so fast against the array.

    The array's unit vectors of azimuth and elevation are the path's own, turned about u.
    """
    seen = frame @ array  # the path's frame in the array's axes
    level = math.hypot(seen[0, 0], seen[0, 1])
    values[ARRAY_AZIMUTH] = math.atan2(seen[0, 1], seen[0, 0])
    values[ARRAY_ELEVATION] = math.atan2(seen[0, 2], level)
    level = max(level, tuning.MIN_COS_ELEVATION)
    cos, sin = seen[2, 2] / level, seen[1, 2] / level
    for row, by_left, by_up in (
        (ARRAY_AZIMUTH, cos / level, -sin / level),
        (ARRAY_ELEVATION, sin, cos),
    ):
        jacobian[row, at + AZIMUTH] = by_left * frame[2, 2]
        jacobian[row, at + ELEVATION] = by_up
        rates[row] = by_left * left + by_up * up
        for axis in range(3):
            by_through[row, 6 + axis] = by_up * frame[1, axis] - by_left * frame[2, axis]
