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
from isac_imu_fusion.radio.claims import Claim, Claims
from isac_imu_fusion.radio.paths import Paths

_SECTORS = 72
_DIRECTIONS = np.arange(_SECTORS) * (TAU / _SECTORS)
_MEMORY = 0.07  # s, of a path's votes for directions
_FORGET = 0.5  # s, after which an unseen path's direction is learnt anew
_ANGLE_LAG = 0.07  # rad by which a remembered direction may be out
_DELAY_GATE, _ANGLE_GATE = 4.0, 4.5  # standard deviations
_JOINT_GATE = 14.0  # their squares together; one of a path's own reports in 1000 lies beyond it
_LEAST_SPREAD, _MOST_SPREAD = 0.1, 1.0  # bins
_HIDDEN_ODDS = 0.02  # a report is seldom of a path that its frame does not show
_RIVAL = 0.6  # of the most votes: with another as high, a path has no direction yet
_MOST_VOTES = 0.5  # for one direction in a frame: many rays from one object are no better than one
_LEAST_NEARNESS = 0.05  # of the reports behind a direction, or they are of a path not yet found
_STRAY_ODDS = 0.05  # of a report from another direction than the path's
_NEIGHBOURS = np.arange(-2, 2)  # the paths, in order of delay, that a report is tried with
_BIAS_REPORTS = 30.0  # merged rays bias an angle for long, which counts as so many reports' noise
_SPREAD_REPORTS = 600  # of a block, from which the spread of their delays is learnt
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
    path: Ints
    weight: Floats
    delay: Floats  # bins after its path

    def only(self, kept: Bools) -> _Matched:
        return _Matched(self.cell[kept], self.path[kept], self.weight[kept], self.delay[kept])


