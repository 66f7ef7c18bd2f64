"""The transmitter's velocity from static paths alone.

A static path's length changes against the LoS's at the rate (u_0 - u).v, which is linear in v.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.estimation.geometric import tuning


@dataclass(frozen=True, eq=False)
class Sightings:
    """Some paths' directions and rates. Row 0 of the directions is the LoS's."""

    frames: Floats  # [1 + path, 3, 3], as `paths.axes` gives them
    angle_variance: Floats  # [1 + path, 2], of the azimuth from the LoS's and of the elevation
    foreshortening_variance: Floats  # [1 + path]
    rate: Floats  # [path], m/s, of the length less the LoS's
    rate_variance: Floats
    climb_std: float  # m/s: the prior on the vertical velocity, around zero


@dataclass(frozen=True, eq=False)
class Velocity:
    """The antenna's velocity in the level frame, and the paths that agree with it."""

    value: Floats
    covariance: Floats
    agreeing: Bools
    votes: float  # two for each labelled one, and one for each direction of the others


def find_velocity(seen: Sightings, labelled_static: Bools) -> Velocity | None:
    """The velocity that the most paths agree with, if it is well determined and has no rival.

    Any two paths fit some velocity, so two suffice only if both are labelled static.
    """
    first = np.argsort(~labelled_static, kind="stable")[: tuning.MAX_CANDIDATES]
    pairs = np.array(list(itertools.combinations(first, 2)))
    chosen = np.zeros((len(pairs), len(seen.rate)), bool)
    np.put_along_axis(chosen, pairs, True, axis=1)
    _, _, chosen = _fit(seen, chosen)
    value, covariance, agreeing = _fit(seen, chosen)

    speed, spread = np.linalg.norm(value, axis=1), covariance[:, 0, 0] + covariance[:, 1, 1]
    # Labelled paths need no sharp fit to vouch for them, and unknown elevations may rule one out.
    unlabelled = (chosen & ~labelled_static).any(axis=1)
    share = np.where(unlabelled, tuning.SOLVED_SHARE, tuning.LABELLED_SOLVED_SHARE)
    allowed = np.maximum(tuning.MIN_SOLVED_STD, share * speed)
    determined = (speed < tuning.MAX_SPEED) & (spread < allowed**2)
    determined &= (chosen.sum(axis=1) > 1) & (agreeing.sum(axis=1) > 1)
    # Paths that leave together, like a target and its echoes, agree whatever they are. So do those
    # that leave with the LoS.
    near = seen.frames[:, 0] @ seen.frames[1:, 0].T > np.cos(tuning.SAME_DIRECTION)
    company = np.maximum(near[0] + agreeing.astype(float) @ near[1:], 1.0)
    score = determined * (agreeing * np.where(labelled_static, 2.0, 1.0 / company)).sum(
        axis=1
    ).round(6)
    best = int(score.argmax())
    if score[best] < 3 or (agreeing[score == score[best]] != agreeing[best]).any():
        return None
    return Velocity(value[best], covariance[best], agreeing[best], float(score[best]))


def _fit(seen: Sightings, chosen: Bools) -> tuple[Floats, Floats, Bools]:
    """For each choice of paths: the velocity, its covariance, and the paths that agree."""
    design = seen.frames[0, 0] - seen.frames[1:, 0]
    prior = np.diag([tuning.MAX_SPEED**-2, tuning.MAX_SPEED**-2, seen.climb_std**-2])
    value = np.zeros((len(chosen), 3))
    for _ in range(2):  # what an angle's error does to a path depends on the velocity
        across = np.einsum("pak,ck->cpa", seen.frames[:, 1:], value)
        second_order = seen.angle_variance * (value * value).sum(axis=1)[:, None, None]
        by_angles = (seen.angle_variance * (across**2 + second_order)).sum(axis=2)
        by_angles += seen.foreshortening_variance * (value @ seen.frames[:, 0].T) ** 2
        variance = seen.rate_variance + by_angles[:, 1:] + by_angles[:, :1]
        weighted = design.T * (chosen / variance)[:, None, :]
        covariance = np.linalg.inv(weighted @ design + prior)
        value = np.einsum("cij,cj->ci", covariance, weighted @ seen.rate)
    spread = variance + ~chosen * ((design @ covariance) * design).sum(axis=2)
    return value, covariance, (seen.rate - value @ design.T) ** 2 < tuning.AGREEMENT * spread
