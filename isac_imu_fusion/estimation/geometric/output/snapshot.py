"""What the estimates near one instant need from the state and its covariance.

A snapshot has a row for each reported target, or one if there is none. Its columns are those of
`Estimates`, followed by the rates of those that change from frame to frame.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import (
    CLEAR_SLOPE,
    MEAN,
    NOISE,
    SLOPE,
    ImuStep,
)
from isac_imu_fusion.estimation.geometric.measurements.observables import body_velocity
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.output.location import has_range, locate, los_azimuth
from isac_imu_fusion.estimation.geometric.so3 import cross, place, rotation
from isac_imu_fusion.estimation.geometric.sparse import carried
from isac_imu_fusion.estimation.geometric.states import antenna, paths, strapdown
from isac_imu_fusion.estimation.geometric.states.state import (
    ACCEL_BIAS,
    ATTITUDE,
    DIRECTION,
    GYRO_BIAS,
    INVERSE_RANGE,
    LENGTH_ACCEL,
    LENGTH_RATE,
    LOS,
    TIME_OFFSET,
)
from isac_imu_fusion.estimation.geometric.tracking.records import Records

CHANGING = (
    *("speed", "heading", "forward_velocity", "lateral_velocity", "vertical_velocity"),
    *("roll_rate", "pitch_rate", "yaw_rate", "doppler", "doppler_std"),
    *("rx_range", "target_range", "target_bearing"),
)
STEADY = (
    *("speed_std", "heading_std", "yaw_rate_std", "gyro_bias", "accel_bias", "nis"),
    *("unambiguous_doppler", "rx_range_std", "status", "target_range_std", "target_bearing_std"),
    *("target_speed", "target_speed_std", "target_course", "target_course_std"),
)
COLUMNS = CHANGING + STEADY
SPEED, HEADING, BODY_VELOCITY, BODY_RATES, DOPPLER, DOPPLER_STD = map(
    COLUMNS.index, ("speed", "heading", "forward_velocity", "roll_rate", "doppler", "doppler_std")
)
SPEED_STD, HEADING_STD, YAW_RATE_STD, GYRO_Z, ACCEL_X, NIS, HALF_RATE, RX_STD, STATUS = range(
    len(CHANGING), len(CHANGING) + 9
)
RX_RANGE, RANGE, RANGE_STD, BEARING, BEARING_STD, TARGET_MOTION = map(
    COLUMNS.index,
    (
        *("rx_range", "target_range", "target_range_std"),
        *("target_bearing", "target_bearing_std", "target_speed"),
    ),
)
VELOCITY_COVARIANCE = len(COLUMNS)  # nine entries
RATE_VARIANCE = VELOCITY_COVARIANCE + 9  # three
RATES = RATE_VARIANCE + 3  # of the CHANGING columns
SIZE = RATES + len(CHANGING)

_INITIALISING, _ANCHORED, _COASTING = (float(status) for status in Status)
_UNIFORM_VARIANCE = math.pi**2 / 3.0


@kernel
def blank(targets: int, frame_period: float) -> Floats:
    """The snapshot of a filter that knows no motion."""
    rows = np.full((max(targets, 1), SIZE), np.nan)
    for row in rows:
        row[STATUS], row[HALF_RATE] = _INITIALISING, 0.5 / frame_period
    return rows


@kernel
def snapshot(
    state: Floats,
    covariance: Floats,
    tracks: Records,
    totals: Records,
    imu: ImuStep,
    model: Model,
    slots: Ints,
) -> Floats:
    """The snapshot at a step's end, for the targets in the given slots."""
    rows = blank(len(slots), totals[0]["frame_period"])
    first, attitude = rows[0], rotation(state[ATTITUDE])
    moving = antenna.motion(state, attitude, imu, 0.5 * imu.dt)
    force = imu.accel[MEAN] + imu.dt * imu.accel[CLEAR_SLOPE]  # the next step's mean
    accel, _ = strapdown.acceleration(state, attitude, force)
    _course(first, state, covariance, tracks, moving, accel + moving.swing)
    _twist(first, state, covariance, attitude, accel, imu, model)
    first[GYRO_Z], first[ACCEL_X] = state[GYRO_BIAS.start + 2], state[ACCEL_BIAS.start]
    first[ACCEL_X] += GRAVITY * attitude[2, 0] * model.vehicle
    first[NIS] = totals[0]["nis"]
    first[STATUS] = _ANCHORED if totals[0]["unanchored"] < tuning.RECENT_TIME else _COASTING
    for index in range(len(slots) - 1, -1, -1):
        row, slot = rows[index], slots[index]
        for column in range(SIZE if index else 0):
            row[column] = first[column]
        _doppler(row, state, covariance, tracks, model, slot)
        if tracks[slot]["directed"] and row[STATUS] != _INITIALISING:
            point, spread = locate(state, covariance, tracks, slot, model)
            _target(row, point, spread, has_range(tracks, slot))
    return rows


