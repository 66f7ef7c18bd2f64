"""The first belief: the fix, gravity, the stated calibration and the line of sight."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import (
    angle_errors,
    antenna,
    foreshortening,
    paths,
    strapdown,
    tuning,
)
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import LOS_ID, Totals
from isac_imu_fusion.estimation.geometric.readings import ImuStep
from isac_imu_fusion.estimation.geometric.so3 import compose, rotation
from isac_imu_fusion.estimation.geometric.state import (
    ATTITUDE,
    AZIMUTH,
    LOS,
    TX_SIZE,
    VELOCITY,
)
from isac_imu_fusion.estimation.interface import Fix

YAW = ATTITUDE.start + 2  # the attitude's error about the vertical
UP = np.array([0.0, 0.0, 1.0])


def first_belief(
    settings: Settings,
    totals: Totals,
    fix: Fix | None,
    imu: ImuStep,
    up: Floats,
    los_report: tuple[float, float],
    age: float,
    keep: bool,
) -> Belief:
    """`up` is the mean specific force, and `los_report` the LoS's two angles, NaN if unknown."""
    model = Model.of(settings)
    state, variance = np.zeros((2, TX_SIZE))
    if model.vehicle and up[2] > GRAVITY * math.cos(tuning.MAX_VEHICLE_TILT):
        up = UP  # a tilt would take from the z axis, so the rest is a sharp turn or hard braking
    strapdown.prior(state, variance, model, up, tuning.BIAS_AGE + age)
    antenna.prior(state, variance, settings)

    yaw, variance[YAW] = 0.0, tuning.YAW_STD**2
    if model.from_body and not math.isnan(los_report[0]):
        array = rotation(state[ATTITUDE]) @ model.array_mount
        elevation = 0.0 if math.isnan(los_report[1]) else los_report[1]
        yaw = -direction(array, los_report[0], elevation)[0]
    elif fix is not None:
        yaw = fix.heading - yaw_of(state)
        if model.vehicle:
            variance[YAW] = min(fix.heading_std**2 + tuning.VEHICLE_YAW_STD**2, variance[YAW])
    state[ATTITUDE] = compose(yaw * UP, state[ATTITUDE], 1.0)

    variance[VELOCITY] = tuning.COLD_SPEED_STD**2
    covariance = np.diag(variance)
    if fix is not None:
        covariance = _with_fix(state, covariance, fix, imu, model)
    belief = Belief(model, totals, state, covariance, keep)
    belief.has_motion = fix is not None
    belief.add_path(LOS_ID)
    if model.correlation_time:
        belief.set_block(LOS, "errors", angle_errors.prior(model, 1.0))
    elevation_prior = paths.unmeasured_elevation(PathKind.LOS, model.vehicle)
    if not math.isnan(los_report[1]):
        array = rotation(state[ATTITUDE]) @ model.array_mount
        azimuth = los_report[0] if not math.isnan(los_report[0]) and model.from_body else None
        azimuth = math.atan2(array[0, 1], array[0, 0]) if azimuth is None else azimuth
        elevation_prior = direction(array, azimuth, los_report[1])[1], tuning.DIRECTION_STD
        belief.monitors[LOS]["elevated"] = True
    belief.set_directed(LOS)
    inverse_range = 1.0 / settings.geometric.rx_range
    values, variances = paths.prior(
        0.0, elevation_prior, inverse_range, inverse_range_std(belief, inverse_range)
    )
    variances[AZIMUTH] = 0.0  # this is what defines the level frame
    belief.set_block(LOS, "geometry", (values, variances))
    if not belief.monitors[LOS]["elevated"]:
        belief.set_block(LOS, "foreshortening", foreshortening.prior(LOS))
    return belief


def direction(array: Floats, azimuth: float, elevation: float) -> tuple[float, float]:
    """A report's azimuth and elevation in the level frame, given the array's attitude."""
    x, y, z = array @ paths.axes(azimuth, elevation)[0]
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


def yaw_of(state: Floats) -> float:
    """The azimuth of the body's x axis."""
    attitude = rotation(state[ATTITUDE])
    return math.atan2(attitude[1, 0], attitude[0, 0])


def speed_of(belief: Belief) -> float:
    """The IMU's speed."""
    return math.hypot(*belief.state[VELOCITY].tolist())


def inverse_range_std(belief: Belief, usual: float) -> float:
    """Wide enough for the usual range, and for whatever the platform could pass at its speed."""
    indoors = min(tuning.PARALLAX_STD / max(speed_of(belief), 1e-3), tuning.MAX_INVERSE_RANGE_STD)
    return max(tuning.RELATIVE_INVERSE_RANGE_STD * usual, indoors)


def _with_fix(state: Floats, covariance: Floats, fix: Fix, imu: ImuStep, model: Model) -> Floats:
    """Set the velocity. The fix is the antenna's, so the IMU's shares the calibration's errors."""
    frame = paths.axes(fix.heading, 0.0)
    across = math.hypot(fix.speed, fix.speed_std) * min(fix.heading_std, 1.0)
    climb = tuning.VEHICLE_CLIMB_STD if model.vehicle else tuning.CLIMB_STD
    std = np.array([fix.speed_std, across, climb])
    covariance[VELOCITY, VELOCITY] = frame.T @ np.diag(std**2) @ frame
    carried = antenna.motion(state, rotation(state[ATTITUDE]), imu, 0.0)
    state[VELOCITY] = fix.speed * frame[0] - carried.velocity
    shared = np.eye(TX_SIZE)
    shared[VELOCITY] -= carried.jacobian
    shared[VELOCITY, VELOCITY] = np.eye(3)
    if model.vehicle:
        shared[VELOCITY.start + 2, ATTITUDE] -= fix.speed * frame[1]  # it climbs as it is pitched
    return np.asarray(shared @ covariance @ shared.T)
