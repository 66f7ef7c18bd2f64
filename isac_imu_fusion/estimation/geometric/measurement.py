"""Turn a block's paths into gated rows of one Kalman update.

A row of `rows` is a measurement's gradient, followed by its innovation and its variance.
"""

import math

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.geometry import (
    frequency_rate,
    phase_frequency,
    slack_variance,
    track_start,
)
from isac_imu_fusion.estimation.geometric.learning import learn_aod_error, learn_jerk, note_nis
from isac_imu_fusion.estimation.geometric.summary import (
    coarse_slope,
    error_of_mean,
    fit_line,
    longest_burst,
    mean_angle,
)

ROWS_PER_TRACK = 7
LOS = -1  # in place of a slot


@kernel
def aod_row(
    state: Floats,
    covariance: Floats,
    before: Floats,
    table: Floats,
    model: Floats,
    monitor: Floats,
    dt: float,
    slot: int,
    paths: Floats,
    row: Floats,
) -> int:
    """Fill in the row for a path's mean AoD; return 1, or 0 if there is none to use."""
    known = np.isfinite(paths[:, at.ROW_AOD])
    time = paths[:, at.ROW_TIME][known]
    if len(time) == 0:
        return 0
    error, angle, change = at.LOS_AOD_ERROR, 0.0, 0.0
    if slot != LOS:
        aod, error = track_start(slot) + at.AOD, track_start(slot) + at.AOD_ERROR
        angle, change = state[aod], state[aod] - before[aod]
        row[aod] = 1.0
    if model[at.AOD_FROM_BODY]:
        angle, change = angle - state[at.YAW], change - (state[at.YAW] - before[at.YAW])
        row[at.YAW] = -1.0

    variance = model[at.AOD_VARIANCE] * monitor[at.AOD_SCALE]
    residual = paths[:, at.ROW_AOD][known] - angle - change / dt * time
    mean, count = mean_angle(residual, variance)
    monitor[at.AOD_OUTLIERS] += len(time) - count
    if count == 0:
        row[:] = 0.0
        return 0
    factor, share = error_of_mean(model[at.AOD_TIME], float(time.mean()), time[-1] - time[0], count)
    row[error] = factor
    row[-2], row[-1] = wrap(mean - factor * state[error]), variance * share
    deviation = _deviation(covariance, row)
    learn_aod_error(table, monitor, slot, deviation)
    rejected = deviation**2 > model[at.GATE]
    if slot != LOS:
        side = math.copysign(1.0, deviation)
        run = max(side * table[slot, at.ELSEWHERE], 0.0) + 1.0
        far = rejected and abs(row[-2]) > tuning.ELSEWHERE_ANGLE
        table[slot, at.ELSEWHERE] = side * run if far else 0.0
    if rejected:
        monitor[at.REJECTED] += 1
        row[:] = 0.0
        return 0
    note_nis(monitor, deviation)
    return 1


