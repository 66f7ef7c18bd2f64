"""Which paths are tracked: opening, ending and regaining tracks."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.geometry import track_start

_STATIC_MEMORY = 2.0  # s for which an unseen scatterer is kept
_STATIC_DOPPLER_STD = 1.0  # m/s over the wavelength: leaves room for a poor fix
_FOLD_TIME = 0.03  # s


@dataclass
class Track:
    """What is known of a path besides its states."""

    slot: int
    label: PathKind  # what the radio says
    kind: PathKind  # what we take it for
    age: float = 0.0  # s
    locked: float = 0.0  # s since the Doppler was last searched for
    doubt: float = 0.0  # s for which the evidence has been against `kind`


class Tracks:
    """The tracks of one belief, by path id."""

    def __init__(self, settings: Settings, belief: Belief) -> None:
        self.by_id: dict[int, Track] = {}
        self.counts: Counter[str] = Counter()
        self.max_doppler = 2.0 * settings.target.max_speed / settings.radio.wavelength
        self._settings = settings
        self._belief = belief

    def admit(self, path_ids: Ints, labels: Bytes, paths: Floats) -> None:
        """Open tracks for a block's new paths, the cleanest first, and follow changes of label."""
        ids, last = np.unique(path_ids[::-1], return_index=True)
        last = len(path_ids) - 1 - last
        present = set(ids.tolist())
        for row in last[np.argsort(paths[last, at.ROW_VARIANCE], kind="stable")].tolist():
            path_id, label = int(path_ids[row]), PathKind(labels[row])
            if label == PathKind.LOS:
                continue
            if path_id in self.by_id:
                if label == self.by_id[path_id].label:
                    continue
                self.close(path_id)
            if not self._make_room(label, present):
                self.counts["targets_over_limit"] += label != PathKind.STATIC
                continue
            aods = paths[path_ids == path_id, at.ROW_AOD]
            aods = aods[np.isfinite(aods)]
            if len(aods):
                self._open(path_id, label, mean_direction(aods))

    def review(self, dt: float, frame_period: float) -> None:
        """After an update: end lapsed tracks, and regain those that the data has left."""
        entries = self._belief.table.tolist()
        for path_id, track in list(self.by_id.items()):
            entry = entries[track.slot]
            track.age += dt
            track.locked += dt
            static = track.kind == PathKind.STATIC
            if entry[at.UNSEEN] > (_STATIC_MEMORY if static else self._settings.target.timeout + dt):
                self.close(path_id)
            elif entry[at.MISSES] >= (2 if entry[at.MODE] == at.FREE else 4):
                self.counts["tracks_regained"] += 1
                self.search(track)
            elif abs(entry[at.AOD_DRIFT]) > tuning.DRIFT_LIMIT:
                self.counts["bearings_regained"] += 1
                self._loosen_bearing(track)
            elif not static and track.age < _FOLD_TIME:
                self.fold(track, frame_period)

    def search(self, track: Track) -> None:
        """Look for a track's Doppler again, taking the alias nearest to the last one."""
        doppler = self._belief.state[track_start(track.slot) + at.DOPPLER]
        self._belief.set_free(track.slot, doppler, self.max_doppler**2)
        track.locked = track.doubt = 0.0
        if track.kind == PathKind.STATIC:
            track.kind = track.label

    def fold(self, track: Track, frame_period: float) -> None:
        """Take the alias of a young track's Doppler that began nearest to zero."""
        belief, start = self._belief, track_start(track.slot)
        first = belief.state[start + at.DOPPLER] - belief.state[start + at.DOPPLER_RATE] * track.age
        if abs(first) * frame_period > 0.5:
            belief.state[start + at.DOPPLER] -= round(first * frame_period) / frame_period
            belief.seed(start + at.PHASE, 0.0, tuning.FREE_PHASE_VARIANCE)

    def close(self, path_id: int) -> None:
        """End a path's track."""
        self._belief.close_track(self.by_id.pop(path_id).slot)

    def _open(self, path_id: int, label: PathKind, aod: float) -> None:
        belief = self._belief
        if belief.model[at.AOD_FROM_BODY]:
            aod += belief.state[at.YAW]
        doppler_std = self.max_doppler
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
        frequency, frequency_variance = belief.frequency(track.slot)
        belief.table[track.slot, at.AOD_DRIFT] = 0.0
        belief.widen(start + at.AOD, variance)
        if belief.table[track.slot, at.MODE] == at.FREE:
            belief.widen(start + at.SWEEP, 100.0 * variance)
            belief.widen(start + at.SWEEP_RATE, 1000.0 * variance)
        else:
            belief.widen(at.YAW, variance)
            belief.widen(at.FORWARD, variance * belief.state[at.FORWARD] ** 2)
            belief.widen(start + at.NEARNESS, 4.0 * belief.variance(start + at.NEARNESS))


def mean_direction(angles: Floats) -> float:
    """The direction of the angles' mean unit vector."""
    return math.atan2(np.sin(angles).sum(), np.cos(angles).sum())
