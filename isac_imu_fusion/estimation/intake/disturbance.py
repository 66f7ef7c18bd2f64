"""Notices stretches of data that no filter can follow, and when the data is sound again.

A filter that has taken such data may settle on a wrong motion that explains the sound data too, so
it is started afresh. The signs are in the data alone, and sound data never shows them.
"""

from __future__ import annotations

import itertools
from collections import Counter, deque

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Ints
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.path_table import path_rows, table_of
from isac_imu_fusion.estimation.intake.spacing import BURST_STEP_NS
from isac_imu_fusion.estimation.interface import BodyImu

PERIOD_NS = 200_000_000  # each is judged as a whole, so that batching changes nothing
SIGNS = {
    "disturbed_imu": "the IMU's readings were more violent than the platform can be",
    "disturbed_phases": "all phases were random from frame to frame",
    "disturbed_aods": "all AoDs were random from frame to frame",
    "disturbed_stamps": "the radio's stamps were bunched",
}

_REMEMBERED = 256  # periods; more than a smoother holds back
_SAMPLE = 48  # frames at the start of each period
_FEWEST = 12  # triples of phases, or AoDs, of a path
_NOISE, _SIGNAL = 0.45, 0.8  # lengths of the mean of unit phasors
_NOISIEST = 0.2  # rad; the second differences of two such phases have a coherence of 0.8
_MOST_PATHS = 5
# By platform, the most on any axis in rad/s and m/s^2, and for how long a shock may exceed it.
_VIOLENT = {"vehicle": (8.0, 40.0), "free": (20.0, 100.0)}
_SHOCK_NS, _LONGEST_STEP_NS = 30_000_000, 10_000_000


