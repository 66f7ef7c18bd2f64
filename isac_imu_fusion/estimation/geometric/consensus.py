"""The simple solution: the velocity that the paths now in view agree on, from no history at all.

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

    directions: Floats  # [1 + path, 3]
    direction_covariance: Floats  # [1 + path, 3, 3]
    rate: Floats  # [path], m/s, of the length less the LoS's
    rate_variance: Floats
    labelled: Bools  # as static
    information: Floats  # [3, 3], of what is known of the velocity across the course, around zero
    usual_speed: float  # m/s, the scale of a prior with heavy tails


@dataclass(frozen=True, eq=False)
class Consensus:
    """The antenna's velocity in the level frame, and the paths that agree with it."""

    velocity: Floats
    covariance: Floats
    agreeing: Bools
    evidence: float  # the log-likelihood ratio of these paths standing still against their moving
    cost: float  # by how much that is less for the freedom to choose the velocity


def find_consensus(seen: Sightings) -> Consensus | None:
    """The likeliest choice of static paths, unless one with another velocity is as likely."""
    first = np.argsort(~seen.labelled, kind="stable")[: tuning.MAX_CANDIDATES]
    pairs = np.array(list(itertools.combinations(first, 2)))
    chosen = np.zeros((len(pairs), len(seen.rate)), bool)
    np.put_along_axis(chosen, pairs, True, axis=1)
    chosen = np.unique(_fit(seen, chosen)[2], axis=0)
    velocity, covariance, _, evidence, cost = _fit(seen, chosen)
    best = int(evidence.argmax())
    rivals = evidence > evidence[best] - tuning.RIVAL_MARGIN
    if any(differ(other, velocity[best], covariance[best]) for other in velocity[rivals]):
        return None
    return Consensus(velocity[best], covariance[best], chosen[best], evidence[best], cost[best])


def weigh(seen: Sightings, chosen: Bools) -> tuple[float, float]:
    """The evidence and the cost of one choice of paths."""
    *_, evidence, cost = _fit(seen, chosen[None])
    return evidence[0], cost[0]


def differ(velocity: Floats, other: Floats, covariance: Floats) -> bool:
    """Whether two velocities lie further apart along the ground than this covariance explains."""
    apart, spread = (
        (velocity - other)[:2],
        covariance[:2, :2] + tuning.MIN_SOLVED_STD**2 * np.eye(2),
    )
    return bool(apart @ np.linalg.solve(spread, apart) > tuning.AGREEMENT)


def _fit(seen: Sightings, chosen: Bools) -> tuple[Floats, Floats, Bools, Floats, Floats]:
    """For each choice: the velocity, its covariance, the paths that agree, evidence and cost."""
    design = seen.directions[0] - seen.directions[1:]
    design = np.column_stack((design, np.ones(len(design))))  # the LoS's error is common to all
    solution, prior = np.zeros((len(chosen), 4)), np.zeros((len(chosen), 4, 4))
    for _ in range(2):  # what a direction's error does to a path depends on the velocity
        velocity = solution[:, :3]
        by_direction = np.einsum("ci,pij,cj->cp", velocity, seen.direction_covariance, velocity)
        variance = seen.rate_variance + by_direction[:, 1:]
        weighted = design.T * (chosen / variance)[:, None, :]
        squared_scale = seen.usual_speed**2 + (velocity**2).sum(axis=1)
        prior[:, :3, :3] = (
            seen.information + np.diag([1.0, 1.0, 0.0]) / squared_scale[:, None, None]
        )
        prior[:, 3, 3] = 1.0 / (by_direction[:, 0] + tuning.STILL_RATE_STD**2)
        covariance = np.linalg.inv(weighted @ design + prior)
        solution = np.einsum("cij,cj->ci", covariance, weighted @ seen.rate)
    squared = (seen.rate - solution @ design.T) ** 2
    spread = variance + ~chosen * ((design @ covariance) * design).sum(axis=2)

    # Paths that leave together, like a target and its echoes, agree whatever they are. So do those
    # that leave with the LoS.
    units = seen.directions / np.linalg.norm(seen.directions, axis=1, keepdims=True)
    near = units @ units[1:].T > np.cos(tuning.SAME_DIRECTION)
    company = np.maximum(near[0] + chosen.astype(float) @ near[1:], 1.0)
    each = 0.5 * (np.log(tuning.TARGET_SPEED_STD**2 / variance) / company - squared / variance)
    fit = (chosen * (each + tuning.LABEL_ODDS * seen.labelled)).sum(axis=1)
    cost = 0.5 * (
        np.einsum("ci,cij,cj->c", solution, prior, solution)
        - np.log(np.linalg.det(covariance @ prior))
        + np.log(squared_scale / seen.usual_speed**2)
    )
    return (
        solution[:, :3],
        covariance[:, :3, :3],
        squared < tuning.AGREEMENT * spread,
        fit - cost,
        cost,
    )
