"""Runs an estimator so that no numerical failure escapes, and no impossible Doppler."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Ints
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.records import BodyVelocities, Frames, GnssVelocities, PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.estimators import needs_fix, stands_still
from isac_imu_fusion.estimation.intake.disturbance import PERIOD_NS, DisturbanceWatch
from isac_imu_fusion.estimation.interface import (
    Aided,
    Alarm,
    BodyImu,
    Checked,
    Estimator,
    Fix,
    Mapper,
)
from isac_imu_fusion.estimation.starter import blank_rows

# A NaN that is made an index gives a ValueError or an IndexError. Old LinAlgErrors are neither.
_FAILURES = (ArithmeticError, ValueError, IndexError, np.linalg.LinAlgError)
_PIECE_NS = 100_000_000  # the most frames that one failure costs
_LEAD_NS = NS_PER_S  # of IMU samples before its first frame, by which an estimator levels itself
_MAX_SPEED = 1000.0  # m/s; an estimate beyond it has diverged
_UNSEEN_ACCELERATION, _UNSEEN_YAW_RATE = 2.0, 0.5  # m/s^2 and rad/s, by which an old fix ages
_NIS_LIMIT = 3.0
_FIX_LIFE_NS = NS_PER_S  # after which a filter that can start cold does so
_CLIPPED_SIGMAS = 2.0  # a Doppler this near its bound is moved onto it


class Supervisor:
    """An `Estimator` that starts the chosen one again whenever it fails or the data was garbage.

    The frames that a failure costs get blank rows. `failure` says what the last one was.
    """

    def __init__(
        self, settings: Settings, fix: Fix | None, make: Callable[[Settings, Fix | None], Estimator]
    ) -> None:
        self.failure = ""
        self._settings, self._make = settings, make
        self._moving = not stands_still(settings)
        # The others leave so much out of their models that sound data surprises them.
        self._models_geometry = self._moving and settings.estimator == "geometric"
        self._max_doppler = 2.0 * settings.target.max_speed / settings.radio.wavelength
        self._inner: Estimator = make(settings, fix)
        self._counts: Counter[str] = Counter()
        self._watch = DisturbanceWatch(settings, self._counts) if self._models_geometry else None
        self._unwatched: list[BodyImu] = []
        self._imu: deque[BodyImu] = deque()  # what a new estimator would need
        self._new_imu: list[BodyImu] = []
        self._readings: dict[type, GnssVelocities | BodyVelocities] = {}  # each sensor's latest
        self._unanswered: deque[Ints] = deque()  # stamps of frames that have no row yet
        self._answered_ns = -(2**63)
        self._fix, self._fix_ns = fix, 0  # the latest motion that is known
        self._first_fix = fix
        self._first_ns: int | None = None

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        if len(samples):
            self._new_imu.append(samples)
            self._imu.append(samples)
            self._unwatched.append(samples)

    def add_velocities(self, readings: GnssVelocities | BodyVelocities) -> None:
        """Pass on one sensor's next readings, if the estimator takes any."""
        if len(readings) and isinstance(self._inner, Aided):
            self._readings[type(readings)] = readings
            self._inner.add_velocities(readings)

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames, and give the estimates that have become final."""
        restarts = self._watch.see(frames, self._unwatched) if self._watch else []
        self._unwatched = []
        if not restarts:
            return self._process(frames)
        parts = [self._process(frames[: restarts[0]])] if restarts[0] else []
        for begin, end in pairwise([*restarts, len(frames)]):
            parts.append(self.finish())
            self._start_again(int(frames.stamp_ns[begin]), cold=True, lead_ns=PERIOD_NS)
            parts.append(self._process(frames[begin:end]))
        return Estimates.concatenate(parts)

    def _process(self, frames: Frames) -> Estimates:
        first_ns = int(frames.stamp_ns[0])
        if self._first_ns is None:
            self._first_ns = self._fix_ns = first_ns
        while len(self._imu) > 1 and self._imu[0].stamp_ns[-1] < first_ns - _LEAD_NS:
            self._imu.popleft()
        try:
            with np.errstate(all="ignore"):
                for samples in self._new_imu:
                    self._inner.add_imu(samples)
                self._new_imu.clear()
                estimates = self._inner.process(frames)
            self._note_motion(estimates)
        except _FAILURES as error:
            return self._recover(frames, error)
        self._unanswered.append(frames.stamp_ns)
        return self._answer(estimates)

    def finish(self) -> Estimates:
        """Give the estimates still held back."""
        try:
            with np.errstate(all="ignore"):
                return self._answer(self._inner.finish())
        except _FAILURES as error:
            return self._give_up(error)

    def start_over(self, now_ns: int, settings: Settings | None = None) -> Estimates:
        """Forget what the frames so far have taught, and give the estimates still held back."""
        held = self.finish()
        if settings is not None:  # what the old ones led to is no fault of the data
            self._settings = settings
            self._counts.subtract(self._inner.counts())
        if self._first_ns is not None:
            self._fix, self._fix_ns = self._first_fix, self._first_ns
            stale = now_ns - self._first_ns > _FIX_LIFE_NS and not needs_fix(self._settings)
            self._start_again(now_ns, cold=stale)
        return held

    def counts(self) -> dict[str, int]:
        """The counts of every run of the estimator, and of the failures between them."""
        return dict(self._counts + Counter(self._inner.counts()))

    def alarms(self) -> list[Alarm]:
        """The latest times at which the data contradicted the estimator's motion."""
        return self._inner.alarms() if isinstance(self._inner, Checked) else []

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        return self._inner.path_kinds()

    def waiting_for(self) -> str:
        """What keeps the estimator from giving estimates."""
        return self._inner.waiting_for()

    def scene(self) -> SceneEstimate | None:
        """The estimator's map, if it keeps one."""
        try:
            with np.errstate(all="ignore"):
                return self._inner.scene() if isinstance(self._inner, Mapper) else None
        except _FAILURES:
            return None  # the next frames will fail too, and restart it

    def _note_motion(self, estimates: Estimates) -> None:
        if (
            not (self._moving and len(estimates))
            or int(estimates.status[-1]) == Status.INITIALISING
        ):
            return
        columns = estimates.speed, estimates.speed_std, estimates.heading, estimates.heading_std
        speed, speed_std, heading, heading_std = [column.item(-1) for column in columns]
        if not (speed < _MAX_SPEED and math.isfinite(speed_std + heading + heading_std)):
            raise FloatingPointError("the TX's motion diverged")
        self._fix = Fix(speed, speed_std, heading, heading_std)
        self._fix_ns = int(estimates.stamp_ns[-1])

    def _answer(self, estimates: Estimates) -> Estimates:
        """Note which frames have their rows, and withhold what cannot be true."""
        if not len(estimates):
            return estimates
        self._answered_ns = int(estimates.stamp_ns[-1])
        while self._unanswered and self._unanswered[0][-1] <= self._answered_ns:
            self._unanswered.popleft()
        self._counts["estimates"] += len(estimates)
        if self._models_geometry:
            inconsistent = estimates.nis > _NIS_LIMIT
            self._counts["estimates_inconsistent"] += int(np.count_nonzero(inconsistent))
        if self._watch and (suspect := self._watch.suspect(estimates.stamp_ns)) is not None:
            estimates = _blanked(estimates, suspect)
        size, bound = np.abs(estimates.doppler), self._max_doppler
        if not np.count_nonzero(size > bound):
            return estimates
        impossible = size - bound > np.fmin(_CLIPPED_SIGMAS * estimates.doppler_std, bound)
        self._counts["dopplers_out_of_bounds"] += int(np.count_nonzero(impossible))
        return replace(
            estimates,
            doppler=np.where(impossible, np.nan, np.clip(estimates.doppler, -bound, bound)),
            doppler_std=np.where(impossible, np.nan, estimates.doppler_std),
        )

    def _give_up(self, error: Exception) -> Estimates:
        """Count a failure, and give blank rows for the frames that the estimator still held."""
        self.failure = f"{type(error).__name__}: {error}"
        self._counts["numerical_restarts"] += 1
        stamps = np.concatenate([np.zeros(0, np.int64), *self._unanswered])
        self._unanswered.clear()
        return Estimates.of(stamps[stamps > self._answered_ns])

    def _recover(self, frames: Frames, error: Exception) -> Estimates:
        parts = [self._give_up(error)]
        cells = (frames.stamp_ns - frames.stamp_ns[0]) // _PIECE_NS
        if cells[-1] == 0:
            # What led up to the failure is not to be trusted, so a filter that can starts cold.
            self._start_again(int(frames.stamp_ns[-1]), cold=not needs_fix(self._settings))
            return Estimates.concatenate([*parts, blank_rows(frames)])
        self._start_again(int(frames.stamp_ns[0]), cold=False)
        edges = [0, *(np.flatnonzero(np.diff(cells)) + 1).tolist(), len(frames)]
        parts += [self._process(frames[begin:end]) for begin, end in pairwise(edges)]
        return Estimates.concatenate(parts)

    def _start_again(self, now_ns: int, *, cold: bool, lead_ns: int = _LEAD_NS) -> None:
        self._counts.update(self._inner.counts())
        fix = self._fix = None if cold else self._fix
        if fix is not None:
            age = (now_ns - self._fix_ns) / NS_PER_S
            fix = replace(
                fix,
                speed_std=min(fix.speed_std + _UNSEEN_ACCELERATION * age, _MAX_SPEED),
                heading_std=min(fix.heading_std + _UNSEEN_YAW_RATE * age, math.pi),
            )
        self._inner = self._make(self._settings, fix)
        for readings in list(self._readings.values()):
            self.add_velocities(readings[readings.stamp_ns >= now_ns])
        recent = (samples[samples.stamp_ns >= now_ns - lead_ns] for samples in self._imu)
        self._new_imu = [samples for samples in recent if len(samples)]


def _blanked(estimates: Estimates, rows: Bools) -> Estimates:
    """The same rows, with some left as those before a start are."""
    blank = Estimates.of(estimates.stamp_ns, target_id=estimates.target_id)
    both = Estimates.concatenate([estimates, blank])
    return both[np.arange(len(rows)) + len(rows) * rows]
