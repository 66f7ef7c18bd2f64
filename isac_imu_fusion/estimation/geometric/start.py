"""The one way to begin, and to begin again: a belief from a velocity, gravity and the settings."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.radio_settings import ARRAY_HARMONICS
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.imu.readings import (
    ELAPSED,
    LASTING,
    SIGNAL,
    TREND,
    ImuStep,
)
from isac_imu_fusion.estimation.geometric.measurements import aiding
from isac_imu_fusion.estimation.geometric.measurements.constraints import usual_motion
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import compose, rotation
from isac_imu_fusion.estimation.geometric.states import antenna, paths, strapdown
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ATTITUDE,
    DIRECTION,
    LOS,
    MAP_YAW,
    TX_SIZE,
    VELOCITY,
    YAW,
)
from isac_imu_fusion.estimation.geometric.tracking.records import Records
from isac_imu_fusion.estimation.interface import Fix

UP = np.array([0.0, 0.0, 1.0])


class Start(NamedTuple):
    """What a belief begins from. Azimuths count from the LoS's."""

    velocity: Floats | None  # [2], the antenna's along the ground; None before a cold start
    covariance: Floats  # [2, 2]
    yaw: float  # of the body's x axis
    yaw_std: float
    los_std: float = 0.0  # rad, if it is the LoS that is in doubt and not the body
    los_elevation: float = math.nan  # where it is measured
    confirmed: bool = False  # the velocity is from a fix
    map_yaw: float = 0.0
    map_yaw_variance: float = 0.0
    scatterers: frozenset[int] = frozenset()  # the paths that the velocity came from


def is_vehicle(model: Model, totals: Records) -> bool:
    """Whether the platform is stated to be one, and has not shown otherwise."""
    return model.vehicle and bool(totals[0]["sideslip_scale"] < tuning.NO_VEHICLE_SCALE)


def from_fix(
    fix: Fix | None, los_report: tuple[float, float], imu: ImuStep, model: Model, totals: Records
) -> Start:
    """The first start. `los_report` has the LoS's two angles, NaN where they are unknown."""
    array = rotation(_levelled(imu, model, totals, 0.0)[0]) @ model.array_mount
    azimuth, elevation = los_report
    yaw, yaw_std = 0.0 if fix is None else fix.heading, tuning.YAW_STD
    if model.from_body and not math.isnan(azimuth):
        x, y, _ = array @ paths.unit(
            azimuth, paths.on_horizon(array, azimuth) if math.isnan(elevation) else elevation
        )
        yaw, yaw_std = -math.atan2(y, x), tuning.DIRECTION_STD
    else:
        azimuth = -yaw
        if fix is not None and model.vehicle:
            yaw_std = min(math.hypot(fix.heading_std, tuning.VEHICLE_YAW_STD), yaw_std)
    elevation = math.asin(np.clip((array @ paths.unit(azimuth, elevation))[2], -1.0, 1.0))
    if fix is None:
        return Start(None, tuning.COLD_SPEED_STD**2 * np.eye(2), yaw, yaw_std, 0.0, elevation)
    frame = rotation(fix.heading * UP)[:2, :2]
    across = math.hypot(fix.speed, fix.speed_std) * min(fix.heading_std, 1.0)
    covariance = frame @ np.diag([fix.speed_std**2, across**2]) @ frame.T
    return Start(fix.speed * frame[:, 0], covariance, yaw, yaw_std, 0.0, elevation, True)


def from_belief(
    belief: Belief, velocity: Floats, covariance: Floats, scatterers: frozenset[int]
) -> Start:
    """A restart, at a velocity in the old belief's frame. Only the headings are kept of that."""
    state, model = belief.state, belief.model
    x, y, z = state[belief.tracks[LOS]["at"] + DIRECTION :][:3]
    los = math.atan2(y, x)
    frame, attitude = rotation(-los * UP)[:2, :2], rotation(state[ATTITUDE])
    velocity, covariance = frame @ velocity[:2], frame @ covariance[:2, :2] @ frame.T
    yaw, yaw_std, los_std = (
        math.atan2(attitude[1, 0], attitude[0, 0]) - los,
        0.0,
        tuning.DIRECTION_STD,
    )
    if not model.from_body:
        yaw_std, los_std = tuning.YAW_STD, 0.0
        if is_vehicle(model, belief.totals) or not belief.has_motion:
            reversing = belief.has_motion and bool(state[VELOCITY] @ attitude[:, 0] < 0.0)
            yaw = math.atan2(velocity[1], velocity[0]) + math.pi * reversing
        if is_vehicle(model, belief.totals):
            vagueness = math.sqrt(np.trace(covariance) / max(velocity @ velocity, 1e-9))
            yaw_std = min(math.hypot(vagueness, tuning.VEHICLE_YAW_STD), yaw_std)
    elevation = math.atan2(z, math.hypot(x, y)) if belief.tracks[LOS]["elevated"] else math.nan
    return Start(
        velocity, covariance, float(yaw), yaw_std, los_std, elevation, False,
        wrap(float(state[MAP_YAW]) - los), float(belief.covariance[MAP_YAW, MAP_YAW]), scatterers,
    )  # fmt: skip


