"""Which paths are tracked: opening, ending and regaining tracks."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import (
    angle_errors,
    delays,
    foreshortening,
    paths,
    targets,
    tuning,
)
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import AMPLITUDE, Reports, mean_report
from isac_imu_fusion.estimation.geometric.monitors import LOS_ID
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.estimation.geometric.start import direction, inverse_range_std
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    ATTITUDE,
    AZIMUTH,
    BORESIGHT,
    ELEVATION,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_RATE,
    LOS,
)

_LOS_KEY = LOS_ID << 2 | PathKind.LOS.value


@dataclass(eq=False)
class Track:
    """What is known of a path besides its states and its monitor."""

    path_id: int
    slot: int
    label: PathKind  # what the radio says
    kind: PathKind  # what we take it for
    age: float = 0.0  # s
    doubt: float = 0.0  # s for which the evidence has been against `kind`
    probation: float = 0.0  # s for which it may not anchor; infinite once it has plainly moved
    ambiguous: bool = False
    alias_tested: bool = False  # since its Doppler was last searched for
    lost_at: float | None = None  # m/s: its length's rate when its phase turned to noise
    discredited: bool = False  # labelled static, but it moved while the motion was beyond doubt


class Tracks:
    """The tracks of one belief, by path id and in the order of their slots."""

    def __init__(self, settings: Settings, belief: Belief, counts: Counter[str]) -> None:
        self.by_id: dict[int, Track] = {}
        self.belief, self.counts = belief, counts
        self.shelved: dict[int, tuple[float, PathKind]] = {}  # by key: until when, and its kind
        self.opened = 0  # by the last block
        self._settings = settings
        self._keys = {_LOS_KEY}  # id and label as one number, of the paths that need no admitting
        self._usual_inverse_range = 1.0 / settings.geometric.reflector_range
        self._now = 0.0

    def admit(self, reports: Reports, frames: int, now: float) -> None:
        """Open tracks for a block's new paths, the strongest first, and follow changes of label."""
        self._now, self.opened = now, 0
        for key in [key for key, (until, _) in self.shelved.items() if until <= now]:
            del self.shelved[key]
            self._keys.discard(key)
        keys = reports.ids << 2 | reports.labels
        # Most frames have the paths of the one before, and only the other rows can hold news.
        width = len(keys) // max(frames, 1) or 1
        changed = keys[width:][keys[width:] != keys[:-width]]
        present = {*keys[:width].tolist(), *changed.tolist()}
        if present <= self._keys:
            return
        rows = [np.flatnonzero(keys == key) for key in sorted(present - self._keys)]
        for own in sorted(rows, key=lambda own: -reports.rows[own[-1], AMPLITUDE]):
            path_id, label = int(reports.ids[own[0]]), PathKind(int(reports.labels[own[0]]))
            if path_id in self.by_id:
                if label == PathKind.UNKNOWN:
                    continue  # no news
                self.close(self.by_id[path_id])
            azimuth, elevation = mean_report(reports.rows[own])
            if label == PathKind.STATIC and math.isnan(azimuth):
                continue
            if self._make_room(label, set(reports.ids.tolist())):
                self._open(path_id, label, azimuth, elevation)
            else:
                self.counts["targets_over_limit"] += label != PathKind.STATIC
                self._shelve(_key(path_id, label), label, tuning.CROWDED_WAIT)

    def close(self, track: Track) -> None:
        """End a path's track."""
        belief = self.belief
        if not self.is_free(track):
            # Scatterers that come and go would repeat a wrong prior until it passed for evidence.
            found = belief.state[belief.start(track.slot, "geometry") + INVERSE_RANGE]
            found = min(max(found, 0.0), tuning.MAX_INVERSE_RANGE)
            self._usual_inverse_range += tuning.INVERSE_RANGE_GAIN * (
                found - self._usual_inverse_range
            )
        del self.by_id[track.path_id]
        self._keys.discard(_key(track.path_id, track.label))
        belief.remove_path(track.slot)
        for other in self.by_id.values():
            other.slot -= other.slot > track.slot

    def is_free(self, track: Track) -> bool:
        """Whether it has a motion block."""
        return self.belief.start(track.slot, "motion") != ABSENT

    def own_rate(self, track: Track) -> float:
        """The rate of its length that its reflector's motion causes, in m/s."""
        at = self.belief.start(track.slot, "motion")
        return 0.0 if at == ABSENT else float(self.belief.state[at + LENGTH_RATE])

    def set_free(self, track: Track, rate: float, rate_std: float) -> None:
        """Let a track move, with its own motion and its phase started afresh."""
        monitor = self.belief.monitors[track.slot]
        self.belief.set_block(
            track.slot, "motion", targets.prior(rate, rate_std, monitor["elevated"])
        )
        monitor["misses"] = monitor["drift"] = monitor["locked"] = 0.0
        monitor["anchoring"], monitor["jerk"] = False, max(monitor["jerk"], tuning.START_JERK)
        delays.restart_fit(monitor)
        track.doubt = 0.0

    def search(self, track: Track, rate: float) -> None:
        """Look for a track's Doppler again, taking the alias nearest to this rate."""
        limit = self.belief.model.max_rate
        self.set_free(track, min(max(rate, -limit), limit), max(limit, 1.0))
        track.alias_tested = False
        if track.kind == PathKind.STATIC:
            track.kind = track.label
        if track.label != PathKind.STATIC:
            self.belief.remove_block(track.slot, "foreshortening")

    def aim(self, slot: int, kind: PathKind, azimuth: float, elevation: float) -> None:
        """Start a path's geometry afresh at a report, either angle of which may be NaN."""
        belief, model = self.belief, self.belief.model
        array = (
            rotation(belief.state[ATTITUDE]) @ rotation(belief.state[BORESIGHT]) @ model.array_mount
        )
        los = belief.start(LOS, "geometry")
        to_los = paths.axes(belief.state[los + AZIMUTH], belief.state[los + ELEVATION])[0] @ array
        if not model.from_body:
            azimuth += math.atan2(to_los[1], to_los[0])
        elevation_prior = paths.unmeasured_elevation(kind, model.vehicle)
        if math.isnan(azimuth):
            azimuth, elevation_prior = 0.0, (0.0, 0.0)
        elif math.isnan(elevation):
            # The reported azimuth at the elevation that puts it nearest to the horizon.
            level, _, upwards = paths.axes(azimuth, 0.0) @ array[2]
            azimuth = direction(array, azimuth, -math.atan(level / (upwards or 1.0)))[0]
            belief.set_directed(slot)
        else:
            azimuth, elevation = direction(array, azimuth, elevation)
            elevation_prior = elevation, tuning.DIRECTION_STD
            belief.monitors[slot]["elevated"] = True
            belief.set_directed(slot)
        belief.set_block(
            slot, "geometry", paths.prior(azimuth, elevation_prior, *self.range_prior(slot))
        )
        belief.monitors[slot]["elsewhere"] = belief.monitors[slot]["drift"] = 0.0
        belief.monitors[slot]["offset_variance"] = math.inf
        belief.monitors[slot]["unfollowed"] = math.inf
        belief.widen(belief.start(slot, "geometry") + LENGTH, model.wavelength**2)

        self.foreshorten(slot, kind)

    def foreshorten(self, slot: int, kind: PathKind) -> None:
        """Start a path's foreshortening afresh, if it is one that has any."""
        self.belief.remove_block(slot, "foreshortening")
        if kind in (PathKind.LOS, PathKind.STATIC) and not self.belief.monitors[slot]["elevated"]:
            self.belief.set_block(slot, "foreshortening", foreshortening.prior(slot))

    def range_prior(self, slot: int) -> tuple[float, float]:
        """The mean and the standard deviation of a new path's inverse range."""
        stated = self._settings.geometric
        if slot == LOS:
            return 1.0 / stated.rx_range, inverse_range_std(self.belief, 1.0 / stated.rx_range)
        widest = max(self._usual_inverse_range, 1.0 / stated.reflector_range)
        return self._usual_inverse_range, inverse_range_std(self.belief, widest)

    def limit_scatterers(self) -> None:
        """Shelve the scatterers that are too many, the unseen and then the weakest first."""
        static = [track for track in self.by_id.values() if track.kind == PathKind.STATIC]
        monitors = self.belief.monitors
        static.sort(
            key=lambda t: (monitors[t.slot]["unseen"] > 0.1, -monitors[t.slot]["amplitude"])
        )
        for track in static[self._settings.geometric.max_scatterers :]:
            self.close(track)
            self._shelve(_key(track.path_id, track.label), PathKind.STATIC, tuning.SHELF_TIME)

    def kinds(self) -> dict[int, PathKind]:
        """What each tracked or shelved path is taken for."""
        spare = {
            key >> 2: kind
            for key, (_, kind) in self.shelved.items()
            if kind == PathKind.STATIC and key & 3 == PathKind.UNKNOWN
        }
        return {**spare, **{path_id: track.kind for path_id, track in self.by_id.items()}}

    def _open(self, path_id: int, label: PathKind, azimuth: float, elevation: float) -> None:
        belief = self.belief
        self.opened += 1
        self._keys.add(_key(path_id, label))
        track = self.by_id[path_id] = Track(path_id, belief.add_path(path_id), label, label)
        self.aim(track.slot, label, azimuth, elevation)
        if belief.model.correlation_time:
            scale = belief.totals[0]["angle_scale"]
            belief.set_block(track.slot, "errors", angle_errors.prior(belief.model, scale))
        if label == PathKind.STATIC and belief.has_motion:
            self.set_free(track, 0.0, tuning.STATIC_RATE_STD)
        else:
            self.search(track, 0.0)

    def _shelve(self, key: int, kind: PathKind, duration: float) -> None:
        self._keys.add(key)
        self.shelved[key] = self._now + duration, kind

    def _make_room(self, label: PathKind, present: set[int]) -> bool:
        static, limits = label == PathKind.STATIC, self._settings.geometric
        peers = [t for t in self.by_id.values() if (t.kind == PathKind.STATIC) == static]
        if len(peers) < (limits.max_scatterers if static else limits.max_targets):
            return True
        # A track that has lasted is worth waiting longer for.
        unseen: Floats = self.belief.monitors["unseen"]
        lapses = {
            t: unseen[t.slot] - min(0.3 * t.age, 0.05) for t in peers if t.path_id not in present
        }
        stalest = max(lapses, key=lapses.__getitem__, default=None)
        if stalest is not None and lapses[stalest] >= 0.0:
            self.close(stalest)
            return True
        for track in peers:
            if track.kind == PathKind.UNKNOWN and track.age > tuning.UNDECIDED_TIME:
                self.close(track)
                self._shelve(_key(track.path_id, track.label), track.kind, 0.5 * tuning.SHELF_TIME)
                return True
        return False


def _key(path_id: int, label: PathKind) -> int:
    """As 64-bit arithmetic gives it."""
    return int((np.array([path_id]) << 2 | label.value)[0])