@kernel
def phase_rows(
    state: Floats,
    covariance: Floats,
    before: Floats,
    transition: Floats,
    table: Floats,
    model: Floats,
    monitor: Floats,
    step: Floats,
    slot: int,
    paths: Floats,
    rows: Floats,
) -> int:
    """Fill in the rows for a path's phase slope and mean phase; return how many there are."""
    paths = paths[np.isfinite(paths[:, at.ROW_PHASE])]
    if len(paths) == 0:
        return 0
    # A path that keeps returning with a new phase is only trusted within one burst.
    table[slot, at.INCOHERENCE] *= tuning.INCOHERENCE_MEMORY
    coherent = table[slot, at.INCOHERENCE] < tuning.INCOHERENCE_LIMIT
    if not coherent:
        first, stop = longest_burst(paths[:, at.ROW_TIME].copy())
        paths = paths[first:stop]
    time, variance = paths[:, at.ROW_TIME].copy(), paths[:, at.ROW_VARIANCE].copy()
    track, dt, wavelength = track_start(slot), step[at.STEP_TIME], model[at.WAVELENGTH]
    phase = track + at.PHASE
    gradient, rate_gradient = np.zeros(len(state)), np.zeros(len(state))
    frequency_rate(state, track, model, step, rate_gradient)
    speed = TAU * phase_frequency(state, track, wavelength, TAU, gradient)
    bend = (speed - TAU * phase_frequency(before, track, wavelength, 0.0, gradient)) / dt
    residual = paths[:, at.ROW_PHASE] - state[phase] - time * (speed + 0.5 * bend * time)

    span = time[-1] - time[0]
    slope_variance = float(gradient @ covariance @ gradient)
    slope = 0.0
    if len(time) > 1 and (slope_variance * span**2 > 0.1 or table[slot, at.MISSES] > 0):
        prior = slope_variance if table[slot, at.MISSES] == 0 else 1e12
        slope = coarse_slope(time, residual, variance, prior)
    centre, mean, slope, mean_weight, slope_weight, count = fit_line(
        time, residual, variance, slope
    )
    monitor[at.PHASE_OUTLIERS] += len(time) - count
    table[slot, at.INCOHERENCE] += coherent and len(time) - count > 1 + len(time) // 8
    if 2 * count <= len(time):
        table[slot, at.MISSES] += 1
        return 0

    # The state is that at the block's end, and the noise since the rows' mean time is not in them.
    imu_noise = (
        gradient[at.FORWARD] ** 2
        * (step[at.STEP_SPEED_VARIANCE] + monitor[at.EXTRA_NOISE + at.FORWARD] * dt)
        + gradient[at.YAW] ** 2
        * (step[at.STEP_TURN_VARIANCE] + monitor[at.EXTRA_NOISE + at.YAW] * dt)
    ) * (-centre / dt)
    used, deviation = 0, 0.0
    if slope_weight > 0.0:
        row = rows[0]
        row[:-2] = gradient + TAU * centre * rate_gradient
        row[-2] = slope
        row[-1] = 1.0 / slope_weight + imu_noise + model[at.PHASE_WALK] / span
        deviation = _deviation(covariance, row)
        if deviation**2 > model[at.GATE]:
            monitor[at.REJECTED] += 1
            table[slot, at.MISSES] += 1
            learn_jerk(table, slot, deviation)
            row[:] = 0.0
            return 0
        table[slot, at.MISSES] = 0
        note_nis(monitor, deviation)
        used = 1

    row = rows[used]
    row[:-2] = gradient * centre + math.pi * centre**2 * rate_gradient
    row[phase] += 1.0
    row[-2] = mean
    row[-1] = 1.0 / mean_weight + imu_noise * centre**2 / 3.0 - model[at.PHASE_WALK] * centre
    predicted_variance = float(row[:-2] @ covariance @ row[:-2])
    # Once the prediction could be a cycle out, the phase starts afresh and only the slope counts.
    followed = coherent and predicted_variance < 0.5
    if followed:
        nis = mean**2 / (predicted_variance + row[-1])
        learn_jerk(table, slot, math.sqrt(nis))
        followed = nis < model[at.GATE]
        monitor[at.CYCLE_SLIPS] += not followed
        table[slot, at.INCOHERENCE] += not followed
    elif used:
        learn_jerk(table, slot, deviation)  # or a jerk too large to follow would never shrink
    if not followed:
        forget(covariance, transition, phase, tuning.FREE_PHASE_VARIANCE)
        state[phase] += mean - slope * centre
        row[-2] = slope * centre
    return used + 1


@kernel
def anchor_rows(state: Floats, covariance: Floats, model: Floats, slot: int, rows: Floats) -> int:
    """Fill in the rows which say that a track's reflector stands still; return how many."""
    track = track_start(slot)
    for used, offset in enumerate((at.DOPPLER, at.DOPPLER_RATE, at.SWEEP, at.SWEEP_RATE)):
        rows[used, track + offset] = 1.0
        rows[used, -2] = -state[track + offset]
        rows[used, -1] = 1e-8 * covariance[track + offset, track + offset] + 1e-12
    doppler, wavelength = track + at.DOPPLER, model[at.WAVELENGTH]
    rows[0, -1] = slack_variance(state, covariance, track, wavelength)
    # Linearised at the AoD that the frequency implies. At the measured one, the AoD noise of many
    # short tracks would pass for a spread of directions, and shrink the speed.
    implied, aod = state.copy(), track + at.AOD
    implied[aod] -= (
        covariance[aod, doppler] * state[doppler] / (covariance[doppler, doppler] + rows[0, -1])
    )
    there = np.zeros(len(state))
    bend = phase_frequency(state, track, wavelength, 1.0, rows[0])
    bend -= phase_frequency(implied, track, wavelength, -1.0, there)
    rows[0, :-2] += there
    rows[0, -2] -= bend + there[aod] * (state[aod] - implied[aod])
    return 4


@kernel
def forget(covariance: Floats, transition: Floats, index: int, variance: float) -> None:
    """Cut a state loose from the others and from its past."""
    covariance[index, :] = 0.0
    covariance[:, index] = 0.0
    covariance[index, index] = variance
    transition[index, :] = 0.0


@kernel
def _deviation(covariance: Floats, row: Floats) -> float:
    """A row's innovation in standard deviations."""
    gradient = row[:-2]
    return float(row[-2]) / math.sqrt(gradient @ covariance @ gradient + row[-1])