def new_belief(
    start: Start, settings: Settings, model: Model, totals: Records, imu: ImuStep
) -> Belief:
    """The device's blocks, as yet without any track."""
    state, variance = np.zeros((2, model.paths_at))
    total, vehicle = totals[0], is_vehicle(model, totals)
    velocity = np.zeros(3) if start.velocity is None else np.append(start.velocity, 0.0)
    total["top_speed"] = max(float(np.linalg.norm(velocity)), tuning.DRIVING_SPEED * vehicle)
    total["velocity_noise"] = tuning.VEHICLE_VELOCITY_NOISE if vehicle else tuning.VELOCITY_NOISE
    total["unanchored"], total["angle_scale"], total["age"] = math.inf, 1.0, 0.0
    total["offset_variance"] = (1.0 - tuning.ARRAY_SHARE) * settings.radio.aod_bias_std**2
    total["level_odds"] = tuning.LEVEL_PRIOR if start.confirmed else tuning.COLD_LEVEL_PRIOR
    imu.gyro[SIGNAL], imu.accel[SIGNAL] = imu.gyro[TREND], imu.accel[TREND]

    state[ATTITUDE], variance[ATTITUDE] = _levelled(imu, model, totals, start.yaw)
    state[MAP_YAW], variance[MAP_YAW] = start.map_yaw, start.map_yaw_variance
    variance[YAW] = start.yaw_std**2
    variance[VELOCITY] = (
        tuning.VEHICLE_CLIMB_STD if vehicle else usual_motion(total["top_speed"], 2)[0]
    ) ** 2
    strapdown.prior(variance, model, settings.imu.scale_std, total["walk_scale"])
    antenna.prior(state, variance, settings)
    aiding.prior(variance, model)
    if model.harmonics_at != ABSENT:
        share = tuning.ARRAY_SHARE / ARRAY_HARMONICS
        variance[model.harmonics_at :][: 4 * ARRAY_HARMONICS] = (
            share * settings.radio.aod_bias_std**2
        )
    covariance = np.diag(variance)
    covariance[VELOCITY, VELOCITY][:2, :2] = start.covariance

    # The velocity is the antenna's, so the IMU's shares the calibration's errors.
    carried = antenna.motion(state, rotation(state[ATTITUDE]), imu, 0.0)
    state[VELOCITY] = velocity - carried.velocity
    shared = np.eye(len(state))
    shared[VELOCITY, :TX_SIZE] -= carried.jacobian
    shared[VELOCITY, VELOCITY] = np.eye(3)
    if vehicle:  # it climbs as it is pitched
        shared[VELOCITY.start + 2, ATTITUDE] += velocity[1], -velocity[0], 0.0
    belief = Belief(model, totals, state, shared @ covariance @ shared.T)
    belief.has_motion = start.velocity is not None
    return belief


def los_prior(start: Start) -> tuple[Floats, Floats, bool]:
    """The LoS's direction, its standard deviations, and whether its elevation is measured."""
    elevated = not math.isnan(start.los_elevation)
    std = (
        tuning.DIRECTION_STD,
        start.los_std,
        tuning.DIRECTION_STD if elevated else tuning.HIGH_ELEVATION_STD,
    )
    return paths.unit(0.0, start.los_elevation if elevated else 0.0), np.array(std), elevated


def _levelled(imu: ImuStep, model: Model, totals: Records, yaw: float) -> tuple[Floats, float]:
    """The attitude with this yaw, and the variance of its tilt.

    The mean specific force is off the vertical by the platform's mean acceleration. For a vehicle
    that is worse than taking it to be level, unless it plainly is not.
    """
    up, elapsed = imu.accel[LASTING], max(imu.accel.item(ELAPSED, 0), 1e-3)
    tilted = np.zeros(3)
    variance = tuning.VEHICLE_TILT_STD**2
    if not (is_vehicle(model, totals) and up[2] > GRAVITY * math.cos(tuning.MAX_VEHICLE_TILT)):
        axis = np.array([up[1], -up[0], 0.0]) if up[:2].any() else np.eye(3)[0]
        tilted = math.atan2(math.hypot(up[0], up[1]), up[2]) * axis / np.linalg.norm(axis)
        std, time = usual_motion(totals[0]["top_speed"], 0)
        variance = min(2.0 * std**2 / (time * elapsed) / GRAVITY**2, tuning.TILT_STD**2)
    x, y, _ = rotation(tilted)[:, 0]
    return np.array(compose((yaw - math.atan2(y, x)) * UP, tilted, 1.0)), variance
