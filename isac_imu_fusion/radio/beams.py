"""Beam reports matched with paths, by delay and by each path's recent angle."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.radio.tracks import Tracks

_MEMORY = 0.1  # s, of a path's angle
_ANGLE_LAG = 0.1  # rad by which a remembered angle may be out
_DELAY_GATE = 4.0  # standard deviations
_ANGLE_GATE = 5.0
_HIDDEN_COST = 8.0  # a report is seldom of a path that its frame does not show
_LEAST_SPREAD, _MOST_SPREAD = 0.15, 1.0  # bins
_HIDING_DISTANCE = 0.3  # bins
_HIDING_SHARE = 0.15  # of a track's reports; fewer may be outliers


class BeamMatcher:
    """Gives each report to at most one path of its frame, and learns how noisy the delays are."""

    def __init__(self, radio: RadioSettings, counts: Counter[str]) -> None:
        self._angle_std = math.hypot(radio.aod_std, _ANGLE_LAG)
        self._los_at_zero = radio.aod_reference == "los"
        self._radians = math.radians(1.0) if radio.aod_unit == "deg" else 1.0
        self._spread = 0.35  # bins
        self._counts = counts

    def attach(
        self,
        tracks: Tracks,
        visible: Bools,
        reports: tuple[Ints, Floats, Floats],
        elapsed: float,
    ) -> Floats:
        """[frame, track] angles, NaN without a report. Reports are frames, bins and angles."""
        frame, delay, aod = reports
        memory = tracks.facts["aod"]
        memory *= math.exp(-elapsed / _MEMORY)
        angles = np.full(visible.shape, np.nan)
        if not len(frame):
            return angles
        error = np.abs(delay[:, None] - tracks.delay)
        cost = (error / self._spread) ** 2
        cost[cost > _DELAY_GATE**2] = np.inf
        cost += _HIDDEN_COST * ~visible[frame]
        direction = np.exp(1j * self._radians * aod)
        if self._los_at_zero:
            cost[:, 0] += self._angle_cost(direction)
        # Angles are learnt from matches by delay alone, so that a wrong one cannot sustain itself.
        report, track = _assign(cost, frame)
        np.add.at(memory, track, direction[report])
        self._learn_spread(error[report, track])
        by_angle = self._angle_cost(direction[:, None] * memory.conj())
        if self._los_at_zero:
            by_angle[:, 0] = 0.0
        total = cost + by_angle
        cheapest = total[report].min(axis=1)
        if len(report) < len(frame) or not (total[report, track] <= cheapest.clip(max=1e9)).all():
            report, track = _assign(total, frame)
        angles[frame[report], track] = aod[report]
        self._counts["unmatched_beam_reports"] += len(frame) - len(report)
        if len(report) < len(frame):
            _note_crowding(tracks, np.delete(error, report, axis=0), track)
        return angles

    def _angle_cost(self, turn: Complexes) -> Floats:
        # The small addition makes an empty memory agree with every angle.
        cost = (np.angle(turn + 1e-9) / self._angle_std) ** 2
        return np.where(cost < _ANGLE_GATE**2, cost, np.inf)

    def _learn_spread(self, errors: Floats) -> None:
        if len(errors):
            weight = len(errors) / (len(errors) + 100.0)
            self._spread += weight * (1.4 * float(errors.mean()) - self._spread)
            self._spread = min(max(self._spread, _LEAST_SPREAD), _MOST_SPREAD)


def _note_crowding(tracks: Tracks, spare_errors: Floats, matched: Ints) -> None:
    """Reports left over at a track's delay are of another path that lies hidden in it."""
    spare = (spare_errors < _HIDING_DISTANCE).sum(axis=0)
    own = np.bincount(matched, minlength=len(tracks))
    tracks.note_crowded(spare >= np.maximum(_HIDING_SHARE * own, 3))


def _assign(cost: Floats, frame: Ints) -> tuple[Ints, Ints]:
    """Reports and their tracks, cheapest first, with no track used twice in a frame."""
    count = cost.shape[1]
    track = cost.argmin(axis=1)
    report = np.flatnonzero(np.isfinite(cost[np.arange(len(cost)), track]))
    if np.bincount(frame[report] * count + track[report], minlength=1).max() <= 1:
        return report, track[report]
    taken = np.zeros((frame.max() + 1, count), bool)
    given = np.full(len(cost), -1)
    waiting = np.arange(len(cost))
    while len(waiting):
        offers = np.where(taken[frame[waiting]], np.inf, cost[waiting])
        track = offers.argmin(axis=1)
        price = offers[np.arange(len(waiting)), track]
        order = np.argsort(price, kind="stable")[: np.isfinite(price).sum()]
        waiting, track = waiting[order], track[order]
        _, first = np.unique(frame[waiting] * count + track, return_index=True)
        given[waiting[first]] = track[first]
        taken[frame[waiting[first]], track[first]] = True
        waiting = waiting[given[waiting] < 0]
    report = np.flatnonzero(given >= 0)
    return report, given[report]