class _Memory:
    """What is known of one path's reports."""

    def __init__(self) -> None:
        self.votes = np.zeros((3, _SECTORS))  # by direction: its share, that times nearness, all
        self.direction = math.nan
        self.scatter = [(0.0, 0.0)] * 2  # for AoD and elevation: squares within frames, and count
        self.time = -math.inf
        self.claim = Claim()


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
        self._claims = Claims(ids)

    def attach(self, paths: Paths) -> Angles:
        """Each report goes to at most one path of its frame."""
        frames, sound = paths.block.frames, paths.block.sound
        angles = Angles(*np.full((4, *paths.visible.shape), np.nan))
        self._counts["beam_reports"] += len(frames.beam_frame)
        if not len(frames.beam_frame) or not paths.visible.size:
            return angles
        row = np.full(len(frames), -1)
        row[sound] = np.arange(len(sound))
        frame, delay = row[frames.beam_frame], frames.beam_delay * self._bandwidth
        report, path, error = self._pairs(np.where(frame >= 0, delay, np.nan), paths)
        cell, aod = frame[report] * len(paths.ids) + path, frames.beam_aod[report] * self._radians
        visible = paths.visible.take(cell)
        near = np.exp(error**2 * (-0.5 / self._spread**2))
        near[~visible] *= _HIDDEN_ODDS

        memories = self._recall(paths)
        directions = np.array([memory.direction for memory in memories])
        if self._los_at_zero:
            directions[paths.kinds == PathKind.LOS] = 0.0
        # The floor lets delays overrule a wrong direction, so that it cannot sustain itself.
        sector = np.rint(aod * (_SECTORS / TAU)).astype(np.int64) % _SECTORS + path * _SECTORS
        off = _wrapped(_DIRECTIONS - directions[:, None]) / self._angle_std
        odds = near * np.where(np.isnan(off), 0.3, np.exp(-0.5 * off**2) + _STRAY_ODDS).take(sector)
        share = odds / np.bincount(report, odds)[report]
        rounds = 1 + int(np.count_nonzero(frames.beam_frame[1:] != frames.beam_frame[:-1]))
        before = directions
        directions = self._learn_directions(memories, sector, share * near, near, rounds)
        with np.errstate(invalid="ignore"):
            turned = np.abs(_wrapped(directions - before)) > _ANGLE_GATE * self._angle_std
        # A path that leaves in another direction is another path.
        for index in (turned & (paths.kinds != PathKind.LOS)).nonzero()[0].tolist():
            self._claims.retract(int(paths.ids[index]), memories[index].claim)
        if self._los_at_zero:
            directions[paths.kinds == PathKind.LOS] = 0.0

        turn = _wrapped(aod - directions[path])
        with np.errstate(invalid="ignore"):
            distance = (turn / self._angle_std) ** 2 + (error / self._spread) ** 2
            inside = (distance < _JOINT_GATE).nonzero()[0]
        fit = near[inside] * np.exp(turn[inside] ** 2 * (-0.125 / self._angle_std**2))
        won = inside[_is_best(fit, report[inside]) & visible[inside]]
        report, cell, weight = report[won], cell[won], near[won]
        late = (delay[report] - paths.delay.take(cell)).clip(-_EARLIEST, 4.0)
        matched = _Matched(cell, path[won], weight, late)
        elevation = frames.beam_elevation[report] * self._radians
        self._merge(0, matched, turn[won], memories, angles)
        angles.aod[:] = _wrapped(angles.aod + directions)
        known = np.isfinite(elevation)
        if known.any():
            if not known.all():
                matched, elevation = matched.only(known), elevation[known]
            self._merge(1, matched, elevation, memories, angles)
        total = np.bincount(path, near, len(memories))
        nearness = np.bincount(path, near * near, len(memories)) / (total + 1e-30)
        self._review_claims(paths, memories, angles, nearness)
        some = np.argsort(cell[:_SPREAD_REPORTS], kind="stable")
        self._learn_spread(error[won[some]][_is_best(weight[some], cell[some])])
        return angles

    def names(self, ids: Ints) -> Ints:
        """The ids under which the extractor's paths go out."""
        return self._claims.names(ids)

    def _review_claims(
        self, paths: Paths, memories: list[_Memory], angles: Angles, nearness: Floats
    ) -> None:
        claims = [memory.claim for memory in memories]
        held, failed = self._claims.review(paths, claims, np.isfinite(angles.aod), nearness)
        for name in failed:
            del self._memories[name]
        if held.any():
            for table in angles:
                table[:, held] = np.nan

    def _pairs(self, delays: Floats, paths: Paths) -> tuple[Ints, Ints, Floats]:
        """Each report, in order, with each of the paths near its delay, and the distance."""
        middle = paths.delay[len(paths.delay) // 2]
        order = np.argsort(middle, kind="stable")
        padded = np.concatenate(([-np.inf] * 2, middle[order], [np.inf] * 2))
        places = padded[:-2].searchsorted(delays) + _NEIGHBOURS[:, None]
        error = np.abs(padded.take(places) - delays)
        with np.errstate(invalid="ignore"):
            unmatched = np.minimum(error[1], error[2]) > 1.0 + self._spread
            near = (error < _DELAY_GATE * self._spread).T.ravel().nonzero()[0]
        self._counts["unmatched_beam_reports"] += int(np.count_nonzero(unmatched))
        report = near // len(_NEIGHBOURS)
        near = (near - report * len(_NEIGHBOURS)) * len(delays) + report
        return report, order[places.take(near) - 2], error.take(near)

    def _recall(self, paths: Paths) -> list[_Memory]:
        now = float(paths.block.times[-1])
        self._memories = {name: m for name, m in self._memories.items() if now - m.time < _FORGET}
        memories = []
        for name in paths.ids.tolist():
            memory = self._memories.get(name) or self._memories.setdefault(name, _Memory())
            memory.votes *= math.exp(-max(now - memory.time, 0.0) / _MEMORY)
            memory.time = now
            memories.append(memory)
        return memories

    def _learn_directions(
        self, memories: list[_Memory], sector: Ints, weight: Floats, near: Floats, rounds: int
    ) -> Floats:
        """`sector` is each report's place in a [path, sector] table; `rounds` frames had any."""
        size = len(memories) * _SECTORS
        added = np.concatenate(
            [np.bincount(sector, w, size) for w in (weight, weight * near, near)]
        )
        votes = (added.reshape(-1, _SECTORS) @ self._kernel).reshape(3, -1, _SECTORS)
        # The cap is soft, so that a peak stays where it is.
        excess = np.square(votes[[0, 0, 2]] / (_MOST_VOTES * rounds))
        votes /= np.sqrt(np.sqrt(1.0 + excess * excess))
        votes = votes.transpose(1, 0, 2) + [memory.votes for memory in memories]
        mode = votes[:, 0].argmax(axis=1)
        peak, nearness, backing = votes[np.arange(len(mode)), :, mode].T
        clear = (votes[:, 0] * self._beyond_peak[mode]).max(axis=1) < _RIVAL * peak
        clear &= nearness > _LEAST_NEARNESS * peak
        # A path whose own reports go to a neighbour must not make do with another's.
        clear &= backing > _RIVAL * votes[:, 2].max(axis=1)
        for memory, own, best, sure in zip(memories, votes, mode, clear, strict=True):
            memory.votes = own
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
        cell, path, weight, delay = reports

        def total(terms: Floats | None) -> Floats:
            return np.bincount(cell, terms, mean.size).astype(np.float64, copy=False)

        count, bias = total(None), np.zeros(len(memories))
        if count.max() > 1 or any(memory.scatter[axis][1] for memory in memories):
            shared = count[cell]
            squares = np.bincount(path, (values - total(values)[cell] / shared) ** 2, len(bias))
            spare = np.bincount(path, 1.0 - 1.0 / shared, len(bias))
            for index, memory in enumerate(memories):
                scatter, freedom = memory.scatter[axis]
                scatter, freedom = 0.7 * scatter + squares[index], 0.7 * freedom + spare[index]
                memory.scatter[axis] = scatter, freedom
                if freedom > 5.0:
                    bias[index] = scatter / freedom - noise**2 * (1.0 + 3.0 / math.sqrt(freedom))
        if (bias > 0.0).any():
            weight = weight * np.exp(delay * ((bias > 0.0) / -_LATER)[path])
            widened = np.sqrt(noise**2 + _BIAS_REPORTS * np.maximum(bias, 0.0))
            widened = np.where(bias > 0.0, np.minimum(widened, max(_WIDEST, noise)), np.nan)
            std.ravel()[cell] = widened[path]
        with np.errstate(invalid="ignore"):
            np.divide(total(weight * values), total(weight), out=mean.ravel())

    def _learn_spread(self, errors: Floats) -> None:
        if len(errors):
            weight = len(errors) / (len(errors) + 100.0)
            self._spread += weight * (1.4 * float(errors.mean()) - self._spread)
            self._spread = min(max(self._spread, _LEAST_SPREAD), _MOST_SPREAD)


def _wrapped(angles: Floats) -> Floats:
    """As `wrap`, without its slow remainder."""
    wrapped: Floats = angles - TAU * np.rint(angles * (1.0 / TAU))
    return wrapped


def _is_best(merit: Floats, group: Ints) -> Bools:
    """Whether each merit is the largest of its group, whose members are next to each other."""
    best = np.ones(len(merit), bool)
    for apart in range(1, len(merit)):
        together = group[apart:] == group[:-apart]
        if not together.any():
            break
        best[apart:] &= ~together | (merit[apart:] >= merit[:-apart])
        best[:-apart] &= ~together | (merit[:-apart] >= merit[apart:])
    return best
