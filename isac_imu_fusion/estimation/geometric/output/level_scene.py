"""The hypothesis that the scene is level, weighed into what is reported.

A direction whose elevation e is not measured has the level length k = cos e. The filter's Gaussian
prior on k cannot say that many scenes have k = 1 throughout, and in those its freedom only costs
accuracy. So the estimates are a mixture of the belief, and of the belief given a level scene.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.so3 import plus
from isac_imu_fusion.estimation.geometric.sparse import product
from isac_imu_fusion.estimation.geometric.states.state import DIRECTION
from isac_imu_fusion.estimation.geometric.tracking.records import Records


@kernel
def weigh_level_scene(
    state: Floats, covariance: Floats, tracks: Records, prior_odds: float
) -> tuple[Floats, Floats]:
    """The mixture's mean and covariance.

    The evidence is the Savage-Dickey ratio: the density at k = 1 now, over that in the prior.
    """
    gradients, residuals = np.zeros((2 * len(tracks), len(state))), np.zeros(2 * len(tracks))
    variances, log_odds, count = np.zeros(2 * len(tracks)), math.log(prior_odds), 0
    for slot in range(len(tracks)):
        track = tracks[slot]
        at = track["at"] + DIRECTION
        if track["directed"] and not (track["free"] or track["elevated"]):
            level = math.hypot(state[at], state[at + 1])
            x, y = state[at] / level, state[at + 1] / level
            across = (
                y * y * covariance[at, at]
                + x * x * covariance[at + 1, at + 1]
                - 2.0 * x * y * covariance[at, at + 1]
            )
            gradients[count, at], gradients[count, at + 1] = x, y
            residuals[count] = 1.0 - 0.5 * across - level
            variances[count] = tuning.LEVEL_STD**2 + 0.5 * across**2
            prior = tuning.NORM_MARGIN * 0.5 * track["height_variance"] ** 2 + variances[count]
            log_odds += 0.5 * (math.log(prior) + (0.5 * track["height_variance"]) ** 2 / prior)
            gradients[count + 1, at + 2], residuals[count + 1] = 1.0, -state[at + 2]
            variances[count + 1] = tuning.LEVEL_ELEVATION_STD**2
            log_odds += 0.5 * math.log(track["height_variance"] + variances[count + 1])
            count += 2
    if count == 0:
        return state, covariance
    cross = product(gradients[:count], covariance)
    root = np.linalg.cholesky(
        product(gradients[:count], cross.T.copy()) + np.diag(variances[:count])
    )
    whiten = np.ascontiguousarray(np.linalg.inv(root))
    deviations = whiten @ residuals[:count]
    for row in range(count):
        log_odds -= math.log(root[row, row]) + 0.5 * deviations[row] ** 2
    if log_odds < -10.0:
        return state, covariance
    weight, gains = 1.0 / (1.0 + math.exp(-log_odds)), whiten @ cross
    mixing = weight * (np.eye(count) - (1.0 - weight) * deviations.reshape(-1, 1) * deviations)
    return plus(state, weight * deviations @ gains), covariance - gains.T @ (mixing @ gains)
