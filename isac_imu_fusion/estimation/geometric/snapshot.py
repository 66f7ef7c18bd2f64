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
from isac_imu_fusion.estimation.geometric import antenna, strapdown, tuning
from isac_imu_fusion.estimation.geometric.constraints import second_order_variance
from isac_imu_fusion.estimation.geometric.location import has_range, locate
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.observables import body_velocity
from isac_imu_fusion.estimation.geometric.readings import CLEAR_SLOPE, MEAN, NOISE, SLOPE, ImuStep
from isac_imu_fusion.estimation.geometric.so3 import cross, place, rotation
from isac_imu_fusion.estimation.geometric.state import (
    ACCEL_BIAS,
    ATTITUDE,
    AZIMUTH,
    ELEVATION,
    GYRO_BIAS,
    INVERSE_RANGE,
    LENGTH_ACCEL,
    LENGTH_RATE,
    LOS,
    TIME_OFFSET,
    Layout,
)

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
    layout: Layout,
    monitors: Monitors,
    totals: Totals,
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
    _course(first, state, covariance, layout, moving, accel + moving.swing)
    _twist(first, state, covariance, attitude, accel, imu, model)
    first[GYRO_Z], first[ACCEL_X] = state[GYRO_BIAS.start + 2], state[ACCEL_BIAS.start]
    first[ACCEL_X] += GRAVITY * attitude[2, 0] * model.vehicle
    drift = _unseen_drift(first, totals[0]["unanchored"], model)
    first[NIS] = totals[0]["nis"]
    first[STATUS] = _ANCHORED if totals[0]["unanchored"] < tuning.RECENT_TIME else _COASTING
    for index in range(len(slots) - 1, -1, -1):
        row, slot = rows[index], slots[index]
        for column in range(SIZE if index else 0):
            row[column] = first[column]
        _doppler(row, state, covariance, layout, monitors, model, slot, drift)
        if layout[slot]["directed"] and row[STATUS] != _INITIALISING:
            point, spread = locate(state, covariance, layout, monitors, slot, moving.velocity)
            _target(row, point, spread, has_range(layout, monitors, slot))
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
    layout: Layout,
    moving: antenna.Motion,
    accel: Floats,
) -> None:
    """The antenna's horizontal velocity from the TX->RX direction, and the RX's range."""
    los, velocity = layout[LOS]["geometry"], moving.velocity
    cos, sin = math.cos(state[los + AZIMUTH]), math.sin(state[los + AZIMUTH])
    turned = np.array(((cos, sin, 0.0), (-sin, cos, 0.0)))
    relative, gained = turned @ velocity, turned @ accel
    by_state = np.zeros((2, len(state)))
    place(by_state, 0, 0, turned @ moving.jacobian)
    by_state[0, los + AZIMUTH], by_state[1, los + AZIMUTH] = relative[1], -relative[0]
    spread = by_state @ covariance @ by_state.T
    speed, row[SPEED_STD], heading, row[HEADING_STD] = _polar(relative, spread, 0, True)
    row[SPEED], row[HEADING] = speed, heading

    r, elevation = max(state[los + INVERSE_RANGE], tuning.MIN_INVERSE_RANGE), state[los + ELEVATION]
    row[RX_RANGE] = math.cos(elevation) / r
    by_r, by_elevation = -row[RX_RANGE] / r, -math.sin(elevation) / r
    row[RX_STD] = math.sqrt(
        abs(_quadratic(covariance, los + INVERSE_RANGE, los + ELEVATION, by_r, by_elevation))
    )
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
    spread = by_state @ covariance @ by_state.T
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
    layout: Layout,
    monitors: Monitors,
    model: Model,
    slot: int,
    drift: float,
) -> None:
    """Minus the own rate over the wavelength. There is none while the phase is noise."""
    rate, accel = layout[slot]["motion"] + LENGTH_RATE, layout[slot]["motion"] + LENGTH_ACCEL
    vague = covariance[rate, rate] > min(tuning.ACQUIRED_RATE_STD, 0.5 * model.max_rate) ** 2
    reach = abs(state[rate]) + tuning.MAX_STEP_NS * 2e-9 * abs(state[accel])
    if vague or monitors[slot]["lost"] or reach > model.max_rate:
        row[STATUS] = _INITIALISING
        return
    # Without a direction, the own rate holds the antenna's -u.v, whose mean square is v^2 / 2.
    unmodelled = 0.5 * (row[SPEED] ** 2 + row[SPEED_STD] ** 2)
    if layout[slot]["directed"]:
        unmodelled = second_order_variance(state, covariance, layout, slot)
    unmodelled += 2.0 * drift  # |u - u_0|^2 is 2 on average
    if monitors[slot]["phase_std"] > 0.0:
        unmodelled += (tuning.WOBBLE_RATE * monitors[slot]["phase_std"] * model.wavelength) ** 2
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
def _unseen_drift(row: Floats, unanchored: float, model: Model) -> float:
    """Widen the velocity to what the bias walks alone allow, and return the variance added.

    Long without scatterers, the errors outgrow the linearisation, and the covariance stops growing.
    """
    walk = model.accel_walk + model.gyro_walk * min(row[SPEED], tuning.MAX_DRIFT_SPEED) ** 2
    reckoned = min(walk * unanchored**3 / 3.0, tuning.MAX_DRIFT_SPEED**2)
    drift = max(reckoned - row[SPEED_STD] ** 2, 0.0) * min(max(unanchored - 1.0, 0.0), 1.0)
    row[SPEED_STD] = math.sqrt(row[SPEED_STD] ** 2 + drift)
    turn = row[HEADING_STD] ** 2 + drift / max(row[SPEED], 1e-9) ** 2
    row[HEADING_STD] = math.sqrt(min(turn, _UNIFORM_VARIANCE))
    for axis in range(3):
        row[VELOCITY_COVARIANCE + 4 * axis] += drift
    return float(drift)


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
