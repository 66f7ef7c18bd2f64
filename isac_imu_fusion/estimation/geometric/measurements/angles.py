"""A block's angle reports as measurements: for each path, a mean azimuth and a mean elevation."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import noise, tuning
from isac_imu_fusion.estimation.geometric.measurements.observables import AZIMUTH, ELEVATION
from isac_imu_fusion.estimation.geometric.measurements.rows import Prediction, Rows, add_row
from isac_imu_fusion.estimation.geometric.measurements.summary import mean_angle
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.sparse import carried
from isac_imu_fusion.estimation.geometric.states.angle_errors import split_mean
from isac_imu_fusion.estimation.geometric.states.state import ABSENT, LOS
from isac_imu_fusion.estimation.geometric.tracking.records import Records


@kernel
def measure_angle(
    rows: Rows,
    prediction: Prediction,
    tracks: Records,
    totals: Records,
    model: Model,
    slot: int,
    angle: int,
    time: Floats,
    reports: Floats,
    stated_std: Floats,
) -> None:
    """Add the row of one path's AZIMUTH or ELEVATION, unless it is far off."""
    known = np.nonzero(np.isfinite(reports))[0]
    is_azimuth, track, total = angle == AZIMUTH, tracks[slot], totals[0]
    from_los = is_azimuth and not model.from_body
    if len(known) == 0 or (from_los and slot == LOS):
        return
    predicted, rate = prediction.values[slot, angle], prediction.rates[slot, angle]
    gradient = prediction.jacobians[slot, angle].copy()
    if from_los:
        predicted, rate = (
            predicted - prediction.values[LOS, angle],
            rate - prediction.rates[LOS, angle],
        )
        gradient -= prediction.jacobians[LOS, angle]

    usual_std = model.azimuth_std if is_azimuth else model.elevation_std
    time, std = time[known], with_default(stated_std[known], usual_std, tuning.MIN_ANGLE_STD)
    centre, residual, variance, count = mean_angle(
        time, reports[known] - predicted - rate * time, total["angle_scale"] * std * std
    )
    total["aod_outliers"] += len(time) - count
    if count == 0:
        return
    if is_azimuth:
        track["azimuth"], track["sweep"] = wrap(predicted + residual), abs(rate)
    else:
        track["elevation"] = wrap(predicted + residual)
    if not (track["directed"] and (is_azimuth or track["elevated"])):
        return

    factor, share = split_mean(model.correlation_time, centre, time[-1] - time[0], count)
    if model.correlated_at != ABSENT:
        error = track["at"] + model.correlated_at + angle - AZIMUTH
        gradient[error] = factor
        residual -= factor * prediction.state[error]
    residual, variance = wrap(residual), variance * share
    if is_azimuth:  # near the array's pole, a small error of the direction bends the azimuth
        level = math.cos(prediction.values[slot, ELEVATION])
        variance += (tuning.POLE_ANGLE / max(level, 1e-3)) ** 4
    spread = abs(carried(gradient.reshape(1, -1), prediction.covariance)[0, 0]) + variance
    deviation = residual / math.sqrt(spread)
    far = deviation**2 > model.gate and abs(residual) > tuning.FAR_OFF_ANGLE
    if is_azimuth:
        side = math.copysign(1.0, deviation)
        track["far_off"] = side * (max(side * track["far_off"], 0.0) + 1.0) if far else 0.0
    noise.learn_from_angle(tracks, totals, slot, deviation, is_azimuth, prediction.dt)
    if far:
        total["gated_innovations"] += 1
        return
    # One that is a little beyond the gate counts less. Rejected, it could never mend the direction.
    add_row(rows, gradient, residual, variance + spread * max(deviation**2 / model.gate - 1.0, 0.0))


@kernel
def with_default(stated: Floats, default: float, least: float) -> Floats:
    """Standard deviations as stated, or the default where they are not."""
    return np.maximum(np.where(np.isnan(stated), default, stated), least)
