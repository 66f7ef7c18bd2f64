"""The filter's state and covariance: one step of it, and the edits made between steps."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.estimation.geometric import (
    foreshortening,
    kalman,
    learning,
    measurement,
    observables,
    process,
    tuning,
)
from isac_imu_fusion.estimation.geometric.bias_walks import BiasWalks
from isac_imu_fusion.estimation.geometric.blocks import Reports
from isac_imu_fusion.estimation.geometric.constraints import Due
from isac_imu_fusion.estimation.geometric.history import Edit, History, Solution, Step
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import (
    MONITOR,
    Monitor,
    Monitors,
    Totals,
    new_monitor,
    unpacked,
)
from isac_imu_fusion.estimation.geometric.readings import NOISE, ImuStep
from isac_imu_fusion.estimation.geometric.rows import Prediction
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    ACCEL_BIAS,
    LAYOUT,
    PATH_BLOCKS,
    VELOCITY,
    Layout,
)

Prior = tuple[Floats, Floats]  # a block's values and variances


class Belief:
    """Edits show in `state` and `variance` at once, and go into the next step's record.

    Arrays that a step has used are never changed, since the history still holds them.
    """

    prediction: Prediction  # of the last step

    def __init__(
        self, model: Model, totals: Totals, state: Floats, covariance: Floats, keep: bool
    ) -> None:
        """Begin with the transmitter's block alone. `keep` is as for the History."""
        self.model, self.totals = model, totals
        self.state, self.covariance = state, covariance
        self.blocks: list[dict[str, int]] = []  # the layout, for Python
        self.layout: Layout = np.zeros(0, LAYOUT)
        self.monitors: Monitors = np.zeros(0, MONITOR)
        self.history = History(model, keep)
        self.has_motion = True  # until then, nothing is anchored, constrained or relinearised
        self._noise = np.zeros(len(state))
        self._edit: Edit | None = None
        self._motion_noise = learning.MotionNoise(self.model)
        self._stated, self._walks = model, BiasWalks(model)
        self._unconstrained = self._age = 0.0  # s
        self._weigh = compiled(foreshortening.weigh_level_scene)
        self._learn_walks = compiled(learning.learn_walks)
        self._prepare = compiled(process.prepare)
        self._propagate, self._observe = compiled(process.propagate), compiled(observables.observe)
        self._predict, self._update = compiled(kalman.predict_covariance), compiled(kalman.update)
        self._measure = compiled(measurement.measure)

    def advance(self, imu: ImuStep, reports: Reports, end: float) -> None:
        """Predict to `end`, in seconds of the reports' time, and update with them."""
        model, layout, monitors, totals = self.model, self.layout, self.monitors, self.totals
        state, covariance, noise = self.state, self.covariance, self._noise
        learnt, widened = self._motion_noise.density, noise[VELOCITY.start]
        noise[: len(learnt)] += learnt * imu.dt
        due = self._due(imu)
        displacement_noise = self._prepare(
            noise, state, covariance, layout, monitors, totals, imu, model
        )
        ahead, transition, by_displacement = self._propagate(state, layout, imu, model)
        predicted = self._predict(
            covariance, noise, transition, by_displacement, displacement_noise
        )
        values, jacobian, angle_rates = self._observe(ahead, layout, imu, model)
        self.prediction = Prediction(
            values, jacobian, angle_rates, predicted, noise, imu.dt,
            float(noise[VELOCITY.start] - widened), displacement_noise,
        )  # fmt: skip
        measured = self._measure(
            self.prediction, layout, monitors, totals, model, reports.ids, reports.rows, end,
            due,
        )  # fmt: skip
        outcome = self._update(state, state, transition, values, jacobian, predicted, measured)
        self._learn_walks(outcome.gradients, outcome.innovations, noise, layout, monitors, model)
        if not totals[0]["unanchored"]:
            self._motion_noise.learn(outcome, imu.dt)

        step = Step(self._edit, layout, imu, noise, displacement_noise, measured)
        self.history.solutions.append(Solution(step, state, covariance, transition, outcome))
        if self.has_motion:
            self.history.relinearise()
        else:
            self.history.forget()
        self.state, self.covariance = self.history.solutions[-1].outcome[:2]
        self._noise, self._edit = np.zeros(len(state)), None
        if self.has_motion:
            self.model = self._walks.revised(model, self.state, self.covariance, imu.dt)

    @property
    def frame_period(self) -> float:
        """In seconds; NaN until two frames have come."""
        return float(self.totals["frame_period"].item())

    def start(self, slot: int, block: str) -> int:
        """The index at which one of a path's blocks starts, or ABSENT."""
        return self.blocks[slot][block]

    def variance(self, index: int) -> float:
        """A state's variance."""
        return float(self.covariance.item(index, index) + self._noise.item(index))

    def spread(self) -> Floats:
        """The covariance, with the variance that edits have added."""
        return self.covariance + np.diag(self._noise)

    def variance_between(self, index: int, other: int) -> float:
        """The variance of the difference of two states."""
        shared = self.covariance[index, other] + self._noise[index] * (index == other)
        return max(self.variance(index) + self.variance(other) - 2.0 * float(shared), 0.0)

    def variances(self, gradients: Floats) -> Floats:
        """The variance of each row's product with the state."""
        spread = gradients @ self.covariance + gradients * self._noise
        return np.asarray((spread * gradients).sum(axis=1))

    def observables(self) -> tuple[Floats, Floats]:
        """The observables after the last step, and their Jacobian."""
        imu = self.history.solutions[-1].step.imu
        return self._observe(self.state, self.layout, imu, self.model)[:2]

    def restart(self, values: Floats, variances: Floats) -> None:
        """Start the transmitter's block afresh. What came before is not relinearised again."""
        source, seeds = np.arange(len(self.state)), np.zeros(len(self.state))
        source[: len(values)], seeds[: len(values)] = -1, values
        self._rearrange(Edit(source, seeds))
        self._noise[: len(values)] = variances
        self.history.forget()
        self.model = self._stated._replace(vehicle=self.model.vehicle)
        self._walks = BiasWalks(self.model)
        self._age = math.inf  # without a fix, nothing but the hold keeps the speed from drifting
        self.has_motion, self._motion_noise = True, learning.MotionNoise(self.model)

    def widen(self, index: int | slice, variance: float) -> None:
        """Add independent uncertainty to states."""
        self._noise[index] += variance

    def add_path(self, path_id: int) -> int:
        """Make a slot, as yet without blocks, after all others."""
        self.blocks.append({**dict.fromkeys(PATH_BLOCKS, ABSENT), "directed": 0, "level": 0})
        self.monitors = np.concatenate((self.monitors, new_monitor(path_id)))
        self._lay_out()
        return len(self.blocks) - 1

    def remove_path(self, slot: int) -> None:
        """Marginalise a path. Later slots move down by one."""
        for block in PATH_BLOCKS:
            self.remove_block(slot, block)
        del self.blocks[slot]
        self.monitors = np.delete(self.monitors, slot)
        self._lay_out()

    def set_directed(self, slot: int) -> None:
        """Note that a path's direction is known, and whether its elevation is to be ignored."""
        level = self.model.vehicle and not self.monitors[slot]["elevated"]
        self.blocks[slot].update(directed=1, level=int(level))
        self._lay_out()

    def set_block(self, slot: int, block: str, prior: Prior) -> None:
        """Give a path a block, or start the one that it has afresh."""
        self.remove_block(slot, block)
        size, (values, variances) = len(self.state), prior
        self.blocks[slot][block] = size
        source = np.concatenate((np.arange(size), np.full(len(values), -1)))
        self._rearrange(Edit(source, np.concatenate((np.zeros(size), values))))
        self._noise[size:] = variances

    def remove_block(self, slot: int, block: str) -> None:
        """Marginalise a path's block, if it has it."""
        start, size = self.start(slot, block), PATH_BLOCKS[block]
        if start == ABSENT:
            return
        self.blocks[slot][block] = ABSENT
        for starts in self.blocks:
            starts.update(
                {name: starts[name] - size for name in PATH_BLOCKS if starts[name] > start}
            )
        source = np.concatenate((np.arange(start), np.arange(start + size, len(self.state))))
        self._rearrange(Edit(source, np.zeros(len(source))))

    def read_monitors(self) -> list[Monitor]:
        """A copy of each slot's monitor, which is quicker to read than the array."""
        return unpacked(self.monitors)

    def _lay_out(self) -> None:
        self.layout = np.array([tuple(starts.values()) for starts in self.blocks], LAYOUT)

    def _rearrange(self, edit: Edit) -> None:
        self.state, self.covariance = edit.apply(self.state, self.covariance)
        kept, earlier = edit.source >= 0, self._edit
        self._noise = self._noise[edit.source] * kept
        if earlier is not None:
            source = np.where(kept, earlier.source[edit.source], -1)
            edit = Edit(source, np.where(kept, earlier.seeds[edit.source], edit.seeds))
        self._edit = edit
        self._lay_out()

    def _due(self, imu: ImuStep) -> Due:
        self._unconstrained += imu.dt
        if not self.has_motion or self._unconstrained < tuning.CONSTRAINT_INTERVAL:
            return Due()
        span, self._unconstrained = self._unconstrained, 0.0
        self._age += span
        short = {
            at: slot
            for slot, starts in enumerate(self.blocks)
            if (at := starts["foreshortening"]) != ABSENT
        }
        walk = self.model.accel_walk + self._motion_noise.density[ACCEL_BIAS.start]
        held = span * min(walk / tuning.POOR_ACCEL_WALK, 1.0)
        if held < tuning.LEAST_HOLD or not short:
            return Due(span * self.model.vehicle)
        los = min(self._age / tuning.HOLD_TIME, 1.0) ** 2 if self.model.vehicle else 1.0
        shaking = imu.accel.item(NOISE, 0) / imu.dt / tuning.SHAKING_ACCEL_NOISE
        others = max(los, min(shaking, 1.0) ** 2)
        recessions = self.monitors["recession"].tolist()
        for at, slot in short.items():
            loose = foreshortening.looseness(recessions[slot])
            self._noise[at] += tuning.LEVEL_NOISE * held * others * loose
        odds = self.totals[0]["level_odds"]
        level = self._weigh(self.state, self.spread(), self.layout, self.monitors, odds)[2]
        return Due(span * self.model.vehicle, held, level * los, level * others)
