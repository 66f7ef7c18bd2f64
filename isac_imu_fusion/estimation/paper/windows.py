"""The equations of the paper's two baselines.

Each path's phase rate and direction are averaged over a fading window before anything is solved,
so that AoD noise does not bias the fit. In the TX's velocity (u, w), along and across the TX->RX
direction, the rate that the TX gives a path is linear: ((cos a - 1) u + sin a w) / wavelength.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.paper import slots as layout
from isac_imu_fusion.estimation.paper.slots import (
    FREE,
    Results,
    Rows,
    Slots,
    Vector,
    claim,
    emit,
    expire,
)

# Each slot's fading sums over its steps, and the number of frames since the last one.
TIME, CYCLES, COS, SIN, TIME_SQUARED, NOISE, LAST_NOISE, IDLE = range(8)
SUMS = 8
_MIN_TIME = 1e-30  # s; sums that have faded below it are empty
_MIN_SEPARATION = 1e-9  # least determinant of the normal matrix, over its trace squared

Velocity = tuple[float, float, float, float, float]  # u, w, and the covariances uu, uw, ww


class Model(NamedTuple):
    """The baselines' constants."""

    wavelength: float
    memory: float  # s, the window's time constant
    aod_variance: float
    aod_lasting_share: float  # of that variance, which no averaging over the window removes
    doppler_walk: float  # Hz^2/s
    scatterer_timeout_ns: int
    target_timeout_ns: int
    use_imu: bool


class Window(NamedTuple):
    """The followed paths of one kind, and their sums."""

    slots: Slots
    sums: Vector  # SUMS values a slot


@kernel
def _fade(paths: Window, factor: float) -> None:
    sums = paths.sums
    for slot in range(paths.slots.used[0]):
        base = slot * SUMS
        for index in range(base, base + TIME_SQUARED):
            sums[index] *= factor
        for index in range(base + TIME_SQUARED, base + IDLE):
            sums[index] *= factor * factor
        sums[base + IDLE] += 1.0


@kernel
def _add(model: Model, paths: Window, rows: Rows, k: int, row: int) -> None:
    slot, new = claim(paths.slots, rows.path_id[row], rows.stamp_ns[k])
    if slot == FREE:
        return
    sums, base, interval = paths.sums, slot * SUMS, rows.interval[k]
    if new:
        for index in range(base, base + SUMS):
            sums[index] = 0.0
    if math.isnan(rows.step[row]):
        return
    cycles, aod = rows.step[row] / TAU, rows.aod[row]
    if model.use_imu:
        # Noise shortens the mean of a cosine by a known factor.
        along = math.cos(aod - rows.heading[k]) * math.exp(0.5 * model.aod_variance)
        cycles -= interval * rows.speed[k] * (along - math.cos(rows.heading[k])) / model.wavelength
        cycles = (cycles + 0.5) % 1.0 - 0.5
    # Summed over a burst, the phase noise cancels except at its two ends.
    one_end = 0.5 * (rows.variance[row] + rows.los_variance[k]) / TAU**2
    if sums[base + IDLE] != 1.0 or sums[base + TIME] == 0.0:
        sums[base + NOISE] += sums[base + LAST_NOISE] + one_end
    sums[base + LAST_NOISE], sums[base + IDLE] = one_end, 0.0
    sums[base + TIME] += interval
    sums[base + TIME_SQUARED] += interval * interval
    sums[base + CYCLES] += cycles
    sums[base + COS] += interval * math.cos(aod)
    sums[base + SIN] += interval * math.sin(aod)


@kernel
def _mean(
    model: Model, sums: Vector, slot: int, u: float, w: float
) -> tuple[float, float, float, float]:
    """A path's mean rate, its variance, and its slopes in u and w."""
    base = slot * SUMS
    time = sums[base + TIME]
    length = max(math.hypot(sums[base + COS], sums[base + SIN]), _MIN_TIME)
    cos, sin = sums[base + COS] / length, sums[base + SIN] / length
    share = max(sums[base + TIME_SQUARED] / time**2, model.aod_lasting_share)
    by_aod = (w * cos - u * sin) / model.wavelength
    variance = (sums[base + NOISE] + sums[base + LAST_NOISE]) / time**2
    variance += by_aod**2 * model.aod_variance * share
    rate = sums[base + CYCLES] / time
    return rate, variance, (cos - 1.0) / model.wavelength, sin / model.wavelength


@kernel
def _measured(paths: Window, slot: int) -> bool:
    return bool(paths.slots.path_id[slot] != FREE and paths.sums[slot * SUMS + TIME] > _MIN_TIME)


