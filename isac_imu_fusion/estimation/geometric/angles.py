"""A block's angle reports as measurements: for each path, a mean azimuth and a mean elevation."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.angle_errors import split_mean
from isac_imu_fusion.estimation.geometric.learning import learn_angle_noise, note_nis
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.observables import ARRAY_AZIMUTH, ARRAY_ELEVATION, of_path
from isac_imu_fusion.estimation.geometric.rows import (
    Prediction,
    Rows,
    accept,
    draft,
    predicted_variance,
)
from isac_imu_fusion.estimation.geometric.state import ABSENT, LOS, Layout
from isac_imu_fusion.estimation.geometric.summary import mean_angle


@kernel
def measure_angle(
    rows: Rows,
    prediction: Prediction,
    layout: Layout,
    monitors: Monitors,
    totals: Totals,
    model: Model,
    slot: int,
    angle: int,
    time: Floats,
    reports: Floats,
    stated_std: Floats,
) -> None:
    """Add the row of one path's ARRAY_AZIMUTH or ARRAY_ELEVATION, if it passes the gate."""
    known = np.nonzero(np.isfinite(reports))[0]
    is_azimuth, monitor, total = angle == ARRAY_AZIMUTH, monitors[slot], totals[0]
    from_los = is_azimuth and not model.from_body
    if len(known) == 0 or (from_los and slot == LOS):
        return
    states, weights = len(prediction.noise), draft(rows)
    weights[of_path(states, slot) + angle] = 1.0
    rate = prediction.angle_rates[slot, angle]
    if from_los:
        weights[of_path(states, LOS) + angle] = -1.0
        rate -= prediction.angle_rates[LOS, angle]
    predicted = float(weights @ prediction.observables)

    usual_std = model.azimuth_std if is_azimuth else model.elevation_std
    time, std = time[known], with_default(stated_std[known], usual_std, tuning.MIN_ANGLE_STD)
    centre, mean, variance, count = mean_angle(
        time, reports[known] - predicted - rate * time, total["angle_scale"] * std * std
    )
    total["aod_outliers"] += len(time) - count
    if count == 0:
        return
    if is_azimuth:
        monitor["azimuth"] = wrap(predicted + mean)
    else:
        monitor["elevation"] = wrap(predicted + mean)
    if not (layout[slot]["directed"] and (is_azimuth or monitor["elevated"])):
        return

    factor, share = split_mean(model.correlation_time, centre, time[-1] - time[0], count)
    if layout[slot]["errors"] != ABSENT:
        weights[layout[slot]["errors"] + angle] = factor
    residual = wrap(predicted + mean - float(weights @ prediction.observables))
    variance *= share
    if is_azimuth:  # near the array's pole, a small error of the direction bends the azimuth
        level = math.cos(prediction.observables[of_path(states, slot) + ARRAY_ELEVATION])
        variance += (tuning.POLE_ANGLE / max(level, 1e-3)) ** 4
    deviation = residual / math.sqrt(predicted_variance(weights, prediction) + variance)
    learn_angle_noise(monitors, totals, slot, deviation, is_azimuth)
    rejected = deviation**2 > model.gate
    if is_azimuth:
        side = math.copysign(1.0, deviation)
        run = max(side * monitor["elsewhere"], 0.0) + 1.0
        far = rejected and abs(residual) > tuning.ELSEWHERE_ANGLE
        monitor["elsewhere"] = side * run if far else 0.0
    if rejected:
        total["gated_innovations"] += 1
        return
    note_nis(totals, deviation)
    accept(rows, predicted + mean, variance, True)


@kernel
def with_default(stated: Floats, default: float, least: float) -> Floats:
    """Standard deviations as stated, or the default where they are not."""
    return np.maximum(np.where(np.isnan(stated), default, stated), least)
