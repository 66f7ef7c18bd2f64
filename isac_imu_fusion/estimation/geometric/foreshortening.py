"""What an unmeasured elevation does to a path: it shortens u.v by the factor 1 - c.

For a level velocity, c is 1 - cos(elevation). The elevation itself is a poor state for that: zero
is a saddle of the cosine, where a filter learns nothing, and anywhere else it is biased in a level
scene. The phases are linear in c. The elevation state is left to explain vertical motion.

Many scenes are level, and there the freedom of c only costs accuracy. So what is reported is a
mixture of the belief and of the belief given that every c is zero, weighed by their evidence.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.monitors import Monitors
from isac_imu_fusion.estimation.geometric.so3 import plus
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    AZIMUTH,
    ELEVATION,
    INVERSE_RANGE,
    LOS,
    VELOCITY,
    Layout,
)


def prior(slot: int) -> tuple[Floats, Floats]:
    """The block's value and variance."""
    mean, std = tuning.LOS_FORESHORTENING if slot == LOS else tuning.FORESHORTENING
    return np.array([mean]), np.array([std**2])


def implausibility(slot: int, value: float, variance: float) -> tuple[float, float]:
    """Squared standard deviations by which c lies above its prior, and below zero."""
    mean, std = tuning.LOS_FORESHORTENING if slot == LOS else tuning.FORESHORTENING
    below = min(value, 0.0) ** 2 / (variance + tuning.NEGATIVE_FORESHORTENING_STD**2)
    return (max(value - mean, 0.0) / std) ** 2, below


@kernel
def factor(state: Floats, at: int) -> float:
    """1 - c, for a block that may be absent."""
    return 1.0 if at == ABSENT else min(max(1.0 - float(state[at]), 0.2), 2.0)


@kernel
def add_noise(noise: Floats, state: Floats, at: int, dt: float) -> None:
    """Vertical motion changes it, in a direction that is unknown."""
    noise[at] += tuning.FORESHORTENING_NOISE * abs(state[at]) * dt


@kernel
def receded(recession: float, state: Floats, at: int, dt: float) -> float:
    """The logarithm of a path's range over the least so far, a step later."""
    azimuth, forward, left = state[at + AZIMUTH], state[VELOCITY.start], state[VELOCITY.start + 1]
    closing = forward * math.cos(azimuth) + left * math.sin(azimuth)
    return max(recession - float(max(state[at + INVERSE_RANGE], 0.0) * closing) * dt, 0.0)


@kernel
def looseness(recession: float) -> float:
    """The factor on the variance to which c is held: it falls with the range's fourth power."""
    return math.exp(-4.0 * min(recession, tuning.MAX_RECESSION))


@kernel
def weigh_level_scene(
    state: Floats, covariance: Floats, layout: Layout, monitors: Monitors, prior_odds: float
) -> tuple[Floats, Floats, float]:
    """The mixture's mean and covariance, with each c turned into an elevation; and its weight.

    That is the weight of a wholly level scene. The third hypothesis is level scatterers under a
    mast, so the LoS comes last. The evidence for each is the density of its c at zero now, over
    that in the prior: the Savage-Dickey ratio. The prior shrinks as a path recedes, just as c does.
    """
    picks, evidence, count = np.zeros((len(layout), len(state))), np.zeros(len(layout)), 0
    for slot in range(len(layout) - 1, -1, -1):
        if layout[slot]["foreshortening"] != ABSENT:
            picks[count, layout[slot]["foreshortening"]] = 1.0
            mean, std = tuning.LOS_FORESHORTENING if slot == LOS else tuning.FORESHORTENING
            shrunk = math.sqrt(looseness(monitors[slot]["recession"]))
            std = math.hypot(shrunk * std, tuning.LEVEL_FORESHORTENING_STD)
            evidence[count] = math.log(std) + 0.5 * (shrunk * mean / std) ** 2
            count += 1
    if count == 0:
        return state, covariance, 0.0
    picks = picks[:count]
    cross = picks @ covariance
    root = np.linalg.cholesky(cross @ picks.T + tuning.LEVEL_FORESHORTENING_STD**2 * np.eye(count))
    whiten = np.ascontiguousarray(np.linalg.inv(root))
    gains, deviations = whiten @ cross, whiten @ (picks @ state)
    scatterers = count - (layout[LOS]["foreshortening"] != ABSENT)
    for_level = for_ground = math.log(prior_odds)
    for row in range(count):
        for_level += evidence[row] - math.log(root[row, row]) - 0.5 * deviations[row] ** 2
        for_ground = for_level if row < scatterers else for_ground
    level = math.exp(min(for_level, 200.0))
    ground = tuning.LEVEL_GROUND_SHARE * math.exp(min(for_ground, 200.0)) * (scatterers > 0)
    level, ground = level / (1.0 + level + ground), (level + ground) / (1.0 + level + ground)

    # With z_i = 1 where a hypothesis conditions on row i, of mean w_i, the shift is G^T (z d).
    # So Var = P - G^T (diag(w) - Cov(z) d d^T) G.
    mixing, shift = np.zeros((count, count)), np.zeros(count)
    for i in range(count):
        weight = mixing[i, i] = ground if i < scatterers else level
        shift[i] = -weight * deviations[i]
        for j in range(count):
            other = ground if j < scatterers else level
            mixing[i, j] -= (min(weight, other) - weight * other) * deviations[i] * deviations[j]
    state = plus(state, shift @ gains)
    covariance = covariance - gains.T @ (mixing @ gains)
    for blocks in layout:
        if blocks["foreshortening"] != ABSENT:
            _raise(state, covariance, blocks["geometry"] + ELEVATION, blocks["foreshortening"])
    return state, covariance, level


@kernel
def _raise(state: Floats, covariance: Floats, elevation: int, short: int) -> None:
    """cos(e') = (1 - c) cos(e), above the horizon unless vertical motion has shown otherwise."""
    old, c_std = state[elevation], math.sqrt(abs(covariance[short, short]))
    below = old < -2.0 * math.sqrt(abs(covariance[elevation, elevation]))
    cosine = min(factor(state, short) * math.cos(old), 1.0)
    state[elevation] = -math.acos(cosine) if below else math.acos(cosine)
    # The slope of the arccosine is infinite at zero, so take it a deviation further on.
    sine = math.copysign(math.sqrt(1.0 - cosine**2 + c_std + 1e-9), state[elevation])
    by_old, by_c = math.sin(old) / sine, math.cos(old) / sine
    for index in range(len(state)):
        covariance[elevation, index] = (
            by_old * covariance[elevation, index] + by_c * covariance[short, index]
        )
    for index in range(len(state)):
        covariance[index, elevation] = (
            by_old * covariance[index, elevation] + by_c * covariance[index, short]
        )
