"""Beam reports matched with paths by delay and direction. Those that agree are merged."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.radio.paths import Paths

_SECTORS = 72
_DIRECTIONS = np.arange(_SECTORS) * (TAU / _SECTORS)
_MEMORY = 0.07  # s, of a path's histogram of directions
_FORGET = 0.5  # s, after which an unseen path's direction is learnt anew
_ANGLE_LAG = 0.07  # rad by which a remembered direction may be out
_DELAY_GATE, _ANGLE_GATE = 4.0, 4.5  # standard deviations
_LEAST_SPREAD, _MOST_SPREAD = 0.1, 1.0  # bins
_HIDDEN_ODDS = 0.02  # a report is seldom of a path that its frame does not show
_RIVAL = 0.6  # of the histogram's peak: with another as high, a path has no direction yet
_STRAY_ODDS = 0.05  # of a report from another direction than the path's
_NEIGHBOURS = np.arange(-2, 2)  # the paths, in order of delay, that a report is tried with
_BIAS_REPORTS = 30.0  # merged rays bias an angle for long, which counts as so many reports' noise
_PASSING, _SILENCE = 0.25, 0.07  # s with reports, and then without
_FEW_FRAMES = 10
_MOST_RENAMED = 1000
_EARLIEST, _LATER = 0.15, 0.02  # bins: a report so much later than another has 1/e of its weight
_WIDEST = 0.5  # rad


class Angles(NamedTuple):
    """[frame, path] tables in radians; NaN where there is no report, or the setting's noise."""

    aod: Floats
    elevation: Floats
    aod_std: Floats
    elevation_std: Floats


class _Matched(NamedTuple):
    """The reports that belong to a path."""

    cell: Ints  # in a [frame, path] table
    weight: Floats
    delay: Floats  # bins after its path


class _Memory:
    """What is known of one path's reports."""

    def __init__(self) -> None:
        self.histogram = np.zeros(_SECTORS)
        self.direction = math.nan
        self.scatter = np.zeros((2, 2))  # for AoD and elevation: squares within frames, and count
        self.time = -math.inf
        self.first_angle, self.last_angle = math.inf, -math.inf  # s, when it was given one
        self.unanswered = 0  # frames since, in which it was visible and others had reports


