"""A block's phases as measurements: for each path, a mean length and its slope.

Both count from a reference path, which removes the clock. They are fitted to residuals from the
predicted trajectory, so the transmitter's own Doppler is gone before anything is unwrapped.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.learning import learn_liveliness, note_nis
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.observables import PATH_ACCEL, PATH_RATE, of_path
from isac_imu_fusion.estimation.geometric.rows import (
    Prediction,
    Rows,
    accept,
    draft,
    predicted_variance,
)
from isac_imu_fusion.estimation.geometric.state import ABSENT, LENGTH, LENGTH_ACCEL, Layout
from isac_imu_fusion.estimation.geometric.summary import coarse_slope, fit_line, longest_burst


@kernel
def measure_phase(
    rows: Rows,
    prediction: Prediction,
    layout: Layout,
    monitors: Monitors,
    totals: Totals,
    model: Model,
    slot: int,
    reference: int,
    time: Floats,
    phase: Floats,
    variance: Floats,
) -> None:
    """Add the rows of a path's phases less the reference's, as far as they pass their gates."""
    monitor, total, values = monitors[slot], totals[0], prediction.observables
    # A path that keeps returning with a new phase is only trusted within one burst.
    monitor["slips"] *= tuning.SLIP_MEMORY
    steady = monitor["slips"] < tuning.SLIP_LIMIT
    first, stop = (0, len(time)) if steady else longest_burst(time)
    time, phase, variance = time[first:stop], phase[first:stop], variance[first:stop]

    to_phase, pair = -TAU / model.wavelength, (slot, reference)
    length = float(_difference(rows, prediction, layout, pair, 1.0, 0.0, 0.0) @ values)
    accel = float(_difference(rows, prediction, layout, pair, 0.0, 0.0, 1.0) @ values)
    weights = _difference(rows, prediction, layout, pair, 0.0, 1.0, 0.0)
    rate, slope_prior = (
        float(weights @ values),
        to_phase**2 * predicted_variance(weights, prediction),
    )
    residual = phase - to_phase * (length + time * (rate + 0.5 * accel * time))

    span, slope = time[-1] - time[0], 0.0
    adjacent = monitor["unfollowed"] + time[0] < 1.6 * total["frame_period"]
    _follow_coherence(monitors, slot, residual, slope_prior * total["frame_period"] ** 2, adjacent)
    if len(time) > 1 and (slope_prior * span**2 > 0.1 or monitor["misses"] > 0):
        slope = coarse_slope(time, residual, variance, 1e12 if monitor["misses"] else slope_prior)
    centre, mean, slope, mean_weight, slope_weight, count = fit_line(
        time, residual, variance, slope
    )
    total["phase_outliers"] += len(time) - count
    monitor["slips"] += steady and len(time) - count > 1 + len(time) // 8
    if 2 * count <= len(time):
        monitor["misses"] += 1
        return

    slope_noise, mean_noise = _noise_within(prediction, layout, pair, span, centre)
    deviation = math.nan
    if slope_weight > 0.0:
        weights = _difference(rows, prediction, layout, pair, 0.0, 1.0, centre)
        noise = 1.0 / (slope_weight * to_phase**2) + slope_noise
        deviation = slope / to_phase / math.sqrt(predicted_variance(weights, prediction) + noise)
        if deviation**2 > model.gate:
            total["gated_innovations"] += 1
            monitor["misses"] += 1
            learn_liveliness(monitors, layout, model, slot, deviation)
            return
        note_nis(totals, deviation)
        accept(rows, float(weights @ values) + slope / to_phase, noise, False)

    bend = 0.5 * (centre**2 + slope_weight / mean_weight)
    weights = _difference(rows, prediction, layout, pair, 1.0, centre, bend)
    noise, prior = (
        1.0 / (mean_weight * to_phase**2) + mean_noise,
        predicted_variance(weights, prediction),
    )
    # A lone frame has no slope, so its step from the last is the only way to the Doppler.
    lone = adjacent and slope_weight == 0.0 and total["frame_period"] > 0.25 * prediction.dt
    followed = lone or (steady and to_phase**2 * prior < tuning.FOLLOWED_PHASE_VARIANCE)
    if followed:
        deviation = mean / to_phase / math.sqrt(prior + noise)
        followed = deviation**2 < model.gate
        total["cycle_slips"] += not followed
        monitor["slips"] += not followed
    if followed or slope_weight > 0.0:
        hopeless = monitor["lost"] and monitor["locked"] > 3 and monitor["coherence"] < 0.1
        monitor["misses"] = 2.0 if hopeless else 0.0
    if not math.isnan(deviation) and (layout[slot]["motion"] != ABSENT or not followed):
        learn_liveliness(monitors, layout, model, slot, deviation)
    if not followed:
        # The whole cycles are unknown, so the length starts afresh.
        at = layout[slot]["geometry"] + LENGTH
        freed = tuning.FRESH_PHASE_FACTOR * (prior + model.wavelength**2)
        prediction.noise[at] += freed
        prediction.covariance[at, at] += freed
        monitor["offset_variance"] += prior
    accept(rows, float(weights @ values) + mean / to_phase, noise, False)
    monitor["unfollowed"] = -time[-1]
    monitor["locked"] += 1


@kernel
def _difference(
    rows: Rows,
    prediction: Prediction,
    layout: Layout,
    pair: tuple[int, int],
    length: float,
    rate: float,
    accel: float,
) -> Floats:
    """Draft so much of one path's length, rate and acceleration, less the other's."""
    weights = draft(rows)
    for slot, sign in ((pair[0], 1.0), (pair[1], -1.0)):
        path = of_path(len(prediction.noise), slot)
        weights[layout[slot]["geometry"] + LENGTH] = sign * length
        weights[path + PATH_RATE], weights[path + PATH_ACCEL] = sign * rate, sign * accel
    return weights


@kernel
def _noise_within(
    prediction: Prediction, layout: Layout, pair: tuple[int, int], span: float, centre: float
) -> tuple[float, float]:
    """What the process noise within the step adds to the slope's and the mean's variance."""
    dt, walk, accel = prediction.dt, 2.0 * prediction.displacement_noise, 0.0
    for slot in pair:
        walk += prediction.noise[layout[slot]["geometry"] + LENGTH]
        if layout[slot]["motion"] != ABSENT:
            accel += min(prediction.noise[layout[slot]["motion"] + LENGTH_ACCEL], 1.0)
    speed = prediction.velocity_noise + accel * dt * dt / 20.0
    slope = speed + walk / (dt * max(span, 1e-9))
    return slope, speed * dt * dt / 10.0 + walk * min(-centre / dt, 1.0)


@kernel
def _follow_coherence(
    monitors: Monitors, slot: int, residual: Floats, step_variance: float, adjacent: bool
) -> None:
    """Noise in place of a phase shows as steps between frames that the model cannot predict."""
    monitor, steps = monitors[slot], len(residual) - 1
    settled = adjacent and monitor["locked"] > 2
    if steps and (settled or step_variance < 0.25):
        cosine = float(np.cos(residual[1:] - residual[:-1]).sum()) / steps
    elif settled:
        cosine, steps = math.cos(residual[0]), 1
    else:
        return
    monitor["coherence"] -= math.expm1(-steps / tuning.COHERENCE_STEPS) * (
        cosine - monitor["coherence"]
    )
    limit = tuning.FOUND_COHERENCE if monitor["lost"] else tuning.LOST_COHERENCE
    monitor["lost"] = monitor["coherence"] < limit