@kernel
def _fit(model: Model, scatterers: Window, u: float, w: float) -> Velocity:
    """Weighted least squares, with the weights that hold at the velocity (u, w)."""
    uu = uw = ww = towards_u = towards_w = 0.0
    for slot in range(scatterers.slots.used[0]):
        if _measured(scatterers, slot):
            rate, variance, by_u, by_w = _mean(model, scatterers.sums, slot, u, w)
            uu += by_u * by_u / variance
            uw += by_u * by_w / variance
            ww += by_w * by_w / variance
            towards_u += by_u * rate / variance
            towards_w += by_w * rate / variance
    determinant = uu * ww - uw * uw
    if not determinant > _MIN_SEPARATION * (uu + ww) ** 2:
        return math.nan, math.nan, math.nan, math.nan, math.nan
    uu, uw, ww = ww / determinant, -uw / determinant, uu / determinant
    return uu * towards_u + uw * towards_w, uw * towards_u + ww * towards_w, uu, uw, ww


@kernel
def _from_radio(model: Model, scatterers: Window, out: Results, k: int) -> Velocity:
    u, w, uu, uw, ww = _fit(model, scatterers, 0.0, 0.0)
    u, w, uu, uw, ww = _fit(model, scatterers, u, w)
    speed, heading = math.hypot(u, w), math.atan2(w, u)
    cos, sin = math.cos(heading), math.sin(heading)
    across = sin * sin * uu - 2.0 * sin * cos * uw + cos * cos * ww
    out.motion[k, layout.SPEED] = speed
    out.motion[k, layout.SPEED_VARIANCE] = uu + ww - across
    out.motion[k, layout.HEADING] = heading
    out.motion[k, layout.HEADING_VARIANCE] = across / (speed * speed + across / math.pi**2)
    return u, w, uu, uw, ww


@kernel
def _from_imu(rows: Rows, out: Results, k: int) -> Velocity:
    speed, cos, sin = rows.speed[k], math.cos(rows.heading[k]), math.sin(rows.heading[k])
    along, across = rows.speed_variance[k], rows.heading_variance[k] * speed * speed
    out.motion[k, layout.SPEED] = speed
    out.motion[k, layout.SPEED_VARIANCE] = along
    out.motion[k, layout.HEADING] = rows.heading[k]
    out.motion[k, layout.HEADING_VARIANCE] = rows.heading_variance[k]
    uu, ww = cos * cos * along + sin * sin * across, sin * sin * along + cos * cos * across
    return speed * cos, speed * sin, uu, sin * cos * (along - across), ww


@kernel
def _doppler(
    model: Model, targets: Window, slot: int, velocity: Velocity, now_ns: int
) -> tuple[float, float]:
    if not _measured(targets, slot):
        return math.nan, math.nan
    u, w, uu, uw, ww = velocity
    rate, variance, by_u, by_w = _mean(model, targets.sums, slot, u, w)
    if not model.use_imu:
        rate -= by_u * u + by_w * w
    age = 0.5 * model.memory + 1e-9 * (now_ns - targets.slots.seen_ns[slot])
    variance += by_u * by_u * uu + 2.0 * by_u * by_w * uw + by_w * by_w * ww
    return rate, variance + model.doppler_walk * age


def run(model: Model, targets: Window, scatterers: Window, rows: Rows, out: Results) -> int:
    """Estimate a batch of frames, and give the number of result rows."""
    written = 0
    for k in range(len(rows.stamp_ns)):
        now_ns, factor = rows.stamp_ns[k], math.exp(-rows.interval[k] / model.memory)
        _fade(targets, factor)
        _fade(scatterers, factor)
        for row in range(rows.offsets[k], rows.offsets[k + 1]):
            if rows.is_target[row]:
                _add(model, targets, rows, k, row)
            elif not model.use_imu:
                _add(model, scatterers, rows, k, row)
        expire(targets.slots, now_ns - model.target_timeout_ns)
        expire(scatterers.slots, now_ns - model.scatterer_timeout_ns)

        if model.use_imu:
            velocity = _from_imu(rows, out, k)
        else:
            velocity = _from_radio(model, scatterers, out, k)
        out.motion[k, layout.NIS] = math.nan
        if targets.slots.used[0] == 0:
            written = emit(out, written, k, FREE, math.nan, math.nan)
        for slot in range(targets.slots.used[0]):
            if targets.slots.path_id[slot] != FREE:
                doppler, variance = _doppler(model, targets, slot, velocity, now_ns)
                written = emit(out, written, k, targets.slots.path_id[slot], doppler, variance)
    return written
