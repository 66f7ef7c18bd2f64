"""A fixed-lag smoother over the filter's history."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.estimation.geometric.history import History
from isac_imu_fusion.estimation.geometric.readout import Instant
from isac_imu_fusion.estimation.geometric.so3 import plus


class Smoother:
    """Holds each step until it has at least `lag_ns` of later ones.

    It is the Bryson-Frazier form: with the adjoint a and its information matrix A, the smoothed
    state is x + P a, and its covariance P - P A P.
    """

    def __init__(self, history: History, lag_ns: int) -> None:
        self._history, self._lag_ns = history, lag_ns
        self._held: list[tuple[Instant, int]] = []  # one for each of the last solutions

    def add(self, instant: Instant, frames: int) -> None:
        """Take the filter's latest step, and the number of its frames."""
        self._held.append((instant, frames))

    def release(self, *, everything: bool = False) -> list[tuple[Instant, int]]:
        """The oldest steps that are final, smoothed, each with the number of its frames."""
        held, solutions = self._held, self._history.solutions
        if not held:
            return []
        horizon_ns = held[-1][0].stamp_ns - (0 if everything else self._lag_ns)
        if not everything and held[0][0].stamp_ns > horizon_ns - self._lag_ns:
            return []
        final, size = [], len(solutions[-1].start)
        adjoint, information = np.zeros(size), np.zeros((size, size))
        for back, (instant, frames) in enumerate(reversed(held), 1):
            past = solutions[-back]
            state, covariance, gradients, gains, innovations = past.outcome
            if instant.stamp_ns <= horizon_ns:
                narrowed = covariance - covariance @ information @ covariance
                smoothed = plus(state, covariance @ adjoint)
                final.append((instant._replace(state=smoothed, covariance=narrowed), frames))
            seen = gradients @ past.transition
            carried = past.transition - gains.T @ seen
            adjoint = adjoint @ carried + innovations @ seen
            information = carried.T @ information @ carried + seen.T @ seen
            if (edit := past.step.edit) is not None and back < len(held):
                size = len(solutions[-back - 1].start)
                adjoint = edit.undo(adjoint, size)
                information = edit.undo(edit.undo(information, size).T, size)
        del held[: len(final)]
        self._history.release(len(solutions) - len(held))
        return final[::-1]

    def abandon(self) -> list[tuple[Instant, int]]:
        """All held steps as the filter had them, since it has failed."""
        held, self._held = self._held, []
        return held
