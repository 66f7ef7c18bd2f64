"""The correlated part of a path's angle errors: a Gauss-Markov process for each angle."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.state import AZIMUTH_ERROR, ELEVATION_ERROR, ERRORS_SIZE


def prior(model: Model, scale: float) -> tuple[Floats, Floats]:
    """The block's values and variances; `scale` is the learnt factor on the stated variance."""
    values, variances = np.zeros((2, ERRORS_SIZE))
    variances[AZIMUTH_ERROR] = scale * model.azimuth_std**2
    variances[ELEVATION_ERROR] = scale * model.elevation_std**2
    return values, variances


@kernel
def propagate(new: Floats, jacobian: Floats, at: int, model: Model, dt: float) -> None:
    """e' = exp(-dt / tau) e."""
    decay = math.exp(-dt / model.correlation_time)
    for index in range(at, at + ERRORS_SIZE):
        new[index] *= decay
        jacobian[index, index] = decay


@kernel
def add_noise(noise: Floats, at: int, model: Model, scale: float, dt: float) -> None:
    """What keeps the variance steady, given that the noise enters before the decay."""
    renewed = scale * math.expm1(min(2.0 * dt / model.correlation_time, 40.0))
    noise[at + AZIMUTH_ERROR] += renewed * model.azimuth_std**2
    noise[at + ELEVATION_ERROR] += renewed * model.elevation_std**2


@kernel
def split_mean(
    correlation_time: float, time: float, span: float, count: int
) -> tuple[float, float]:
    """Split the mean of `count` samples of a unit Gauss-Markov error around `time`.

    Returns the factor on the error at time zero, and the variance of the rest.
    """
    if correlation_time <= 0.0:
        return 0.0, 1.0 / count
    ratio = max(span / correlation_time, 1e-4)
    pair_correlation = 2.0 * (ratio + math.expm1(-ratio)) / ratio**2
    factor = math.exp((time + 0.5 * span) / correlation_time) * -math.expm1(-ratio) / ratio
    variance = pair_correlation + (1.0 - pair_correlation) / count
    return factor, max(variance - factor**2, 1e-3 / count)