class DisturbanceWatch:
    """Gives the times at which the estimator is to start cold."""

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._counts, self._aod_std = counts, settings.radio.aod_std
        self._los_phase_std = settings.radio.los_phase_std
        self._suspect: deque[int] = deque(maxlen=_REMEMBERED)  # periods after one with signs
        self._rate_limit, self._force_limit = _VIOLENT[settings.platform]
        self._origin_ns: int | None = None
        self._period = 0
        self._sample: list[Frames] = []
        self._sampled = 0
        self._violent_ns: Counter[int] = Counter()  # by period
        self._unseen: list[BodyImu] = []
        self._imu_ns = 0  # of the latest sample
        self._was_sound = False  # the radio, at some time
        self._signs: set[str] = set()  # since the last sound period

    def see(self, frames: Frames, imu: list[BodyImu]) -> list[int]:
        """The frames, by index, that are the first after a sound period that ends a disturbance."""
        stamps = frames.stamp_ns
        if self._origin_ns is None:
            self._origin_ns = int(stamps[0])
        self._unseen += imu
        restarts, first = [], 0
        while stamps.item(-1) >= (end_ns := self._origin_ns + (self._period + 1) * PERIOD_NS):
            if self._unseen:
                self._see_imu(self._origin_ns)
            stop = int(stamps.searchsorted(end_ns))
            self._keep(frames, first, stop)
            if self._ends_disturbance():
                restarts.append(stop)
            self._period, first = (int(stamps[stop]) - self._origin_ns) // PERIOD_NS, stop
        self._keep(frames, first, len(stamps))
        return restarts

    def suspect(self, stamp_ns: Ints) -> Bools | None:
        """Which of these times follow a period of garbage, if any does."""
        if not self._suspect or self._origin_ns is None:
            return None
        periods = (stamp_ns - self._origin_ns) // PERIOD_NS
        return np.isin(periods, self._suspect) if periods[0] <= self._suspect[-1] else None

    def _see_imu(self, origin_ns: int) -> None:
        parts, self._unseen = [(p.stamp_ns, p.gyro, p.accel) for p in self._unseen], []
        stamp_ns, gyro, accel = map(np.concatenate, zip(*parts, strict=True))
        violent = (np.abs(gyro) > self._rate_limit) | (np.abs(accel) > self._force_limit)
        if np.count_nonzero(violent):
            hit = violent.any(axis=1)
            steps = np.clip(np.diff(stamp_ns, prepend=self._imu_ns), 0, _LONGEST_STEP_NS)
            periods = (stamp_ns[hit] - origin_ns) // PERIOD_NS
            for period, step in zip(periods.tolist(), steps[hit].tolist(), strict=True):
                self._violent_ns[period] += step * (period >= 0)
        self._imu_ns = int(stamp_ns[-1])

    def _keep(self, frames: Frames, first: int, stop: int) -> None:
        if (count := min(stop - first, _SAMPLE - self._sampled)) > 0:
            self._sample.append(frames[first : first + count])
            self._sampled += count

    def _ends_disturbance(self) -> bool:
        signs, sound = self._judge_radio()
        violent_ns = self._violent_ns[self._period]
        self._violent_ns = Counter({k: n for k, n in self._violent_ns.items() if k > self._period})
        if violent_ns > _SHOCK_NS:
            signs.add("disturbed_imu")
        self._counts.update(signs)
        self._signs |= signs
        if signs:
            self._suspect.append(self._period + 1)
        # The radio's garbage leaves the IMU's motion intact, which only a cold start can better.
        due = sound or "disturbed_imu" in self._signs
        if signs or violent_ns or not (self._signs and due):
            return False
        self._signs = set()
        self._counts["disturbance_restarts"] += 1
        return True

    def _judge_radio(self) -> tuple[set[str], bool]:
        """The signs of a disturbance, and whether the frames are fit for a cold start."""
        sample, self._sample, self._sampled = self._sample, [], 0
        if sum(map(len, sample)) <= _FEWEST:
            return set(), False
        frames = Frames.concatenate(sample)
        steps, rows = np.diff(frames.stamp_ns), path_rows(frames)[:, :_MOST_PATHS]
        if np.count_nonzero(steps < BURST_STEP_NS) > 0.45 * len(steps):
            return {"disturbed_stamps"} if self._was_sound else set(), False
        even = np.abs(np.diff(steps)) <= 0.02 * steps[1:]
        bends = np.exp(1j * np.diff(table_of(frames.phase, rows), 2, axis=0)[even])
        pairs = np.array(list(itertools.combinations(range(rows.shape[1]), 2)), np.int64)
        if len(pairs) < 3:
            return set(), False
        bends[:, self._too_noisy(frames, rows)] = np.nan
        phases = _coherences(bends[:, pairs[:, 0]] * bends[:, pairs[:, 1]].conj())
        aods = _coherences(np.exp(1j * table_of(frames.aod, rows[:, 1:])))
        signs = set()
        if len(phases) >= 3 and max(phases) < _NOISE:
            signs.add("disturbed_phases")
        if len(aods) >= 2 and max(aods) < _NOISE and self._aod_std < 0.6:
            signs.add("disturbed_aods")
        kinds = frames.kind[rows.max(axis=0)]
        votes = np.count_nonzero(kinds == PathKind.UNKNOWN) + 1.5 * np.sum(kinds == PathKind.STATIC)
        sound = not signs and max(phases, default=0.0) > _SIGNAL
        self._was_sound |= sound
        return signs, bool(sound and votes >= 3)

    def _too_noisy(self, frames: Frames, rows: Ints) -> Bools:
        """The paths whose stated noise alone would hide their coherence."""
        last = rows.max(axis=0)
        weakness = frames.amplitude[last[0]] / frames.amplitude[last]
        stated = frames.phase_std[last]
        noise = np.where(np.isnan(stated), self._los_phase_std * weakness, stated)
        return np.asarray(noise > _NOISIEST)


def _coherences(phasors: Complexes) -> list[float]:
    """The length of each column's mean, for those that have enough values."""
    seen = np.isfinite(phasors)
    number, total = seen.sum(axis=0), np.where(seen, phasors, 0.0).sum(axis=0)
    return list(np.abs(total[number >= _FEWEST]) / number[number >= _FEWEST])