class BeamMatcher:
    """A path's direction is the mode of the recent reports at its delay."""

    def __init__(
        self, radio: RadioSettings, bandwidth: float, ids: Iterator[int], counts: Counter[str]
    ) -> None:
        elevation_std = radio.aod_std if math.isnan(radio.elevation_std) else radio.elevation_std
        self._noise = (radio.aod_std, elevation_std)
        self._angle_std = math.hypot(radio.aod_std, _ANGLE_LAG)
        self._los_at_zero = radio.aod_reference == "los"
        self._radians = math.radians(1.0) if radio.aod_unit == "deg" else 1.0
        self._bandwidth, self._counts = bandwidth, counts
        apart = wrap(_DIRECTIONS[:, None] - _DIRECTIONS) / self._angle_std
        self._kernel = np.exp(-0.5 * apart**2)
        self._beyond_peak = np.abs(apart) > 4.0
        self._spread = 0.25  # bins, of a report's delay about its path's
        self._memories: dict[int, _Memory] = {}
        self._ids = ids
        self._renamed: dict[int, int] = {}

    def attach(self, paths: Paths) -> Angles:
        """Each report goes to at most one path of its frame."""
        frames, sound = paths.block.frames, paths.block.sound
        angles = Angles(*np.full((4, *paths.visible.shape), np.nan))
        self._counts["beam_reports"] += len(frames.beam_frame)
        if not len(frames.beam_frame) or not paths.visible.size:
            return angles
        row = np.full(len(frames), -1)
        row[sound] = np.arange(len(sound))
        usable = np.flatnonzero(row[frames.beam_frame] >= 0)
        frame, aod = row[frames.beam_frame[usable]], frames.beam_aod[usable] * self._radians
        report, path, error = self._pairs(frames.beam_delay[usable] * self._bandwidth, paths)
        frame, aod = frame[report], aod[report]
        visible = paths.visible[frame, path]
        near = np.exp(-0.5 * (error / self._spread) ** 2) * np.where(visible, 1.0, _HIDDEN_ODDS)

        memories = self._recall(paths)
        directions = np.array([memory.direction for memory in memories])
        if self._los_at_zero:
            directions[paths.kinds == PathKind.LOS] = 0.0
        # The floor lets delays overrule a wrong direction, so that it cannot sustain itself.
        off = _wrapped(aod - directions[path]) / self._angle_std
        odds = near * np.where(np.isnan(off), 0.3, np.exp(-0.5 * off**2) + _STRAY_ODDS)
        share = odds / np.bincount(report, odds)[report]
        before, directions = directions, self._learn_directions(memories, path, aod, share * near)
        with np.errstate(invalid="ignore"):
            turned = np.abs(_wrapped(directions - before)) > _ANGLE_GATE * self._angle_std
        # A path that leaves in another direction is another path.
        for name in paths.ids[turned & (paths.kinds != PathKind.LOS)].tolist():
            self._rename(name)
        if self._los_at_zero:
            directions[paths.kinds == PathKind.LOS] = 0.0

        turn = _wrapped(aod - directions[path])
        with np.errstate(invalid="ignore"):
            fit = near * np.exp(-0.125 * (turn / self._angle_std) ** 2)
            fit = np.where(np.abs(turn) < _ANGLE_GATE * self._angle_std, fit, 0.0)
        won = np.flatnonzero(_is_best(fit, report) & visible)
        cell, weight = frame[won] * len(memories) + path[won], near[won]
        late = frames.beam_delay[usable[report[won]]] * self._bandwidth
        late = (late - paths.delay.take(cell)).clip(-_EARLIEST, 4.0)
        matched = _Matched(cell, weight, late)
        elevation = frames.beam_elevation[usable[report[won]]] * self._radians
        self._merge(0, matched, turn[won], memories, angles)
        angles.aod[:] = _wrapped(angles.aod + directions)
        known = np.isfinite(elevation)
        if known.any():
            self._merge(
                1,
                _Matched(cell[known], weight[known], late[known]),
                elevation[known],
                memories,
                angles,
            )
        asked = np.flatnonzero(np.bincount(frame[won], minlength=1))
        self._review_claims(paths, memories, angles, asked)
        self._learn_spread(error[won][_is_best(weight, cell, ordered=False)])
        return angles

    def names(self, ids: Ints) -> Ints:
        """The ids under which the extractor's paths go out."""
        return np.array([self._renamed.get(name, name) for name in ids.tolist()], np.int64)

    def _review_claims(
        self, paths: Paths, memories: list[_Memory], angles: Angles, asked: Ints
    ) -> None:
        """Reports that soon stop were of another path that passed this one's delay.

        It is then renamed. An overshadowed path often has none, so its angles wait that long.
        """
        now = float(paths.block.times[-1])
        los = int(paths.ids[0]) if paths.kinds[0] == PathKind.LOS else -1
        answered = np.isfinite(angles.aod[asked]).sum(axis=0).tolist()
        due = paths.visible[asked].sum(axis=0).tolist()
        for name, memory, got, shown in zip(
            paths.ids.tolist(), memories, answered, due, strict=True
        ):
            memory.unanswered = 0 if got else memory.unanswered + shown
            if got:
                memory.first_angle, memory.last_angle = min(memory.first_angle, now), now
            brief = name != los and 0.0 <= memory.last_angle - memory.first_angle < _PASSING
            if brief and now - memory.last_angle > _SILENCE and memory.unanswered >= _FEW_FRAMES:
                self._rename(name)
                del self._memories[name]
        waiting = paths.overshadowed & [m.last_angle - m.first_angle < _PASSING for m in memories]
        for table in angles:
            table[:, waiting & (paths.kinds != PathKind.LOS)] = np.nan

    def _rename(self, name: int) -> None:
        self._renamed.pop(name, None)
        self._renamed[name] = next(self._ids)
        while len(self._renamed) > _MOST_RENAMED:
            del self._renamed[next(iter(self._renamed))]

    def _pairs(self, delays: Floats, paths: Paths) -> tuple[Ints, Ints, Floats]:
        """Each report, in order, with each of the paths near its delay, and the distance."""
        middle = paths.delay[len(paths.delay) // 2]
        order = np.argsort(middle, kind="stable")
        padded = np.concatenate(([-np.inf] * 2, middle[order], [np.inf] * 2))
        places = padded.searchsorted(delays)[:, None] + _NEIGHBOURS
        error = np.abs(padded[places] - delays[:, None])
        near = error < _DELAY_GATE * self._spread
        nearest = np.minimum(error[:, 1], error[:, 2])
        self._counts["unmatched_beam_reports"] += int((nearest > 1.0 + self._spread).sum())
        return np.nonzero(near)[0], order[places[near] - 2], error[near]

    def _recall(self, paths: Paths) -> list[_Memory]:
        now = float(paths.block.times[-1])
        self._memories = {name: m for name, m in self._memories.items() if now - m.time < _FORGET}
        memories = []
        for name in paths.ids.tolist():
            memory = self._memories.get(name) or self._memories.setdefault(name, _Memory())
            memory.histogram *= math.exp(-max(now - memory.time, 0.0) / _MEMORY)
            memory.time = now
            memories.append(memory)
        return memories

    def _learn_directions(
        self, memories: list[_Memory], path: Ints, aod: Floats, weight: Floats
    ) -> Floats:
        sector = np.rint(aod * (_SECTORS / TAU)).astype(np.int64) % _SECTORS
        added = np.bincount(path * _SECTORS + sector, weight, len(memories) * _SECTORS)
        histograms = added.reshape(-1, _SECTORS) + [memory.histogram for memory in memories]
        density = histograms @ self._kernel
        mode, peak = density.argmax(axis=1), density.max(axis=1)
        clear = (density * self._beyond_peak[mode]).max(axis=1) < _RIVAL * peak
        for memory, histogram, best, sure in zip(memories, histograms, mode, clear, strict=True):
            memory.histogram = histogram
            if sure:
                memory.direction = float(_DIRECTIONS[best])
        return np.array([memory.direction for memory in memories])

    def _merge(
        self, axis: int, reports: _Matched, values: Floats, memories: list[_Memory], angles: Angles
    ) -> None:
        """Fill the AoDs (axis 0) or elevations (1) with weighted means, and state their noise.

        Where a path's reports disagree, the earliest counts: the others have one more bounce.
        """
        mean, std, noise = angles[axis], angles[2 + axis], self._noise[axis]
        cell, weight, delay = reports

        def total(terms: Floats | None) -> Floats:
            return np.bincount(cell, terms, mean.size).reshape(mean.shape).astype(np.float64)

        count, bias = total(None), np.zeros(len(memories))
        if count.max() > 1 or any(memory.scatter[axis, 1] for memory in memories):
            squares = total(values**2) - total(values) ** 2 / np.maximum(count, 1.0)
            added = np.column_stack((squares.sum(0), np.maximum(count - 1.0, 0.0).sum(0)))
            for index, memory in enumerate(memories):
                memory.scatter[axis] = 0.7 * memory.scatter[axis] + added[index]
                scatter, freedom = memory.scatter[axis]
                if freedom > 5.0:
                    bias[index] = scatter / freedom - noise**2 * (1.0 + 3.0 / math.sqrt(freedom))
            weight = weight * np.exp(-(delay * (bias > 0.0)[cell % len(bias)]) / _LATER)
            widened = np.sqrt(noise**2 + _BIAS_REPORTS * np.maximum(bias, 0.0))
            widened = np.minimum(widened, max(_WIDEST, noise))
            std[:] = np.where((count > 0) & (bias > 0), widened, np.nan)
        with np.errstate(invalid="ignore"):
            mean[:] = total(weight * values) / total(weight)

    def _learn_spread(self, errors: Floats) -> None:
        if len(errors):
            weight = len(errors) / (len(errors) + 100.0)
            self._spread += weight * (1.4 * float(errors.mean()) - self._spread)
            self._spread = min(max(self._spread, _LEAST_SPREAD), _MOST_SPREAD)


def _wrapped(angles: Floats) -> Floats:
    """As `wrap`, without its slow remainder."""
    wrapped: Floats = angles - TAU * np.rint(angles / TAU)
    return wrapped


def _is_best(merit: Floats, group: Ints, *, ordered: bool = True) -> Bools:
    """Whether each merit is positive and the largest of its group."""
    if not len(merit):
        return np.zeros(0, bool)
    order = slice(None) if ordered else np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    most = np.zeros(group.max() + 1)
    most[group[order][starts]] = np.maximum.reduceat(merit[order], starts)
    best: Bools = (merit == most[group]) & (merit > 0.0)
    return best
