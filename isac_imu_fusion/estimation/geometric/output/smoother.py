"""A fixed-lag smoother over the filter's steps."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.estimation.geometric.belief import Step
from isac_imu_fusion.estimation.geometric.output.readout import Instant
from isac_imu_fusion.estimation.geometric.so3 import plus


class Smoother:
    """Holds each step until it has at least `lag_ns` of later ones.

    It is the Bryson-Frazier form: with the adjoint a and its information matrix A, the smoothed
    state is x + P a, and its covariance P - P A P. Nothing passes back through a restart.
    """

    def __init__(self, lag_ns: int) -> None:
        self._lag_ns = lag_ns
        self._held: list[tuple[Step, Instant, int]] = []

    def add(self, step: Step, instant: Instant, frames: int) -> None:
        """Take the filter's latest step, and the number of its frames."""
        self._held.append((step, instant, frames))

    def release(self, *, everything: bool = False) -> list[tuple[Instant, int]]:
        """The oldest steps that are final, smoothed, each with the number of its frames."""
        held = self._held
        if not held:
            return []
        horizon_ns = held[-1][1].stamp_ns - (0 if everything else self._lag_ns)
        if not everything and held[0][1].stamp_ns > horizon_ns - self._lag_ns:
            return []
        final, origins = [], np.zeros(0, np.int64)
        adjoint, information = np.zeros(0), np.zeros((0, 0))
        for step, instant, frames in reversed(held):
            state, covariance, gradients, gains, innovations = step.outcome
            adjoint = _reordered(adjoint, origins, len(state))
            information = _reordered(
                _reordered(information, origins, len(state)).T, origins, len(state)
            )
            if instant.stamp_ns <= horizon_ns:
                narrowed = covariance - covariance @ information @ covariance
                smoothed = plus(state, covariance @ adjoint)
                final.append((instant._replace(state=smoothed, covariance=narrowed), frames))
            seen = gradients @ step.transition
            carried = step.transition - gains.T @ seen
            adjoint, origins = adjoint @ carried + innovations @ seen, step.origins
            information = carried.T @ information @ carried + seen.T @ seen
        del held[: len(final)]
        return final[::-1]


def _reordered(rows: Floats, origins: Ints, size: int) -> Floats:
    """An adjoint, or a matrix with a row for each state, in the order of the step before."""
    kept, before = origins >= 0, np.zeros((size, *rows.shape[1:]))
    before[origins[kept]] = rows[kept]
    return before