@kernel
def _target(row: Floats, point: Floats, spread: Floats, ranged: bool) -> None:
    """A target's place and motion, and how its range and bearing change."""
    distance, distance_std, bearing, row[BEARING_STD] = _polar(point, spread, 0, False)
    row[BEARING] = bearing
    row[RATES + BEARING] = row[RATES + RANGE] = 0.0
    if not ranged:
        return
    row[RANGE], row[RANGE_STD] = distance, distance_std
    motion = _polar(point, spread, 3, True)
    for index in range(4):
        row[TARGET_MOTION + index] = motion[index]
    own_x, own_y = row[SPEED] * math.cos(row[HEADING]), row[SPEED] * math.sin(row[HEADING])
    x, y, cos, sin = point[3] - own_x, point[4] - own_y, math.cos(bearing), math.sin(bearing)
    row[RATES + RANGE] = min(max(x * cos + y * sin, -tuning.MAX_RANGE_RATE), tuning.MAX_RANGE_RATE)
    row[RATES + BEARING] = (y * cos - x * sin) / max(distance, 0.5)
    row[RATES + BEARING] += own_y / max(abs(row[RX_RANGE]), 0.5)  # the TX->RX direction turns


@kernel
def _course(
    row: Floats,
    state: Floats,
    covariance: Floats,
    tracks: Records,
    moving: antenna.Motion,
    accel: Floats,
) -> None:
    """The antenna's horizontal velocity from the TX->RX direction, and the RX's range."""
    los, velocity = tracks[LOS]["at"], moving.velocity
    azimuth, by_x, by_y = los_azimuth(state, los)
    cos, sin = math.cos(azimuth), math.sin(azimuth)
    turned = np.array(((cos, sin, 0.0), (-sin, cos, 0.0)))
    relative, gained = turned @ velocity, turned @ accel
    r = max(state[los + INVERSE_RANGE], tuning.MIN_INVERSE_RANGE)
    row[RX_RANGE] = math.hypot(state[los + DIRECTION], state[los + DIRECTION + 1]) / r
    by_state = np.zeros((3, len(state)))
    place(by_state, 0, 0, turned @ moving.jacobian)
    for index, by, along in ((los + DIRECTION, by_x, cos), (los + DIRECTION + 1, by_y, sin)):
        by_state[0, index], by_state[1, index] = relative[1] * by, -relative[0] * by
        by_state[2, index] = along / r
    by_state[2, los + INVERSE_RANGE] = -row[RX_RANGE] / r
    spread = carried(by_state, covariance)
    speed, row[SPEED_STD], heading, row[HEADING_STD] = _polar(relative, spread, 0, True)
    row[SPEED], row[HEADING], row[RX_STD] = speed, heading, math.sqrt(abs(spread[2, 2]))
    cos, sin = math.cos(heading), math.sin(heading)
    row[RATES + RX_RANGE] = -relative[0]
    row[RATES + SPEED] = cos * gained[0] + sin * gained[1]
    row[RATES + HEADING] = (cos * gained[1] - sin * gained[0]) / max(speed, 0.1)
    row[RATES + HEADING] += relative[1] / max(abs(row[RX_RANGE]), 0.5)


