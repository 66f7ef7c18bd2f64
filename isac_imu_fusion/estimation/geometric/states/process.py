"""The process model: the IMU moves the antenna, and every path's geometry follows."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import add_columns, dot, place, skew
from isac_imu_fusion.estimation.geometric.states import (
    angle_errors,
    antenna,
    paths,
    strapdown,
    targets,
)
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ATTITUDE,
    DIRECTION,
    GNSS_ERROR,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_ACCEL,
    LENGTH_RATE,
    LOS,
    MAP_YAW,
    NORTH_YAW,
    POINT_VELOCITY,
    VELOCITY,
    YAW,
)
from isac_imu_fusion.estimation.geometric.tracking.records import UNKNOWN, Records


@kernel
def propagate(
    old: Floats, tracks: Records, imu: ImuStep, model: Model
) -> tuple[Floats, Floats, Floats]:
    """The state a step later, and its Jacobians by the old one and by the displacement."""
    dt, new = imu.dt, old.copy()
    jacobian, by_displacement = np.eye(len(old)), np.zeros((len(old), 3))
    attitude = strapdown.halfway(old, imu)
    gained, gained_by_tx = strapdown.propagate(old, new, jacobian, imu, attitude)
    if model.scale_errors_at != ABSENT:
        strapdown.follow_scale_errors(old, new, jacobian, model.scale_errors_at, imu)
    moving = antenna.motion(old, attitude, imu, 0.0)
    displacement = (moving.velocity + 0.5 * gained) * dt

    for slot in range(len(tracks)):
        at, movable = tracks[slot]["at"], tracks[slot]["movable"]
        point = at + model.motion_at + POINT_VELOCITY
        relative = displacement - dt * old[point : point + 3] if movable else displacement
        block, by_block, by_moved = paths.displace(old[at:], displacement, relative)
        for row in range(LENGTH + 1):
            new[at + row] = block[row]
            for column in range(LENGTH):
                jacobian[at + row, at + column] = by_block[row, column]
            for axis in range(3):
                by_displacement[at + row, axis] = by_block[row, 4 + axis]
                if movable:
                    jacobian[at + row, point + axis] = -dt * by_block[row, 4 + axis]
        for axis in range(3):
            by_displacement[at + LENGTH, axis] += by_moved[axis]
        new[at + LENGTH] += dt * old[at + LENGTH_RATE]
        jacobian[at + LENGTH, at + LENGTH_RATE] = dt
        if movable:
            targets.propagate(old, new, jacobian, tracks, slot, model, dt)

    # No phase shows what all lengths share, so the LoS's growth is taken off each, its own last.
    los = tracks[LOS]["at"]
    for slot in range(len(tracks) - 1, -1, -1):
        length = tracks[slot]["at"] + LENGTH
        new[length] -= new[los + LENGTH] - old[los + LENGTH]
        for column in (los, los + 1, los + 2, los + INVERSE_RANGE, los + LENGTH_RATE):
            jacobian[length, column] -= jacobian[los + LENGTH, column]
        for axis in range(3):
            by_displacement[length, axis] -= by_displacement[los + LENGTH, axis]
    add_columns(jacobian, by_displacement @ ((moving.jacobian + 0.5 * gained_by_tx) * dt))
    return new, jacobian, by_displacement


@kernel
def process_noise(
    state: Floats, covariance: Floats, tracks: Records, totals: Records, imu: ImuStep, model: Model
) -> Floats:
    """The variance that each state gains as a step begins."""
    dt, noise, total = imu.dt, np.zeros(len(state)), totals[0]
    strapdown.add_noise(noise, state, covariance, imu, model, total["walk_scale"])
    antenna.add_noise(noise, dt)
    if total["unanchored"] < math.inf:
        for axis in range(3):
            share = (tuning.CLIMB_SHARE / tuning.COURSE_SHARE) ** 2 if axis == 2 else 1.0
            noise[VELOCITY.start + axis] += share * total["velocity_noise"] * dt
    # Without it the phases resolve each wiggle of the IMU's noise, and geometry is fitted to it.
    walk = model.length_walk + tuning.SPEED_TO_LENGTH_NOISE * dot(state[VELOCITY], state[VELOCITY])
    echoes = 0.0  # of all targets, whose smoothness must not count again for each
    for slot in range(len(tracks)):
        echoes += tracks[slot]["echo"]
    for slot in range(len(tracks)):
        track = tracks[slot]
        at = track["at"]
        closing = state[at + 3] * dot(state[at + DIRECTION :], state[VELOCITY])
        track["height_variance"] *= math.exp(2.0 * closing * dt)
        fading = 0.0  # a cluster's phase wobbles as its rays fade, which must not pass for a motion
        if track["phase_std"] > 0.0:
            fading = (
                tuning.FADING_WALK * (track["phase_std"] ** 2 * model.wavelength / math.tau) ** 2
            )
        if track["free"]:
            motion = at + model.motion_at
            jerk = track["jerk"] + tuning.AGILITY_TO_JERK * track["agility"]
            w = state[motion + POINT_VELOCITY : motion + POINT_VELOCITY + 3]
            relative = state[VELOCITY] - w
            turning = state[at + 3] ** 2 * max(
                dot(relative, relative) - dot(state[at:], relative) ** 2, 0.0
            )
            jerk += tuning.SWEEP_TO_JERK * turning**1.5 * dot(w, w)
            accel = track["accel_noise"] + tuning.AGILITY_TO_ACCEL * track["agility"]
            crowd = 1.0 + echoes * tuning.ECHO_NOISE
            targets.add_noise(noise, at, motion, crowd * jerk, crowd * accel, dt)
            if track["unseen"] > tuning.RECENT_TIME:  # its last acceleration is often its fading
                last = state[motion + LENGTH_ACCEL]
                noise[at + LENGTH_RATE] += 2.0 * last**2 * track["unseen"] * dt
        else:
            fading = max(track["walk"], tuning.STATIC_FADING_SHARE * fading)
        vague = 0.0
        if track["free"]:
            vague = tuning.FREE_PRODUCT_TIME * paths.second_order_variance(covariance, at, 2)
        elif slot != LOS:
            vague = (
                tuning.UNLABELLED_PRODUCT_TIME if track["label"] == UNKNOWN else tuning.PRODUCT_TIME
            ) * paths.second_order_variance(covariance, at, 3)
        paths.add_noise(
            noise, state, at, walk + fading + vague, total["walk_scale"] * model.gyro_walk, dt
        )
    return noise


@kernel
def fade_errors(
    new: Floats,
    jacobian: Floats,
    noise: Floats,
    tracks: Records,
    totals: Records,
    dt: float,
    model: Model,
) -> None:
    """Move the Gauss-Markov errors on. An offset also changes as its path sweeps the array."""
    total = totals[0]
    for axis in range(2):
        for slot in range(len(tracks)):
            at = tracks[slot]["at"] + axis
            if model.offsets_at != ABSENT:
                change = dt / tuning.OFFSET_TIME + dt * tracks[slot]["sweep"] / tuning.OFFSET_ANGLE
                angle_errors.fade(
                    new, jacobian, noise, at + model.offsets_at, total["offset_variance"], change
                )
            if model.correlated_at != ABSENT:
                variance = (
                    total["angle_scale"] * (model.elevation_std if axis else model.azimuth_std) ** 2
                )
                angle_errors.fade(
                    new,
                    jacobian,
                    noise,
                    at + model.correlated_at,
                    variance,
                    dt / model.correlation_time,
                )
        if model.gnss_at != ABSENT:
            at, variance = model.gnss_at + GNSS_ERROR + axis, tuning.GNSS_ERROR_STD**2
            angle_errors.fade(new, jacobian, noise, at, variance, dt / tuning.GNSS_ERROR_TIME)


@kernel
def fix_yaw(state: Floats, matrix: Floats, tracks: Records, model: Model) -> None:
    """Turn the errors in a matrix's columns, so that what the AoDs count from has no yaw error.

    No measurement shows a yaw that all states share. Left in the covariance, it would grow for
    ever, and each new linearisation would seem to reveal some of it. The map's yaw keeps it.
    """
    error = matrix[YAW].copy()
    if not model.from_body:
        at = tracks[LOS]["at"] + DIRECTION
        x, y = state[at], state[at + 1]
        error = (x * matrix[at + 1] - y * matrix[at]) / max(x * x + y * y, tuning.MIN_LEVEL**2)
    for angle in (YAW, MAP_YAW, model.gnss_at + NORTH_YAW if model.gnss_at != ABSENT else ABSENT):
        if angle != ABSENT:
            row = matrix[angle]
            row -= error
    _turn(state, matrix, VELOCITY.start, error)
    for slot in range(len(tracks)):
        _turn(state, matrix, tracks[slot]["at"] + DIRECTION, error)
        if tracks[slot]["movable"]:
            _turn(state, matrix, tracks[slot]["at"] + model.motion_at + POINT_VELOCITY, error)


@kernel
def _turn(state: Floats, matrix: Floats, at: int, error: Floats) -> None:
    x, y = matrix[at], matrix[at + 1]
    x += state[at + 1] * error
    y -= state[at] * error


@kernel
def follow_correction(
    transition: Floats, state: Floats, correction: Floats, tracks: Records, model: Model
) -> None:
    """Keep the errors fixed to the body through the last correction, as the measurements are.

    A vector a has the error e x a from the attitude's, and one of its own that turns with the body.
    Left as they were in the level frame, the correction would pass for a motion, and reveal them.
    AoDs that count from the LoS do not turn with the body's yaw, and then neither do the errors.
    """
    follows = np.array((1.0, 1.0, 1.0 * model.from_body))
    turn = skew(follows * correction[ATTITUDE])
    for slot in range(-1, len(tracks)):
        at = VELOCITY.start if slot < 0 else tracks[slot]["at"] + DIRECTION
        change = np.zeros((3, 6))
        place(change, 0, 0, turn)
        place(change, 0, 3, (turn @ skew(state[at:]) - skew(correction[at:])) * follows)
        moved = transition[:, at : at + 3].copy() @ change
        add_columns(transition[:, at:], moved[:, :3])
        add_columns(transition[:, ATTITUDE.start :], moved[:, 3:])
