"""What is known without a sensor, as measurements: of the platform, directions and targets."""

from __future__ import annotations

import math

from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import noise, tuning
from isac_imu_fusion.estimation.geometric.imu.readings import MEAN, ImuStep
from isac_imu_fusion.estimation.geometric.measurements.delays import excess_length
from isac_imu_fusion.estimation.geometric.measurements.observables import body_velocity
from isac_imu_fusion.estimation.geometric.measurements.rows import (
    Prediction,
    Rows,
    add_row,
    new_row,
)
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import dot, rotation
from isac_imu_fusion.estimation.geometric.sparse import carried
from isac_imu_fusion.estimation.geometric.states import paths, targets
from isac_imu_fusion.estimation.geometric.states.state import (
    ACCEL_BIAS,
    ATTITUDE,
    DIRECTION,
    INVERSE_RANGE,
    LOS,
    TX_SIZE,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.records import Records


@kernel
def usual_motion(top_speed: float, axis: int) -> tuple[float, float]:
    """The standard deviation of a platform's velocity along an axis, and how long it lasts."""
    speed = max(top_speed, tuning.WALKING_SPEED)
    if axis == 2:
        return tuning.CLIMB_SHARE * speed, tuning.CLIMB_TIME
    return tuning.COURSE_SHARE * speed, tuning.COURSE_TIME


@kernel
def limit_motion(rows: Rows, prediction: Prediction, totals: Records, imu: ImuStep) -> None:
    """Nothing accelerates one way for long: a + v / T is white noise, of density 2 s^2 / T.

    That makes the velocity a Gauss-Markov process, and shows the tilt without scatterers.
    The gradient is taken at a = 0, or the filter would shrink every acceleration that it is shown.
    """
    state, total = prediction.state, totals[0]
    attitude = rotation(state[ATTITUDE])
    accel = attitude @ (imu.accel[MEAN] - state[ACCEL_BIAS])
    accel[2] -= GRAVITY
    at, covariance = VELOCITY.start, prediction.covariance
    doubt = math.sqrt(abs(covariance[at, at] + covariance[at + 1, at + 1]))
    total["top_speed"] = max(total["top_speed"], math.hypot(state[at], state[at + 1]) - 2.0 * doubt)
    for axis in range(3):
        std, time = usual_motion(total["top_speed"], axis)
        gradient = new_row(
            rows, -accel[axis] - state[at + axis] / time, 2.0 * std**2 / (time * imu.dt)
        )
        gradient[at + axis] = 1.0 / time
        for sensor_axis in range(3):
            gradient[ACCEL_BIAS.start + sensor_axis] = -attitude[axis, sensor_axis]
        if axis < 2:
            gradient[ATTITUDE.start + 1 - axis] = -GRAVITY if axis else GRAVITY


@kernel
def constrain_vehicle(
    rows: Rows, prediction: Prediction, totals: Records, imu: ImuStep, model: Model
) -> None:
    """It moves along its x axis, and stands roughly upright."""
    attitude = rotation(prediction.state[ATTITUDE])
    velocity, by_tx = body_velocity(prediction.state, attitude, imu, model)
    scale, misfit = totals[0]["sideslip_scale"] / imu.dt, 0.0
    spread = carried(by_tx, prediction.covariance[:TX_SIZE, :TX_SIZE].copy())
    for axis in range(2):
        slip, variance = velocity[1 + axis], scale * tuning.SIDESLIP_DENSITY**2
        add_row(rows, by_tx[1 + axis], -slip, variance)
        lean = new_row(rows, -attitude[2, axis], scale * tuning.LEAN_DENSITY**2)
        lean[ATTITUDE.start], lean[ATTITUDE.start + 1] = attitude[1, axis], -attitude[0, axis]
        known = abs(spread[1 + axis, 1 + axis])
        misfit += slip**2 / (known + variance * imu.dt / tuning.SIDESLIP_TIME)
    noise.learn_from_sideslip(totals, misfit, imu.dt)


@kernel
def normalise(rows: Rows, prediction: Prediction, at: int, elevated: bool) -> None:
    """A direction has unit length, as far as a linear measurement can say so.

    With an error e across the estimate, the truth has 1 - |e|^2 / 2 along it. That is measured only
    if it is known better than the filter knows it already, and only by the difference.

    While up cannot be told from down, only the level part is measured. The whole would fit u_z to
    that part, on whichever side it happened to be.
    """
    u, spread = (
        prediction.state[at + DIRECTION :][:3].copy(),
        prediction.covariance[at + DIRECTION :, at + DIRECTION :],
    )
    height, doubt = 0.0, 0.0
    if not elevated and u[2] ** 2 < tuning.SIGN_PROOF * spread[2, 2]:
        height, doubt, u[2] = u[2] ** 2 + spread[2, 2], u[2] ** 2 * spread[2, 2], 0.0
    size = math.sqrt(dot(u, u))
    lengthwise = squares = coupled = 0.0
    for axis in range(3):
        with_length = dot(spread[axis], u) / size
        lengthwise, coupled = lengthwise + with_length * u[axis] / size, coupled + with_length**2
        squares += dot(spread[axis], spread[axis])
    across = squares - 2.0 * coupled + lengthwise**2  # the trace of the square of e's covariance
    reachable = tuning.NORM_MARGIN * (0.5 * across + doubt) + tuning.MIN_NORM_STD**2
    residual = math.sqrt(max(1.0 - height, 0.0)) - size
    lengthwise = max(lengthwise, residual**2 / tuning.NORM_GATE)
    if lengthwise > 1.5 * reachable:
        gradient = new_row(rows, residual, 1.0 / (1.0 / reachable - 1.0 / lengthwise))
        for axis in range(3):
            gradient[at + DIRECTION + axis] = u[axis] / size


@kernel
def place_target(rows: Rows, prediction: Prediction, tracks: Records, slot: int) -> None:
    """A target is near the antenna's height unless measured, and where its delay puts one bounce.

    Its parallax cannot be told from its manoeuvres, so without this its range would follow those.
    """
    state, at, los, dt = prediction.state, tracks[slot]["at"], tracks[LOS]["at"], prediction.dt
    if not tracks[slot]["elevated"]:
        up = at + DIRECTION + 2
        std = max(tuning.TARGET_HEIGHT_STD * state[at + INVERSE_RANGE], tuning.TARGET_ELEVATION_STD)
        new_row(rows, -state[up], std**2 * tuning.TARGET_HEIGHT_TIME / dt)[up] = 1.0
    excess = excess_length(state, tracks, slot)
    if excess > tuning.LEAST_EXCESS:
        rx_range = 1.0 / max(state[los + INVERSE_RANGE], tuning.FAR_INVERSE_RANGE)
        cosine = min(dot(state[at + DIRECTION :], state[los + DIRECTION :]), 1.0)
        r = 1.0 / paths.bounce_range(excess, rx_range, cosine)[0]
        residual = r - state[at + INVERSE_RANGE]
        new_row(
            rows,
            residual,
            (r * (tuning.ECHO_RANGE_DENSITY if tracks[slot]["echo"] else tuning.RANGE_DENSITY)) ** 2
            / dt,
        )[at + INVERSE_RANGE] = 1.0


@kernel
def anchor(rows: Rows, prediction: Prediction, tracks: Records, slot: int, model: Model) -> None:
    """A path's reflector stands still. Its motion stays in the state, so this can be taken back."""
    indices, held = targets.own_motion(tracks, slot, model), targets.held_variances()
    for row in range(len(indices)):
        new_row(rows, -prediction.state[indices[row]], held[row])[indices[row]] = 1.0
