"""Which paths are tracked: opening, ending and regaining tracks."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.geometry import track_start
from isac_imu_fusion.estimation.geometric.step import LOS_ID
from isac_imu_fusion.estimation.geometric.summary import circular_mean

_STATIC_MEMORY = 2.0  # s for which an unseen scatterer is kept
_STATIC_DOPPLER_STD = 1.0  # m/s over the wavelength: leaves room for a poor fix
_FOLD_TIME = 0.03  # s
_STRAY_TIME = 0.5  # s

Key = TypeVar("Key", int, Ints)


@dataclass
class Track:
    """What is known of a path besides its states."""

    slot: int
    label: PathKind  # what the radio says
    kind: PathKind  # what we take it for
    age: float = 0.0  # s
    locked: float = 0.0  # s since the Doppler was last searched for
    doubt: float = 0.0  # s for which the evidence has been against `kind`
    probation: float = 0.0  # s for which it may not anchor; infinite once it has plainly moved
    ambiguous: bool = False
    discredited: bool = False  # labelled static, but it moved while the motion was beyond doubt


class Targets(NamedTuple):
    """What is reported at one instant."""

    ids: list[int]
    slots: Ints
    ambiguous: list[bool]
    classed_static: list[int]  # the unlabelled paths that are taken for scatterers


def label_key(path_id: Key, label: Key) -> Key:
    """A path's id and label as one number."""
    return path_id << 2 | label


def max_doppler(settings: Settings) -> float:
    """The largest Doppler of the fastest target expected, in Hz."""
    return 2.0 * settings.target.max_speed / settings.radio.wavelength


