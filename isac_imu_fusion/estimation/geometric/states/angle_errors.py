"""The errors of a path's two angles that do not average out.

- The array's is a sum of harmonics of the azimuth, which all paths share. It is a calibration.
- A path's own offset is what they leave: a cluster's centre is not its ray.
- Noise with a stated correlation time has a state of its own.

The last two are Gauss-Markov processes.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.radio_settings import ARRAY_HARMONICS


@kernel
def harmonics(azimuth: float) -> Floats:
    """cos a, sin a, cos 2a and so on."""
    basis = np.empty(2 * ARRAY_HARMONICS)
    for order in range(ARRAY_HARMONICS):
        basis[2 * order] = math.cos((order + 1) * azimuth)
        basis[2 * order + 1] = math.sin((order + 1) * azimuth)
    return basis


@kernel
def fade(
    new: Floats, jacobian: Floats, noise: Floats, index: int, variance: float, time_constants: float
) -> None:
    """e' = exp(-dt / tau) e, with the noise that keeps this variance if it enters first."""
    decay = math.exp(-min(time_constants, 20.0))
    new[index] *= decay
    jacobian[index, index] = decay
    noise[index] += variance * (decay**-2 - 1.0)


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
