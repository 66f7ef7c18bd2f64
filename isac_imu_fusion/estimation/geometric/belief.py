"""The filter's state and covariance: one step of it, and the edits made between steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import compiled, kernel
from isac_imu_fusion.estimation.geometric import kalman, noise
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.kalman import Measurements, Update
from isac_imu_fusion.estimation.geometric.measurements.blocks import Reports
from isac_imu_fusion.estimation.geometric.measurements.measurement import measure
from isac_imu_fusion.estimation.geometric.measurements.observables import observe
from isac_imu_fusion.estimation.geometric.measurements.rows import Prediction
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.states import antenna, process, targets
from isac_imu_fusion.estimation.geometric.states.state import ACCEL_BIAS
from isac_imu_fusion.estimation.geometric.tracking.records import TRACK, Records
from isac_imu_fusion.estimation.geometric.tracking.review import review


class Step(NamedTuple):
    """What a smoother needs of a step."""

    origins: Ints  # each state's index after the step before, or -1 if it has no past
    transition: Floats
    outcome: Update


class Belief:
    """Arrays that a step has given are never changed, since estimates still rest on them."""

    def __init__(self, model: Model, totals: Records, state: Floats, covariance: Floats) -> None:
        """Begin with the device's blocks alone."""
        self.model, self.totals = model, totals
        self.state, self.covariance = state, covariance
        self.tracks: Records = np.zeros(0, TRACK)
        self.has_motion = True  # until then, nothing is anchored or constrained
        self.changed = False  # the last step has left something to do about the tracks
        self._origins: Ints = np.full(len(state), -1)
        self._correction = np.zeros(len(state))  # of the last update
        self._corrections = np.zeros((2, ACCEL_BIAS.stop))
        self._predict, self._update = compiled(predict), compiled(update)
        self._measure = compiled(measure)

    def advance(
        self,
        imu: ImuStep,
        reports: Reports,
        end: float,
        further: Callable[[Prediction], list[Measurements]],
    ) -> Step:
        """Predict to `end`, in the reports' time, and update with them and any further rows."""
        model, tracks, totals = self.model, self.tracks, self.totals
        prediction, transition = self._predict(
            self.state, self.covariance, self._correction, tracks, totals, imu, model
        )
        measured = self._measure(
            prediction, tracks, totals, imu, model, reports.ids, reports.rows, end, self.has_motion
        )
        if more := further(prediction):
            measured = Measurements(*map(np.concatenate, zip(measured, *more, strict=True)))
        outcome, self.changed = self._update(
            prediction, measured, self._corrections, tracks, totals, model, self.has_motion
        )
        self.state, self.covariance = outcome[:2]
        self._correction = outcome.innovations @ outcome.gains
        origins, self._origins = self._origins, np.arange(len(self.state))
        return Step(origins, transition, outcome)

    def splice(self, at: int, removed: int, values: Floats, variances: Floats) -> None:
        """Marginalise so many states from an index on, and put independent ones in their place."""
        size, fresh = len(self.state), np.arange(at, at + len(values))
        source = np.concatenate((np.arange(at), 0 * fresh, np.arange(at + removed, size)))
        self.state, self._origins = self.state[source], self._origins[source]
        self.covariance = self.covariance.take(source, 0).take(source, 1)
        self.covariance[fresh] = self.covariance[:, fresh] = 0.0
        self.state[fresh], self.covariance[fresh, fresh], self._origins[fresh] = (
            values,
            variances,
            -1,
        )
        self._correction = self._correction[source] * (self._origins >= 0)
        starts = self.tracks["at"]
        starts[starts >= at + removed] += len(values) - removed

    def release(self, slot: int) -> None:
        """Undo all that followed from taking a path's own motion for zero."""
        indices = targets.own_motion(self.tracks, slot, self.model)
        held = targets.held_information(self.tracks, slot)
        self.state, self.covariance = kalman.retract(self.state, self.covariance, indices, held)
        self._origins = np.full(len(self.state), -1)


@kernel
def predict(
    state: Floats,
    covariance: Floats,
    correction: Floats,
    tracks: Records,
    totals: Records,
    imu: ImuStep,
    model: Model,
) -> tuple[Prediction, Floats]:
    """The belief at a step's end, and the step's Jacobian."""
    antenna.note_estimates(state, imu)
    gained = process.process_noise(state, covariance, tracks, totals, imu, model)
    ahead, transition, by_displacement = process.propagate(state, tracks, imu, model)
    process.fade_errors(ahead, transition, gained, tracks, totals, imu.dt, model)
    process.follow_correction(transition, state, correction, tracks, model)
    process.fix_yaw(ahead, transition, tracks, model)
    shaking = antenna.displacement_noise(state, covariance, imu)
    spread = kalman.predict_covariance(
        covariance, gained, transition, np.sqrt(shaking) * by_displacement
    )
    values, jacobians, rates = observe(ahead, tracks, imu, model)
    return Prediction(ahead, spread, values, jacobians, rates, gained, shaking, imu.dt), transition


@kernel
def update(
    prediction: Prediction,
    measured: Measurements,
    corrections: Floats,
    tracks: Records,
    totals: Records,
    model: Model,
    has_motion: bool,
) -> tuple[Update, bool]:
    """Correct the prediction, learn from that, and review the tracks."""
    outcome, dt = kalman.update(prediction.state, prediction.covariance, measured), prediction.dt
    noise.learn_from_update(outcome, prediction.noise, corrections, tracks, totals, dt, model)
    return outcome, review(outcome.state, outcome.covariance, tracks, totals, dt, model, has_motion)
