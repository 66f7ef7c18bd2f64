"""The filter's recent steps, kept so that they can be run again about a better trajectory.

Phases are so sharp that an extended Kalman filter locks in the errors of its first linearisations.
So the steps since a start are smoothed backwards and filtered forwards again, about the smoothed
states, over and over. Each block pays for a fixed share of that work, and a pass that catches up
with the present replaces the filter's state.

It ends once the filter has settled. A smoothed trajectory is fitted to the IMU's noise, so in the
long run its Jacobians would favour any geometry or lever arm that magnifies that noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.estimation.geometric import kalman, observables, process, tuning
from isac_imu_fusion.estimation.geometric.kalman import Measurements, Update
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.readings import ImuStep
from isac_imu_fusion.estimation.geometric.state import Layout


class Edit(NamedTuple):
    """A change of the state vector between two steps."""

    source: Ints  # each new state's index in the old vector, or -1 if it starts afresh
    seeds: Floats  # the values of those that do

    def apply(self, state: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The edited state and covariance. A fresh state gets its variance as process noise."""
        kept = self.source >= 0
        edited = covariance.take(self.source, 0).take(self.source, 1)
        edited[~kept] = edited[:, ~kept] = 0.0
        return np.where(kept, state[self.source], self.seeds), edited

    def undo(self, adjoint: Floats, size: int) -> Floats:
        """An adjoint, or a matrix with a row for each state, in the old vector's order."""
        kept, before = self.source >= 0, np.zeros((size, *adjoint.shape[1:]))
        before[self.source[kept]] = adjoint[kept]
        return before


class Step(NamedTuple):
    """All that goes into a step. The live pass settles it, gates and whole cycles included."""

    edit: Edit | None
    layout: Layout
    imu: ImuStep
    noise: Floats
    displacement_noise: float
    measured: Measurements


@dataclass(slots=True)
class Solution:
    """A step, and what one pass made of it."""

    step: Step
    start: Floats  # the state after the edit
    start_covariance: Floats
    transition: Floats
    outcome: Update


class History:
    """Consecutive solutions, each of which starts from the outcome of the one before."""

    def __init__(self, model: Model, keep: bool) -> None:
        """If `keep`, solutions that have left the window stay until `release` takes them."""
        self.solutions: list[Solution] = []
        self._model, self._keep = model, keep
        self._retired = 0  # how many of the solutions are before the window
        self._elapsed = self._credit = 0.0
        self._budget = tuning.VEHICLE_REPLAYS if model.vehicle else tuning.REPLAYS
        self._pass: Iterator[float] | None = None
        self._propagate, self._observe = compiled(process.propagate), compiled(observables.observe)
        self._predict, self._update = compiled(kalman.predict_covariance), compiled(kalman.update)
        self._step_back = compiled(kalman.step_back)

    def relinearise(self) -> None:
        """Spend the latest step's budget. It counts work and not time, so results repeat."""
        self._elapsed += self.solutions[-1].step.imu.dt
        # A pass over a large state may never catch up.
        if self._elapsed > tuning.SETTLING_TIME * (1.0 if self._pass is None else 1.5):
            self._pass = None
            self._retire_all()
            return
        self._credit, passes = min(self._credit, 0.0) + self._budget, 0
        while self._credit > 0.0 and passes < tuning.MAX_PASSES:
            self._pass = self._pass or self._iterate()
            cost = next(self._pass, None)
            if cost is not None:
                self._credit -= cost
                continue
            self._pass, passes = None, passes + 1
            if self._elapsed > tuning.SETTLING_TIME:
                return

    def forget(self) -> None:
        """Put all solutions before the window, as they are. What follows has no fix to go by."""
        self._pass, self._elapsed, self._budget = None, 0.0, tuning.REPLAYS
        self._retire_all()

    def _retire_all(self) -> None:
        self._retired = len(self.solutions)
        if not self._keep:
            self.release(len(self.solutions) - 1)

    def release(self, count: int) -> None:
        """Drop the oldest solutions, as far as they are before the window."""
        count = min(count, self._retired, len(self.solutions) - 1)
        del self.solutions[:count]
        self._retired -= count

    def _iterate(self) -> Iterator[float]:
        """One pass over the window, which yields the cost of each piece of work before doing it."""
        window = self.solutions[self._retired :]
        if not window:
            return
        abouts: list[Floats] = []
        adjoint = np.zeros(len(window[-1].start))
        for index in range(len(window) - 1, -1, -1):
            if index % 8 == 7:
                yield 8.0 * tuning.BACKWARD_COST
            past = window[index]
            adjoint, about = self._step_back(
                adjoint, past.outcome, past.transition, past.start, past.start_covariance,
                past.step.noise,
            )  # fmt: skip
            abouts.append(about)
            if past.step.edit is not None and index:
                adjoint = past.step.edit.undo(adjoint, len(window[index - 1].start))

        fresh: list[Solution] = []
        state, covariance = window[0].start, window[0].start_covariance
        del window
        while self._retired + len(fresh) < len(self.solutions):
            step = self.solutions[self._retired + len(fresh)].step
            yield max(len(step.noise) / tuning.SMALL_STATE, 1.0) ** 2.5
            if fresh and step.edit is not None:
                state, covariance = step.edit.apply(state, covariance)
            fresh.append(self._solve(step, state, covariance, abouts.pop() if abouts else state))
            state, covariance = fresh[-1].outcome[:2]
        self.solutions[self._retired :] = fresh

    def _solve(self, step: Step, start: Floats, covariance: Floats, about: Floats) -> Solution:
        ahead, transition, by_displacement = self._propagate(
            about, step.layout, step.imu, self._model
        )
        predicted = self._predict(
            covariance, step.noise, transition, by_displacement, step.displacement_noise
        )
        values, jacobian, _ = self._observe(ahead, step.layout, step.imu, self._model)
        outcome = self._update(start, about, transition, values, jacobian, predicted, step.measured)
        return Solution(step, start, covariance, transition, outcome)
