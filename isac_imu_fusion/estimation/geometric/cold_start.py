"""The transmitter's velocity from static paths alone."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats

_AGREEMENT = 9.0  # squared standard deviations
_MAX_CANDIDATES = 10
_MAX_SPEED = 200.0  # m/s


@dataclass(frozen=True, eq=False)
class Sightings:
    """Paths' AoDs, and the speeds at which they shorten relative to the LoS."""

    aod: Floats
    aod_variance: Floats
    closing: Floats  # m/s: phase frequency times wavelength
    closing_variance: Floats


@dataclass(frozen=True, eq=False)
class Velocity:
    """A velocity along and across the TX->RX direction, and the paths that agree with it."""

    value: Floats
    covariance: Floats
    agreeing: Bools


def find_velocity(seen: Sightings, labelled_static: Bools) -> Velocity | None:
    """The velocity that the most paths agree with, if it is well determined and has no rival.

    Any two paths fit some velocity, so two suffice only if both are labelled static.
    """
    first = np.argsort(~labelled_static, kind="stable")[:_MAX_CANDIDATES]
    best: dict[bytes, Velocity] = {}
    best_score = 0
    for pair in itertools.combinations(first, 2):
        chosen = np.zeros(len(seen.aod), bool)
        chosen[list(pair)] = True
        velocity = _fit(seen, chosen)
        if velocity is not None:
            velocity = _fit(seen, velocity.agreeing)
        if velocity is None or not _well_determined(velocity):
            continue
        score = int(velocity.agreeing.sum() + (velocity.agreeing & labelled_static).sum())
        if score > best_score:
            best, best_score = {}, score
        if score == best_score:
            best[velocity.agreeing.tobytes()] = velocity
    return next(iter(best.values())) if best_score >= 3 and len(best) == 1 else None


def _fit(seen: Sightings, chosen: Bools) -> Velocity | None:
    design = np.stack((np.cos(seen.aod) - 1.0, np.sin(seen.aod)), axis=1)
    by_aod = np.stack((-np.sin(seen.aod), np.cos(seen.aod)), axis=1)
    value = np.zeros(2)
    for _ in range(2):  # what an AoD error does to a path depends on the velocity
        variance = seen.closing_variance + seen.aod_variance * (
            (by_aod @ value) ** 2 + seen.aod_variance * (value @ value)
        )
        weighted = design.T * (chosen / variance)
        information = weighted @ design
        if np.linalg.det(information) <= 1e-9 * np.trace(information) ** 2:
            return None
        covariance = np.linalg.inv(information)
        value = covariance @ weighted @ seen.closing
    spread = variance + ~chosen * ((design @ covariance) * design).sum(axis=1)
    agreeing = (seen.closing - design @ value) ** 2 < _AGREEMENT * spread
    return Velocity(value, covariance, agreeing) if agreeing.sum() >= 2 else None


def _well_determined(velocity: Velocity) -> bool:
    speed = float(np.hypot(*velocity.value))
    return speed < _MAX_SPEED and np.trace(velocity.covariance) < max(0.2, 0.15 * speed) ** 2
