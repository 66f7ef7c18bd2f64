"""The estimator of `platform: fixed`.

A still transmitter adds no Doppler, so a target's is the slope of its phase less that of the LoS
or of another static path. No IMU, AoD or start is needed.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.fixed import doppler
from isac_imu_fusion.estimation.fixed.path import FixedPath
from isac_imu_fusion.estimation.interface import BodyImu

# A path that accelerates at a m/s^2 bends its phase by pi a T^2 / (4 wavelength) over a block T.
_BLOCK_PER_ROOT_METRE = 0.2  # s: 48 ms at 5 GHz and 21 ms at 28 GHz
_LONGEST_BLOCK = 0.05  # s
_MAX_PATHS = 32
_FORGET = 10.0  # s after which an unseen path's class is forgotten
_NOTHING = Estimates.of([])
_AT_REST = dict.fromkeys(
    (
        *("speed", "speed_std", "forward_velocity", "lateral_velocity", "vertical_velocity"),
        *("yaw_rate", "yaw_rate_std", "roll_rate", "pitch_rate"),
        *("velocity_covariance", "rate_variance"),
    ),
    0.0,
)


class _Block(NamedTuple):
    """Frames whose rows are still to be written."""

    stamp_ns: Ints
    scatterers: Ints
    frame_rate: float


class FixedTracker:
    """Follows each path's Doppler. A frame's rows come once its block is complete."""

    def __init__(self, settings: Settings, smooth: bool = False) -> None:
        self._settings = settings
        block = _BLOCK_PER_ROOT_METRE * math.sqrt(settings.radio.wavelength)
        self._block_ns = to_ns(min(block, _LONGEST_BLOCK))
        self._lag_ns = to_ns(settings.geometric.smoothing_lag) if smooth else 0
        self._smooth = smooth
        self._counts: Counter[str] = Counter()
        self._paths: dict[int, FixedPath] = {}
        self._labels: dict[int, PathKind] = {}
        self._held = Frames.without_paths()
        self._unwritten: list[_Block] = []
        self._origin_ns = 0
        self._recent_ns: Ints = np.empty(0, np.int64)
        self._had_reference = self._had_other = self._had_tone = self._had_target = False

    def add_imu(self, samples: BodyImu) -> None:
        """The IMU is not used."""

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames, and give the estimates that have become final."""
        held, parts = Frames.concatenate([self._held, frames]), [_NOTHING]
        while len(held):
            end = int(held.stamp_ns.searchsorted(held.stamp_ns[0] + self._block_ns))
            if end == len(held):
                break
            self._measure(held[:end])
            held = held[end:]
            newest = int(self._recent_ns[-1])
            if newest - self._unwritten[0].stamp_ns[0] >= 2 * self._lag_ns:
                parts += self._write(newest - self._lag_ns)
        self._held = held
        return Estimates.concatenate(parts)

    def finish(self) -> Estimates:
        """Give the estimates still held back."""
        if len(self._held):
            self._measure(self._held)
            self._held = Frames.without_paths()
        return Estimates.concatenate([_NOTHING, *self._write(np.iinfo(np.int64).max)])

    def counts(self) -> dict[str, int]:
        """`incoherent_blocks` counts those in which a path's phase was noise."""
        return dict(+self._counts)

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        return {**{name: path.kind for name, path in self._paths.items()}, **self._labels}

    def waiting_for(self) -> str:
        """Why no target has had a Doppler so far; empty once one has."""
        if self._had_target:
            return ""
        if not self._had_reference:
            return "a LoS or a static path, against which the receiver's clock cancels"
        if self._had_other and not self._had_tone:
            return (
                "a path whose phase can be followed: those seen are noise, or turn faster than "
                "target.max_speed and radio.carrier_frequency allow"
            )
        return "a moving target: every path seen so far stands still"

    def _measure(self, frames: Frames) -> None:
        if not len(self._recent_ns):
            self._origin_ns = int(frames.stamp_ns[0])
        self._recent_ns = np.concatenate((self._recent_ns[-32:], frames.stamp_ns))
        steps = np.diff(self._recent_ns)
        rate = NS_PER_S / float(np.median(steps)) if len(steps) else math.nan
        times = (frames.stamp_ns - self._origin_ns) / NS_PER_S
        index, ids = frames.frame_index, frames.path_id
        names, last = np.unique(ids[::-1], return_index=True)
        labels = dict(zip(names.tolist(), frames.kind[::-1][last].tolist(), strict=True))
        self._admit(labels, float(times[-1]))
        kinds = self.path_kinds()
        static = np.isin(ids, [name for name in labels if kinds.get(name) == PathKind.STATIC])
        scatterers = np.bincount(index[static], minlength=len(frames)).astype(np.int64)
        self._unwritten.append(_Block(frames.stamp_ns, scatterers, rate))

        steady = [name for name in labels if kinds.get(name) in (PathKind.LOS, PathKind.STATIC)]
        if not steady:
            return
        self._had_reference = True
        reference = max(
            steady, key=lambda name: (ids == name).sum() * (1 + (kinds[name] == PathKind.LOS))
        )
        base = np.full(len(frames), -1)
        base[index[ids == reference]] = np.flatnonzero(ids == reference)
        variance = self._phase_variance(frames, base[index])
        for name in labels:
            rows = np.flatnonzero((ids == name) & (base[index] >= 0))
            if name == reference or name not in self._paths or not len(rows):
                continue
            path, own = self._paths[name], base[index[rows]]
            phase = frames.phase[rows] - frames.phase[own]
            samples = np.array([times[index[rows]], phase, variance[rows] + variance[own]])
            self._had_other = True
            if path.measure(samples, reference, rate):
                self._had_tone = True
                delay = float(np.mean(frames.delay[rows]))
                if path.ambiguous and math.isfinite(delay):
                    path.resolve_alias(delay, rate)

    def _admit(self, labels: dict[int, int], now: float) -> None:
        """Begin and end tracks. Paths labelled as the LoS or as static need none."""
        self._paths = {name: p for name, p in self._paths.items() if p.seen > now - _FORGET}
        if len(self._labels) > 4 * _MAX_PATHS:
            self._labels.clear()
        for name, label in labels.items():
            if label in (PathKind.LOS, PathKind.STATIC):
                self._labels[name] = PathKind(label)
                self._paths.pop(name, None)
                continue
            self._labels.pop(name, None)
            if name not in self._paths:
                if len(self._paths) == _MAX_PATHS:
                    stalest = min(self._paths, key=lambda other: self._paths[other].seen)
                    if stalest in labels:
                        continue
                    del self._paths[stalest]
                self._paths[name] = FixedPath(self._settings, self._counts)
            self._paths[name].seen = now
            if label == PathKind.TARGET:
                self._paths[name].kind = PathKind.TARGET

    def _phase_variance(self, frames: Frames, reference: Ints) -> Floats:
        implied = self._settings.radio.los_phase_std * frames.amplitude[reference]
        std = np.where(np.isfinite(frames.phase_std), frames.phase_std, implied / frames.amplitude)
        variance: Floats = np.clip(std, 0.0, 1e3) ** 2
        return variance

    def _write(self, until_ns: int) -> list[Estimates]:
        """The rows of the blocks that end by this time."""
        due = [block for block in self._unwritten if block.stamp_ns[-1] <= until_ns]
        del self._unwritten[: len(due)]
        if not due:
            return []
        targets = {
            name: doppler.smoothed(path.beliefs) if self._smooth else path.beliefs[-1:]
            for name, path in sorted(self._paths.items())
            if path.kind == PathKind.TARGET and path.beliefs
        }
        parts = [self._rows(block, targets) for block in due]
        written = (int(due[-1].stamp_ns[-1]) - self._origin_ns) / NS_PER_S
        for path in self._paths.values():
            del path.beliefs[: max(sum(b.time < written for b in path.beliefs) - 1, 0)]
        return parts

    def _rows(self, block: _Block, targets: dict[int, list[doppler.Belief]]) -> Estimates:
        times = (block.stamp_ns - self._origin_ns) / NS_PER_S
        middle = float(times.mean())
        shown = np.zeros((len(times), len(targets) + 1), bool)
        mean, variance = np.full((2, *shown.shape), np.nan)
        for column, (name, beliefs) in enumerate(targets.items()):
            belief = min(beliefs, key=lambda near: abs(near.time - middle))
            value, variance[:, column] = doppler.read(
                belief, times, self._settings.radio.wavelength
            )
            limit = self._paths[name].limit
            mean[:, column] = np.clip(value, -limit, limit)
            lag = times - belief.time
            early = belief.reach if belief.fresh else math.inf
            late = belief.reach + self._settings.target.timeout
            shown[:, column] = (lag >= -early) & (np.abs(lag) <= late)
        self._had_target |= bool(shown.any())
        shown[:, -1] = ~shown.any(axis=1)
        frame, target = np.nonzero(shown)
        return Estimates.of(
            block.stamp_ns[frame],
            target_id=np.array([*targets, NO_TARGET])[target],
            doppler=mean[shown],
            doppler_std=np.sqrt(variance[shown]),
            ambiguous=np.array([*(self._paths[name].ambiguous for name in targets), False])[target],
            unambiguous_doppler=0.5 * block.frame_rate,
            scatterers=block.scatterers[frame],
            status=int(Status.ANCHORED),
            **_AT_REST,
        )