class Tracks:
    """The tracks of one belief, by path id."""

    def __init__(self, settings: Settings, belief: Belief) -> None:
        self.by_id: dict[int, Track] = {}
        self.counts: Counter[str] = Counter()
        self.frame_period = math.nan
        self.strays = 0.0  # fading count of anchored tracks whose AoDs left their bearing
        self.label_keys = {label_key(LOS_ID, PathKind.LOS)}  # of the paths that need no admitting
        self._max_doppler = max_doppler(settings)
        self._settings = settings
        self._belief = belief

    def admit(self, path_ids: Ints, labels: Bytes, paths: Floats) -> None:
        """Open tracks for a block's new paths, the cleanest first, and follow changes of label."""
        belief = self._belief
        if belief.model[at.AOD_FROM_BODY] and not belief.has_motion and not self.by_id:
            los_aod = _mean_aod(paths[path_ids == LOS_ID])
            if math.isnan(los_aod):
                return
            belief.seed(at.YAW, -los_aod, 1.0)
        last_rows = dict(zip(path_ids.tolist(), range(len(path_ids)), strict=True))
        present, full = set(last_rows), set()
        for path_id, row in sorted(
            last_rows.items(), key=lambda item: paths[item[1], at.ROW_VARIANCE]
        ):
            if label_key(path_id, int(labels[row])) in self.label_keys:
                continue
            label = PathKind(int(labels[row]))
            if path_id in self.by_id:
                if label == PathKind.UNKNOWN:
                    continue  # no news
                self.close(path_id)
            if label in full or not self._make_room(label, present):
                full.add(label)
                self.counts["targets_over_limit"] += label != PathKind.STATIC
            elif math.isfinite(aod := _mean_aod(paths[path_ids == path_id])):
                self._open(path_id, label, aod)

    def review(self, dt: float) -> None:
        """After an update: end lapsed tracks, and regain those that the data has left."""
        entries = self._belief.table.tolist()
        self.strays *= math.exp(-dt / _STRAY_TIME)
        for path_id, track in list(self.by_id.items()):
            entry = entries[track.slot]
            track.age += dt
            track.locked += dt
            track.probation -= dt
            static = track.kind == PathKind.STATIC
            if entry[at.UNSEEN] > (
                _STATIC_MEMORY if static else self._settings.target.timeout + dt
            ):
                self.close(path_id)
            elif abs(entry[at.ELSEWHERE]) >= tuning.ELSEWHERE_LIMIT:
                self.counts["ids_reused"] += 1
                self.close(path_id)
            elif entry[at.MISSES] >= (2 if entry[at.MODE] == at.FREE else 4):
                self.counts["tracks_regained"] += 1
                self.search(track)
            elif abs(entry[at.AOD_DRIFT]) > tuning.DRIFT_LIMIT:
                self.counts["bearings_regained"] += 1
                self._loosen_bearing(track)
            elif not static and track.age < _FOLD_TIME + dt:
                self.fold(track)

    def search(self, track: Track) -> None:
        """Look for a track's Doppler again, taking the alias nearest to the last one."""
        doppler = self._belief.state[track_start(track.slot) + at.DOPPLER]
        self._belief.set_free(track.slot, doppler, self._max_doppler**2)
        track.locked = track.doubt = 0.0
        track.ambiguous |= 1.0 / self.frame_period - abs(doppler) < self._max_doppler
        if track.kind == PathKind.STATIC:
            track.kind = track.label

    def fold(self, track: Track) -> None:
        """Take the alias of a young track's Doppler that began nearest to zero."""
        belief, start, rate = self._belief, track_start(track.slot), 1.0 / self.frame_period
        first = belief.state[start + at.DOPPLER] - belief.state[start + at.DOPPLER_RATE] * track.age
        track.ambiguous = not rate - abs(first) > self._max_doppler
        if abs(first) > 0.5 * rate:
            belief.state[start + at.DOPPLER] -= round(first / rate) * rate
            belief.seed(start + at.PHASE, 0.0, tuning.FREE_PHASE_VARIANCE)

    def close(self, path_id: int) -> None:
        """End a path's track."""
        track = self.by_id.pop(path_id)
        self.label_keys.discard(label_key(path_id, track.label))
        self._belief.close_track(track.slot)

    def targets(self) -> Targets:
        """The tracks that are reported, by rising id."""
        ids, slots, ambiguous, classed_static = [], [], [], []
        for path_id, track in sorted(self.by_id.items()):
            if track.kind == PathKind.TARGET:
                ids.append(path_id)
                slots.append(track.slot)
                ambiguous.append(track.ambiguous)
            elif track.kind != track.label:
                classed_static.append(path_id)
        return Targets(ids, np.array(slots, np.int64), ambiguous, classed_static)

    def _open(self, path_id: int, label: PathKind, aod: float) -> None:
        belief = self._belief
        self.label_keys.add(label_key(path_id, label))
        if belief.model[at.AOD_FROM_BODY]:
            aod += belief.state[at.YAW]
        doppler_std = self._max_doppler
        if label == PathKind.STATIC and belief.has_motion:
            doppler_std = _STATIC_DOPPLER_STD / self._settings.radio.wavelength
        self.by_id[path_id] = Track(belief.open_track(path_id, aod, doppler_std), label, label)

    def _make_room(self, label: PathKind, present: set[int]) -> bool:
        static, limits = label == PathKind.STATIC, self._settings.geometric
        peers = {
            path_id: track
            for path_id, track in self.by_id.items()
            if (track.label == PathKind.STATIC) == static
        }
        if len(peers) < (limits.max_scatterers if static else limits.max_targets):
            return True
        # A track that has lasted is worth waiting longer for.
        lapses = {
            path_id: self._belief.table[track.slot, at.UNSEEN] - min(0.3 * track.age, 0.05)
            for path_id, track in peers.items()
            if path_id not in present
        }
        stalest = max(lapses, key=lapses.__getitem__, default=None)
        if stalest is None or lapses[stalest] < 0.0:
            return False
        self.close(stalest)
        return True

    def _loosen_bearing(self, track: Track) -> None:
        """AoDs keep falling to one side: what held the bearing in place was too sure."""
        belief, start = self._belief, track_start(track.slot)
        variance = 25.0 * belief.variance(start + at.AOD)
        belief.table[track.slot, at.AOD_DRIFT] = 0.0
        belief.widen(start + at.AOD, variance)
        if belief.table[track.slot, at.MODE] == at.FREE:
            belief.widen(start + at.SWEEP, 100.0 * variance)
            belief.widen(start + at.SWEEP_RATE, 1000.0 * variance)
        else:
            self.strays += 1.0
            belief.widen(at.YAW, variance)
            belief.widen(at.FORWARD, variance * belief.state[at.FORWARD] ** 2)
            belief.widen(start + at.NEARNESS, 4.0 * belief.variance(start + at.NEARNESS))


def _mean_aod(paths: Floats) -> float:
    """NaN if no row has one."""
    aods = paths[np.isfinite(paths[:, at.ROW_AOD]), at.ROW_AOD]
    return circular_mean(aods) if len(aods) else math.nan
