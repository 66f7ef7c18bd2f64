"""The equations of the paper's EKF.

The paper updates with all rows of a frame at once, because they share the noise of the LoS phase.
Here that noise is one more state, new in each frame, and the rows are applied one by one, all
linearised at the prediction. That is algebraically the same update, and needs no matrix inverse.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.paper import slots as layout
from isac_imu_fusion.estimation.paper.slots import (
    FREE,
    MAX_TARGETS,
    Results,
    Rows,
    Slots,
    Vector,
    claim,
    emit,
    expire,
)

# The state: speed, heading, the LoS's noise in this frame, then each target slot's Doppler.
V, ETA, LOS, DOPPLER = range(4)
SIZE = DOPPLER + MAX_TARGETS
_NIS_MEMORY = 0.1  # s


class Model(NamedTuple):
    """The filter's constants. The walks are variances per second."""

    wavelength: float
    doppler_prior: float
    doppler_walk: float
    speed_walk: float
    heading_walk: float
    timeout_ns: int


class State(NamedTuple):
    """What the filter carries from frame to frame, and its work space."""

    x: Vector
    covariance: Vector  # SIZE by SIZE, flat
    nis: Vector  # fading sums of the normalised innovation squared, and of its rows
    correction: Vector  # what this frame's rows have added to x so far
    gain: Vector


@kernel
def phase_row(
    speed: float, heading: float, aod: float, interval: float, wavelength: float
) -> tuple[float, float, float]:
    """The step that the TX's own motion gives a path, and its slopes in speed and heading."""
    scale = TAU * interval / wavelength
    by_speed = scale * (math.cos(aod - heading) - math.cos(heading))
    by_heading = scale * speed * (math.sin(aod - heading) + math.sin(heading))
    return speed * by_speed, by_speed, by_heading


@kernel
def _wrap(angle: float) -> float:
    """As core.angles.wrap, without NumPy's cost on a single number."""
    return math.pi - (math.pi - angle) % TAU


@kernel
def _isolate(covariance: Vector, index: int, variance: float) -> None:
    """Make one state independent of the others."""
    for other in range(SIZE):
        covariance[index * SIZE + other] = covariance[other * SIZE + index] = 0.0
    covariance[index * SIZE + index] = variance


@kernel
def _apply(
    state: State,
    size: int,
    innovation: float,
    noise: float,
    slopes: tuple[float, float, float, float],
    doppler: int,
) -> float:
    """Apply one row, with slopes in V, ETA, LOS and the state `doppler`; give its NIS."""
    covariance, correction, gain = state.covariance, state.correction, state.gain
    by_v, by_eta, by_los, by_doppler = slopes
    for i in range(size):
        base = i * SIZE
        gain[i] = (
            covariance[base + V] * by_v
            + covariance[base + ETA] * by_eta
            + covariance[base + LOS] * by_los
            + covariance[base + doppler] * by_doppler
        )
    spread = gain[V] * by_v + gain[ETA] * by_eta + gain[LOS] * by_los + gain[doppler] * by_doppler
    weight = 1.0 / (max(spread, 0.0) + noise)
    residual = innovation - (
        correction[V] * by_v
        + correction[ETA] * by_eta
        + correction[LOS] * by_los
        + correction[doppler] * by_doppler
    )
    for i in range(size):
        correction[i] += gain[i] * weight * residual
        base, own = i * SIZE, gain[i]
        for j in range(size):
            covariance[base + j] -= own * gain[j] * weight
    return float(residual * residual * weight)


@kernel
def _predict(model: Model, state: State, size: int, interval: float, los_variance: float) -> None:
    covariance = state.covariance
    covariance[V * SIZE + V] += model.speed_walk * interval
    covariance[ETA * SIZE + ETA] += model.heading_walk * interval
    for i in range(DOPPLER, size):
        covariance[i * SIZE + i] += model.doppler_walk * interval
    for i in range(size):
        covariance[LOS * SIZE + i] = covariance[i * SIZE + LOS] = 0.0
    covariance[LOS * SIZE + LOS] = los_variance


@kernel
def _update(model: Model, state: State, targets: Slots, rows: Rows, k: int) -> None:
    x, interval = state.x, rows.interval[k]
    size = DOPPLER + targets.used[0]
    heading_error = _wrap(rows.heading[k] - x[ETA])
    nis = _apply(state, size, heading_error, rows.heading_variance[k], (0.0, 1.0, 0.0, 0.0), V)
    speed_error = rows.speed[k] - x[V]
    nis += _apply(state, size, speed_error, rows.speed_variance[k], (1.0, 0.0, 0.0, 0.0), V)
    count = 2
    for row in range(rows.offsets[k], rows.offsets[k + 1]):
        doppler, by_doppler = V, 0.0
        if rows.is_target[row]:
            slot, new = claim(targets, rows.path_id[row], rows.stamp_ns[k])
            if slot == FREE:
                continue
            doppler, by_doppler = DOPPLER + slot, TAU * interval
            if new:
                size = DOPPLER + targets.used[0]
                x[doppler] = state.correction[doppler] = 0.0
                _isolate(state.covariance, doppler, model.doppler_prior)
        if math.isnan(rows.step[row]):
            continue
        own, by_v, by_eta = phase_row(x[V], x[ETA], rows.aod[row], interval, model.wavelength)
        error = _wrap(rows.step[row] - own - by_doppler * x[doppler])
        slopes = (by_v, by_eta, 1.0, by_doppler)
        nis += _apply(state, size, error, rows.variance[row], slopes, doppler)
        count += 1
    for i in range(size):
        x[i] += state.correction[i]
        state.correction[i] = 0.0
    fade = _NIS_MEMORY / (_NIS_MEMORY + interval)
    state.nis[0] = state.nis[0] * fade + nis
    state.nis[1] = state.nis[1] * fade + count


def run(model: Model, state: State, targets: Slots, rows: Rows, out: Results) -> int:
    """Filter a batch of frames, and give the number of result rows."""
    x, covariance = state.x, state.covariance
    written = 0
    for k in range(len(rows.stamp_ns)):
        _predict(model, state, DOPPLER + targets.used[0], rows.interval[k], rows.los_variance[k])
        _update(model, state, targets, rows, k)
        expire(targets, rows.stamp_ns[k] - model.timeout_ns)

        out.motion[k, layout.SPEED] = x[V]
        out.motion[k, layout.SPEED_VARIANCE] = covariance[V * SIZE + V]
        out.motion[k, layout.HEADING] = x[ETA]
        out.motion[k, layout.HEADING_VARIANCE] = covariance[ETA * SIZE + ETA]
        out.motion[k, layout.NIS] = state.nis[0] / state.nis[1]
        if targets.used[0] == 0:
            written = emit(out, written, k, FREE, math.nan, math.nan)
        for slot in range(targets.used[0]):
            if targets.path_id[slot] != FREE:
                i = DOPPLER + slot
                variance = covariance[i * SIZE + i]
                written = emit(out, written, k, targets.path_id[slot], x[i], variance)
    return written
