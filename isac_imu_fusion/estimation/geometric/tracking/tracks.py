"""A track's life: it is opened, aimed, anchored or set free, and ended."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.measurements import delays
from isac_imu_fusion.estimation.geometric.measurements.blocks import AMPLITUDE, Reports, mean_report
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.estimation.geometric.states import paths, targets
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ATTITUDE,
    BORESIGHT,
    DIRECTION,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_RATE,
    LOS,
    MOTION_SIZE,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.classing import companion
from isac_imu_fusion.estimation.geometric.tracking.records import (
    AIM,
    ANCHOR,
    COMMIT,
    END,
    LOS_ID,
    NOTHING,
    RELEASE,
    SEARCH,
    STATIC,
    TARGET,
    UNKNOWN,
    new_track,
)

_LOS_KEY = LOS_ID << 2 | PathKind.LOS.value
_NONE = np.zeros(0)


class Tracks:
    """Looks after the tracks of one belief."""

    def __init__(self, settings: Settings, belief: Belief, counts: Counter[str]) -> None:
        self.opened = 0  # by the last block
        self.vouched: set[int] = set()  # the ids that the start took for scatterers
        self._settings, self._belief, self._counts = settings, belief, counts
        self._keys = {_LOS_KEY}  # id and label as one number, of the paths that need no admitting
        self._shelved: dict[int, tuple[float, int]] = {}  # by key: until when, and its kind
        self._usual_inverse_range = 1.0 / settings.geometric.reflector_range
        self._now = 0.0

    def admit(self, reports: Reports, frames: int, now: float) -> bool:
        """Open tracks for a block's new paths or labels, the strongest first; say if it has any."""
        self._now, self.opened = now, 0
        for key in [key for key, (until, _) in self._shelved.items() if until <= now]:
            del self._shelved[key]
            self._keys.discard(key)
        keys = reports.ids << 2 | reports.labels
        # Most frames have the paths of the one before, and only the other rows can hold news.
        width = len(keys) // max(frames, 1) or 1
        changed = keys[width:][keys[width:] != keys[:-width]]
        present = {*keys[:width].tolist(), *changed.tolist()}
        if present <= self._keys:
            return False
        rows = [np.flatnonzero(keys == key) for key in sorted(present - self._keys)]
        for own in sorted(rows, key=lambda own: -reports.rows[own[-1], AMPLITUDE]):
            path_id, label = int(reports.ids[own[0]]), int(reports.labels[own[0]])
            known = np.flatnonzero(self._belief.tracks["id"] == path_id)
            if len(known):
                if label == UNKNOWN:
                    continue  # no news
                self._close(known[0])
            azimuth, elevation = mean_report(reports.rows[own])
            if label == STATIC and math.isnan(azimuth):
                continue
            if self._make_room(label, reports):
                self._open(path_id, label, azimuth, elevation)
            else:
                self._counts["targets_over_limit"] += label != STATIC
                self._shelve(path_id, label, label, tuning.GLIMPSE_TIME)
        return True

    def act(self) -> None:
        """Do what the review of the last step has asked for."""
        belief = self._belief
        for slot in np.flatnonzero(belief.tracks["action"])[::-1].tolist():
            track = belief.tracks[slot]
            if track["action"] == END:
                self._close(slot)
            elif track["action"] == AIM:
                self._aim(slot, track["azimuth"], track["elevation"])
                if slot != LOS:
                    self._search(slot, 0.0)
            elif track["action"] == SEARCH:
                self._search(slot, track["seed_rate"])
            elif track["action"] == RELEASE:
                self._release(slot)
            elif track["action"] == COMMIT:
                belief.splice(track["at"] + belief.model.motion_at, MOTION_SIZE, _NONE, _NONE)
                track["movable"] = False
        self._limit_scatterers()

    def kinds(self) -> dict[int, PathKind]:
        """What each path is taken for, the scatterers that are spare included."""
        tracks = self._belief.tracks[LOS + 1 :]
        spare = {key >> 2: kind for key, (_, kind) in self._shelved.items() if kind != UNKNOWN}
        known = spare | dict(zip(tracks["id"].tolist(), tracks["kind"].tolist(), strict=True))
        return {path_id: PathKind(kind) for path_id, kind in known.items()}

    def open_los(self, direction: Floats, std: Floats, elevated: bool) -> None:
        """Track the LoS, which leaves in about this direction."""
        self._add(LOS_ID, PathKind.LOS.value)
        self._place(LOS, direction, std)
        self._belief.tracks[LOS]["elevated"] = elevated

    def _open(self, path_id: int, label: int, azimuth: float, elevation: float) -> None:
        self.opened += 1
        self._keys.add(_key(path_id, label))
        slot = self._add(path_id, label)
        self._aim(slot, azimuth, elevation)
        track, belief = self._belief.tracks[slot], self._belief
        if label == STATIC and belief.has_motion:
            track["log_odds"] = tuning.ANCHOR_ODDS
            return
        track["free"] = True
        self._search(slot, 0.0)
        if path_id in self.vouched and track["directed"]:
            self.vouched.discard(path_id)
            anchor_together(belief, [slot])

    def _add(self, path_id: int, label: int) -> int:
        """Make a slot after all others, for a path that is anchored and has no direction."""
        belief, model, total = self._belief, self._belief.model, self._belief.totals[0]
        track, variances = new_track(path_id, label), np.zeros(model.motion_at)
        track["at"], variances[LENGTH_RATE] = (
            len(belief.state),
            tuning.ANCHOR_RATE_STD**2 * (path_id != LOS_ID),
        )
        if model.offsets_at != ABSENT:
            variances[model.offsets_at :][:2] = total["offset_variance"]
        if model.correlated_at != ABSENT:
            stated = np.square([model.azimuth_std, model.elevation_std])
            variances[model.correlated_at :][:2] = total["angle_scale"] * stated
        belief.splice(len(belief.state), 0, 0.0 * variances, variances)
        belief.tracks = np.concatenate((belief.tracks, track))
        return len(belief.tracks) - 1

    def _aim(self, slot: int, azimuth: float, elevation: float) -> None:
        """Start a path's geometry afresh at a report, either angle of which may be NaN."""
        belief, model = self._belief, self._belief.model
        track, state = belief.tracks[slot], belief.state
        array = rotation(state[ATTITUDE]) @ rotation(state[BORESIGHT]) @ model.array_mount
        if not model.from_body:
            x, y, _ = state[belief.tracks[LOS]["at"] + DIRECTION :][:3] @ array
            azimuth = math.atan2(y, x) + (azimuth if slot != LOS else 0.0)
        if math.isnan(azimuth):
            return
        track["elevated"] = not math.isnan(elevation)
        std = np.full(3, tuning.DIRECTION_STD)
        if not track["elevated"]:
            elevation = paths.on_horizon(array, azimuth)
            std[2] = (
                tuning.ELEVATION_STD if model.vehicle and slot != LOS else tuning.HIGH_ELEVATION_STD
            )
            if track["label"] == TARGET:
                std[2] = tuning.TARGET_ELEVATION_STD
        self._place(slot, array @ paths.unit(azimuth, elevation), std)

    def _place(self, slot: int, direction: Floats, std: Floats) -> None:
        belief, stated = self._belief, self._settings.geometric
        usual = 1.0 / stated.rx_range if slot == LOS else self._usual_inverse_range
        # A slow platform is likelier to be indoors, with everything near.
        speed = max(math.hypot(*belief.state[VELOCITY].tolist()), 1e-3)
        indoors = min(tuning.PARALLAX_STD / speed, tuning.MAX_INVERSE_RANGE_STD)
        widest = usual if slot == LOS else max(usual, 1.0 / stated.reflector_range)
        spread = max(tuning.RELATIVE_INVERSE_RANGE_STD * widest, indoors)
        track = belief.tracks[slot]
        values, stds = (
            np.array([*direction, usual, 0.0]),
            np.array([*std, spread, belief.model.wavelength]),
        )
        belief.splice(track["at"], LENGTH + 1, values, stds**2)
        track["height_variance"] = std[2] ** 2
        track["directed"], track["far_off"], track["drift"] = True, 0.0, 0.0
        track["delay_variance"] = track["unfollowed"] = math.inf

    def _release(self, slot: int) -> None:
        """Set an anchor free. Without a motion block, its geometry has taken up its motion."""
        track = self._belief.tracks[slot]
        self._belief.release(slot)
        track["free"], track["kind"], track["log_odds"] = (
            True,
            track["label"],
            min(track["log_odds"], 0.0),
        )
        if not track["movable"]:
            self._aim(slot, track["azimuth"], track["elevation"])
            self._search(slot, 0.0)

    def _search(self, slot: int, rate: float) -> None:
        """Let a path move, and look for its Doppler at the alias nearest to this rate."""
        belief, limit = self._belief, self._belief.model.max_rate
        track = belief.tracks[slot]
        if not track["free"]:
            self._release(slot)
        values, variances = (
            np.array([min(max(rate, -limit), limit)]),
            np.array([max(limit, 1.0) ** 2]),
        )
        belief.splice(track["at"] + LENGTH_RATE, 1, values, variances)
        motion = track["at"] + belief.model.motion_at
        belief.splice(
            motion, MOTION_SIZE * track["movable"], np.zeros(MOTION_SIZE), targets.prior()
        )
        track["movable"], track["misses"], track["locked"] = True, 0.0, 0.0
        track["jerk"] = max(track["jerk"], tuning.START_JERK)
        delays.restart_fit(belief.tracks, slot)

    def _close(self, slot: int) -> None:
        belief, track = self._belief, self._belief.tracks[slot]
        if not track["free"]:
            # Scatterers that come and go would repeat a wrong prior until it passed for evidence.
            found = min(
                max(belief.state[track["at"] + INVERSE_RANGE], 0.0), tuning.MAX_INVERSE_RANGE
            )
            self._usual_inverse_range += tuning.INVERSE_RANGE_GAIN * (
                found - self._usual_inverse_range
            )
        self._keys.discard(_key(track["id"], track["label"]))
        belief.splice(
            track["at"], belief.model.motion_at + MOTION_SIZE * track["movable"], _NONE, _NONE
        )
        belief.tracks = np.delete(belief.tracks, slot)

    def _shelve(self, path_id: int, label: int, kind: int, duration: float) -> None:
        self._keys.add(_key(path_id, label))
        self._shelved[_key(path_id, label)] = self._now + duration, kind

    def _set_aside(self, slot: int, duration: float) -> None:
        path_id, label, kind = self._belief.tracks[["id", "label", "kind"]][slot].tolist()
        self._close(slot)
        self._shelve(path_id, label, kind, duration)

    def _limit_scatterers(self) -> None:
        """Shelve the scatterers that are too many, the unseen and then the weakest first."""
        tracks = self._belief.tracks
        static = np.flatnonzero(tracks["kind"] == STATIC)
        order = np.lexsort(
            (-tracks["amplitude"][static], tracks["unseen"][static] > tuning.GLIMPSE_TIME)
        )
        for slot in sorted(static[order[self._settings.geometric.max_scatterers :]], reverse=True):
            self._set_aside(slot, tuning.SHELF_TIME)

    def _make_room(self, label: int, reports: Reports) -> bool:
        tracks, limits = self._belief.tracks, self._settings.geometric
        peers = 1 + np.flatnonzero((tracks["kind"][LOS + 1 :] == STATIC) == (label == STATIC))
        if len(peers) < (limits.max_scatterers if label == STATIC else limits.max_targets):
            return True
        # A track that has lasted is worth waiting longer for.
        lapse = tracks["unseen"][peers] - np.minimum(0.3 * tracks["age"][peers], 0.05)
        lapse[np.isin(tracks["id"][peers], reports.ids)] = -1.0
        if lapse.max() >= 0.0:
            self._close(peers[lapse.argmax()])
            return True
        undecided = (tracks["kind"][peers] == UNKNOWN) & (
            tracks["age"][peers] > tuning.UNDECIDED_TIME
        )
        if undecided.any():
            self._set_aside(peers[undecided.argmax()], 0.5 * tuning.SHELF_TIME)
        return bool(undecided.any())


def anchor_together(belief: Belief, slots: list[int]) -> None:
    """Anchor paths that agree on a velocity, which was too vague to show it of each alone."""
    for slot in slots:
        track = belief.tracks[slot]
        if track["action"] == NOTHING and not companion(belief.state, belief.tracks, slot):
            track["action"], track["kind"], track["log_odds"] = ANCHOR, STATIC, tuning.ANCHOR_ODDS


def _key(path_id: int, label: int) -> int:
    """As 64-bit arithmetic gives it."""
    return int((np.array([path_id]) << 2 | label)[0])
