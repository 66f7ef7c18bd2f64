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
from isac_imu_fusion.estimation.geometric import noise, tuning
from isac_imu_fusion.estimation.geometric.measurements.observables import AZIMUTH, PATH_RATE
from isac_imu_fusion.estimation.geometric.measurements.rows import Prediction, Rows, add_row
from isac_imu_fusion.estimation.geometric.measurements.summary import (
    coarse_slope,
    fit_line,
    longest_burst,
)
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.sparse import carried
from isac_imu_fusion.estimation.geometric.states.state import LENGTH, LENGTH_ACCEL, VELOCITY
from isac_imu_fusion.estimation.geometric.tracking.records import Records


@kernel
def measure_phase(
    rows: Rows,
    prediction: Prediction,
    tracks: Records,
    totals: Records,
    model: Model,
    slot: int,
    reference: int,
    time: Floats,
    phase: Floats,
    variance: Floats,
) -> None:
    """Add the rows of a path's phases less the reference's, as far as they pass their gates."""
    track, total = tracks[slot], totals[0]
    # A path that keeps returning with a new phase is only trusted within one burst.
    track["slips"] *= tuning.SLIP_MEMORY
    steady = track["slips"] < tuning.SLIP_LIMIT
    first, stop = (0, len(time)) if steady else longest_burst(time)
    time, phase, variance = time[first:stop], phase[first:stop], variance[first:stop]

    # The length, its rate and its acceleration, less the reference's.
    to_phase, values = (
        -TAU / model.wavelength,
        prediction.values[slot] - prediction.values[reference],
    )
    gradients = prediction.jacobians[slot, :AZIMUTH] - prediction.jacobians[reference, :AZIMUTH]
    spread = carried(gradients, prediction.covariance)
    residual = phase - to_phase * (values[0] + time * (values[1] + 0.5 * values[2] * time))

    span, slope, slope_prior = (
        time[-1] - time[0],
        0.0,
        to_phase**2 * abs(spread[PATH_RATE, PATH_RATE]),
    )
    adjacent = track["unfollowed"] + time[0] < 1.6 * total["frame_period"]
    _follow_coherence(
        tracks, totals, slot, residual, slope_prior * total["frame_period"] ** 2, adjacent
    )
    if len(time) > 1 and (slope_prior * span**2 > 0.1 or track["misses"] > 0):
        slope = coarse_slope(time, residual, variance, 1e12 if track["misses"] else slope_prior)
    centre, mean, slope, mean_weight, slope_weight, count = fit_line(
        time, residual, variance, slope
    )
    total["phase_outliers"] += len(time) - count
    track["slips"] += steady and len(time) - count > 1 + len(time) // 8
    if 2 * count <= len(time):
        track["misses"] += 1
        return

    slope_noise, mean_noise = _noise_within(
        prediction, tracks, model, (slot, reference), span, centre
    )
    deviation = math.nan
    if slope_weight > 0.0:
        weights = np.array((0.0, 1.0, centre))
        error = 1.0 / (slope_weight * to_phase**2) + slope_noise
        deviation = slope / to_phase / math.sqrt(abs(weights @ spread @ weights) + error)
        if deviation**2 > model.gate:
            total["gated_innovations"] += 1
            track["misses"] += 1
            noise.learn_from_phase(tracks, model, slot, deviation)
            if not track["free"]:  # it may be the motion that is at fault, which must then learn so
                add_row(
                    rows,
                    weights @ gradients,
                    slope / to_phase,
                    (slope / to_phase) ** 2 / model.gate,
                )
            return
        noise.note_nis(totals, deviation)
        add_row(rows, weights @ gradients, slope / to_phase, error)

    weights = np.array((1.0, centre, 0.5 * (centre**2 + slope_weight / mean_weight)))
    error, prior = 1.0 / (mean_weight * to_phase**2) + mean_noise, abs(weights @ spread @ weights)
    # A lone frame has no slope, so its step from the last is the only way to the Doppler.
    lone = adjacent and slope_weight == 0.0 and total["frame_period"] > 0.25 * prediction.dt
    followed = lone or (steady and to_phase**2 * prior < tuning.FOLLOWED_PHASE_VARIANCE)
    if followed:
        deviation = mean / to_phase / math.sqrt(prior + error)
        followed = deviation**2 < model.gate
        total["cycle_slips"] += not followed
        track["slips"] += not followed
    if followed or slope_weight > 0.0:
        hopeless = track["lost"] and track["locked"] > 3 and track["coherence"] < 0.1
        track["misses"] = 2.0 if hopeless else 0.0
    if not math.isnan(deviation) and (track["free"] or not followed):
        noise.learn_from_phase(tracks, model, slot, deviation)
    if not followed:
        # The whole cycles are unknown, so the length starts afresh.
        at, freed = track["at"] + LENGTH, tuning.FRESH_PHASE_FACTOR * (prior + model.wavelength**2)
        prediction.noise[at] += freed
        prediction.covariance[at, at] += freed
        track["delay_variance"] += prior
    add_row(rows, weights @ gradients, mean / to_phase, error)
    track["unfollowed"] = -time[-1]
    track["locked"] += 1


@kernel
def _noise_within(
    prediction: Prediction,
    tracks: Records,
    model: Model,
    pair: tuple[int, int],
    span: float,
    centre: float,
) -> tuple[float, float]:
    """What the process noise within the step adds to the slope's and the mean's variance."""
    dt, walk, accel = prediction.dt, 2.0 * prediction.displacement_noise, 0.0
    for slot in pair:
        at = tracks[slot]["at"]
        walk += prediction.noise[at + LENGTH]
        if tracks[slot]["free"]:
            accel += min(prediction.noise[at + model.motion_at + LENGTH_ACCEL], 1.0)
    speed = prediction.noise[VELOCITY.start] + accel * dt * dt / 20.0
    slope = speed + walk / (dt * max(span, 1e-9))
    return slope, speed * dt * dt / 10.0 + walk * min(-centre / dt, 1.0)


@kernel
def _follow_coherence(
    tracks: Records,
    totals: Records,
    slot: int,
    residual: Floats,
    step_variance: float,
    adjacent: bool,
) -> None:
    """Noise in place of a phase shows as steps between frames that the model cannot predict."""
    track, steps = tracks[slot], len(residual) - 1
    settled = adjacent and track["locked"] > 2
    if steps and (settled or step_variance < 0.25):
        cosine = float(np.cos(residual[1:] - residual[:-1]).sum()) / steps
    elif settled:
        cosine, steps = math.cos(residual[0]), 1
    else:
        return
    track["coherence"] -= math.expm1(-steps / tuning.COHERENCE_STEPS) * (
        cosine - track["coherence"]
    )
    lost = track["coherence"] < (tuning.FOUND_COHERENCE if track["lost"] else tuning.LOST_COHERENCE)
    totals[0]["tracks_lost"] += lost and not track["lost"]
    track["lost"] = lost
