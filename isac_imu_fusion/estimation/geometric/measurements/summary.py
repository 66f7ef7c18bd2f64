"""Reduce one path's rows in a block to a mean AoD, a mean phase and a phase slope.

All of it works on residuals from the predicted trajectory, so the transmitter's own Doppler is
gone before anything is unwrapped.
"""

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel

_OUTLIER = 25.0  # squared standard deviations


@kernel
def mean_angle(time: Floats, residual: Floats, variance: Floats) -> tuple[float, float, float, int]:
    """Without outliers: the weighted mean time, angle and variance, and the count."""
    centre = circular_mean(residual)
    spread = wrap(residual - centre)
    weight = (spread * spread < _OUTLIER * variance + 1e-2) / variance
    count, total = int(np.count_nonzero(weight)), float(weight.sum())
    if count == 0:
        return 0.0, 0.0, 0.0, 0
    return (
        float(weight @ time) / total,
        centre + float(weight @ spread) / total,
        count / total,
        count,
    )


@kernel
def longest_burst(time: Floats) -> tuple[int, int]:
    """The start and stop of the longest run of times without a missing frame."""
    if len(time) < 3:
        return 0, len(time)
    gaps = time[1:] - time[:-1]
    edges = np.ones(len(time) + 1, np.bool_)
    edges[1:-1] = gaps > 1.9 * gaps.min()
    starts = np.nonzero(edges)[0]
    longest = np.argmax(starts[1:] - starts[:-1])
    return int(starts[longest]), int(starts[longest + 1])


@kernel
def coarse_slope(time: Floats, residual: Floats, variance: Floats, prior_variance: float) -> float:
    """A slope in rad/s that is good enough to unwrap with, from frame-to-frame differences."""
    gaps, turns = time[1:] - time[:-1], residual[1:] - residual[:-1]
    # The closest frames alias last, so they go first and the wider pairs refine them.
    shortest = max(float(gaps.min()), 0.25 * float(gaps.mean()))
    near = gaps < 1.5 * shortest
    slope = circular_mean(turns[near]) / float(gaps[near].mean())
    rest = wrap(turns - slope * gaps)
    usable = (gaps < 4.0 * shortest) & (np.abs(rest) < 2.0)
    span = float((gaps * usable).sum())
    if span == 0.0:
        return 0.0
    slope += float((rest * usable).sum()) / span
    runs = 1 + len(gaps) - int(usable.sum())
    slope_variance = 2.0 * runs * float(variance.mean()) / span**2
    return slope * prior_variance / (prior_variance + slope_variance)


@kernel
def fit_line(
    time: Floats, residual: Floats, variance: Floats, slope: float
) -> tuple[float, float, float, float, float, int]:
    """Fit wrapped phases that lie near a line of the given slope.

    Returns the mean time, the phase there, the slope, the inverse variances of those two (which
    are uncorrelated), and how many phases were used. A poor fit widens the variances.
    """
    level = circular_mean(residual - slope * time)
    rest = wrap(residual - slope * time - level)
    allowed = _OUTLIER * variance
    kept = rest * rest < allowed + 1.0
    for _ in range(3):
        count = int(kept.sum())
        if count == 0:
            return 0.0, 0.0, 0.0, 0.0, 0.0, 0
        weight = kept / variance
        total = float(weight.sum())
        centre = float(weight @ time) / total
        offset = time - centre
        lever = weight * offset
        moment = float(lever @ offset) if count > 1 else 0.0
        mean = float(weight @ rest) / total
        tilt = float(lever @ rest) / moment if count > 1 else 0.0
        misfit = (rest - mean - tilt * offset) ** 2
        freedom = max(count - 2, 1)
        excess = float(weight @ misfit) / freedom
        inliers = misfit < allowed * max(1.0, 0.25 * excess)
        if (inliers == kept).all():
            break
        kept = inliers
    scale = max(1.0, excess / (1.0 + 2.0 / math.sqrt(freedom)))
    phase = wrap(level + slope * centre + mean)
    return centre, phase, slope + tilt, total / scale, moment / scale, count


@kernel
def circular_mean(angles: Floats) -> float:
    """A mean direction. That of unit vectors is slow, and only needed for widely spread angles."""
    offsets = wrap(angles - angles[0])
    if (offsets * offsets).max() < 1.0:
        return wrap(float(angles[0] + offsets.sum() / len(angles)))
    return math.atan2(np.sin(angles).sum(), np.cos(angles).sum())