@kernel
def _twist(
    row: Floats,
    state: Floats,
    covariance: Floats,
    attitude: Floats,
    accel: Floats,
    imu: ImuStep,
    model: Model,
) -> None:
    """The velocity of the body's origin and the angular rate, in the body's axes."""
    velocity, by_tx = body_velocity(state, attitude, imu, model)
    rate, lag = imu.gyro[MEAN] - state[GYRO_BIAS], -state[TIME_OFFSET]
    gained = accel @ attitude - cross(rate, velocity)
    by_state = np.zeros((3, len(state)))
    place(by_state, 0, 0, by_tx)
    for axis in range(3):
        by_state[axis, TIME_OFFSET] = -gained[axis]
    spread = carried(by_state, covariance)
    for axis in range(3):
        row[BODY_VELOCITY + axis] = velocity[axis] + lag * gained[axis]
        row[RATES + BODY_VELOCITY + axis] = gained[axis]
        row[BODY_RATES + axis] = rate[axis] + (lag + 0.5 * imu.dt) * imu.gyro[SLOPE, axis]
        row[RATES + BODY_RATES + axis] = imu.gyro[SLOPE, axis]
        bias = GYRO_BIAS.start + axis
        row[RATE_VARIANCE + axis] = imu.gyro[NOISE, axis] / imu.dt**2 + abs(covariance[bias, bias])
        for other in range(3):
            row[VELOCITY_COVARIANCE + 3 * axis + other] = spread[axis, other]
    row[YAW_RATE_STD] = math.sqrt(row[RATE_VARIANCE + 2])


@kernel
def _doppler(
    row: Floats,
    state: Floats,
    covariance: Floats,
    tracks: Records,
    model: Model,
    slot: int,
) -> None:
    """Minus the own rate over the wavelength. There is none while the phase is noise."""
    rate, accel = (
        tracks[slot]["at"] + LENGTH_RATE,
        tracks[slot]["at"] + model.motion_at + LENGTH_ACCEL,
    )
    vague = covariance[rate, rate] > min(tuning.ACQUIRED_RATE_STD, 0.5 * model.max_rate) ** 2
    reach = abs(state[rate]) + tuning.MAX_STEP_NS * 2e-9 * abs(state[accel])
    if vague or tracks[slot]["lost"] or reach > model.max_rate:
        row[STATUS] = _INITIALISING
        return
    # Without a direction, the own rate holds the antenna's -u.v, whose mean square is v^2 / 2.
    unmodelled = 0.5 * (row[SPEED] ** 2 + row[SPEED_STD] ** 2)
    if tracks[slot]["directed"]:
        unmodelled = paths.second_order_variance(covariance, tracks[slot]["at"], 3)
    if tracks[slot]["phase_std"] > 0.0:
        unmodelled += (tuning.WOBBLE_RATE * tracks[slot]["phase_std"] * model.wavelength) ** 2
    ahead = tuning.COAST_STEP_NS * 1e-9
    now = math.sqrt(abs(covariance[rate, rate]) + unmodelled)
    later = math.sqrt(abs(_quadratic(covariance, rate, accel, 1.0, ahead)) + unmodelled)
    row[DOPPLER], row[RATES + DOPPLER] = (
        -state[rate] / model.wavelength,
        -state[accel] / model.wavelength,
    )
    row[DOPPLER_STD] = now / model.wavelength
    row[RATES + DOPPLER_STD] = max(later - now, 0.0) / ahead / model.wavelength


@kernel
def _polar(
    vector: Floats, spread: Floats, x: int, reversible: bool
) -> tuple[float, float, float, float]:
    """The size and the angle of the vector's entries x and x + 1, each with its deviation."""
    size, angle = math.hypot(vector[x], vector[x + 1]), math.atan2(vector[x + 1], vector[x])
    cos, sin = math.cos(angle), math.sin(angle)
    along = abs(_quadratic(spread, x, x + 1, cos, sin))
    turn = abs(_quadratic(spread, x, x + 1, -sin, cos)) / max(size, 1e-9) ** 2
    if reversible:
        turn += _UNIFORM_VARIANCE * math.exp(-0.5 * size**2 / (along + 1e-18))
    return size, math.sqrt(along), angle, math.sqrt(min(turn, _UNIFORM_VARIANCE))


@kernel
def _quadratic(covariance: Floats, i: int, j: int, a: float, b: float) -> float:
    """The variance of a x_i + b x_j."""
    return float(
        a * a * covariance[i, i] + 2.0 * a * b * covariance[i, j] + b * b * covariance[j, j]
    )
