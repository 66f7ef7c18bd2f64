"""Blocks of a still transmitter's channel, turned into the LoS and the paths that move.

Each block is read from a window of frames centred on it, so it comes out half a window late.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.fixed.alignment import Aligned, StaticChannel
from isac_imu_fusion.radio.fixed.movers import Mover, Movers
from isac_imu_fusion.radio.fixed.window import Window
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.paths import Block, Paths
from isac_imu_fusion.radio.spectra import power

HOPS = 5  # blocks in a window
_WINDOW_PER_ROOT_METRE = 1.05  # s: a path that accelerates at 1 m/s^2 crosses one Doppler cell
_SHORTEST, _LONGEST = 0.08, 0.3  # s
_FEWEST_FRAMES = 8
_SLOWEST_RATE = 15.0  # Hz; below it nothing that moves can be followed
_WALKER = 2.0  # m/s of path length
_FLOOR_GAIN = 0.2
_CLEAN = 0.03  # a mover's power off its tone, below which each frame's own phase is given
_PATIENCE = 2 * HOPS  # blocks in a row that do not fit, after which the static channel is new


def window_length(settings: Settings) -> float:
    """In seconds: 0.25 at 5 GHz and 0.11 at 28 GHz."""
    length = _WINDOW_PER_ROOT_METRE * math.sqrt(settings.radio.wavelength)
    return min(max(length, _SHORTEST), _LONGEST)


class _Hop(NamedTuple):
    block: Block
    aligned: Aligned
    times: Floats  # of the frames that fit
    taps: Samples  # [frame that fits, antenna, tap]


class FixedExtractor:
    """Subtracts the static channel, and follows what is left in Doppler and delay."""

    crowded = False

    def __init__(
        self, band: Band, settings: Settings, ids: Iterator[int], counts: Counter[str]
    ) -> None:
        self._band, self._counts = band, counts
        self._length = window_length(settings)
        self._fastest = 2.0 * settings.target.max_speed / settings.radio.wavelength
        self._walking_period = settings.radio.wavelength / (2.0 * _WALKER)
        reach = max(settings.frontend.max_delay * band.bandwidth, 2.0)
        self._taps = band.taps(min(reach, 0.3 * band.count), min(reach, 0.6 * band.count))
        dynamic_range = 10 ** (-settings.frontend.dynamic_range / 10)
        self._los_id = next(ids)
        self._movers = Movers(len(self._taps), settings.frontend.timeout, dynamic_range, ids)
        self._static: StaticChannel | None = None
        self._first: list[Block] = []  # held until they fill a window
        self._hops: deque[_Hop] = deque(maxlen=HOPS)
        self._unread = self._blocks_astray = 0
        self._latest = -math.inf  # s
        self._floor: Floats | None = None
        self._last_values: dict[int, tuple[Floats, Complexes]] = {}

    def add(self, block: Block) -> Iterator[Paths]:
        """The paths of the block in the middle of the window that this one completes."""
        latest = next((hop.times[-1] for hop in reversed(self._hops) if len(hop.times)), math.inf)
        if len(block.times) and block.times[0] - latest > self._length:
            yield from self.flush()
            self._hops.clear()
        if self._blocks_astray >= _PATIENCE:
            yield from self.flush()
            self._hops.clear()
            self._static, self._floor, self._blocks_astray = None, None, 0
            self._counts["reacquisitions"] += 1
        if self._static is None:
            self._first.append(block)
            if len(self._first) < HOPS:
                return
            yield from self._begin()
        else:
            self._take(block, self._static)
        if len(self._hops) == HOPS:
            yield from self._read(HOPS // 2)

    def flush(self) -> Iterator[Paths]:
        """The paths of the blocks after the middle of the last window."""
        yield from self._begin()
        yield from self._read(0)

    def _begin(self) -> Iterator[Paths]:
        blocks, self._first = self._first, []
        if not any(len(block.sound) for block in blocks):
            yield from map(Paths.none, blocks)
            return
        self._static = StaticChannel(self._band, np.concatenate([b.samples for b in blocks]))
        for block in blocks:
            self._take(block, self._static)

    def _take(self, block: Block, static: StaticChannel) -> None:
        if len(block.sound):
            aligned = static.align(block.samples)
            # A window needs its frames in order.
            aligned.fits[block.times < self._latest] = False
            self._latest = max(self._latest, float(block.times[-1]))
            static.learn(aligned, self._length / HOPS)
            self._blocks_astray = 0 if aligned.fits.any() else self._blocks_astray + 1
        else:
            none = np.empty(0)
            aligned = Aligned(block.samples, none, none.astype(np.complex128), none, none > 0.0)
        self._counts["misfit_frames"] += int((~aligned.fits).sum())
        taps = self._band.response(aligned.samples, tapered=False).take(self._taps, axis=2)
        self._hops.append(_Hop(block, aligned, block.times[aligned.fits], taps[aligned.fits]))
        self._unread += 1

    def _read(self, left: int) -> Iterator[Paths]:
        """The paths of all blocks not yet read, but for the last so many."""
        if self._unread <= left or self._static is None:
            return
        hops = list(self._hops)
        due, self._unread = hops[-self._unread : len(hops) - left], left
        times = np.concatenate([hop.times for hop in hops])
        columns: list[tuple[Mover, Complexes, float]] = []
        if len(times) >= _FEWEST_FRAMES and 0.0 < np.ptp(times) < len(times) / _SLOWEST_RATE:
            taps = np.concatenate([hop.taps for hop in hops])
            delays = self._taps * self._band.step
            window = Window(times, taps, delays, self._fastest, self._floor)
            self._learn_floor(window)
            until = max((float(hop.times[-1]) for hop in due if len(hop.times)), default=-math.inf)
            movers = self._movers.update(window)
            columns = [(mover, *self._measure(mover, window, until)) for mover in movers]
            frames = sum(len(hop.block.frames) for hop in due)
            if window.period > self._walking_period and window.is_restless():
                self._counts["slow_frames"] += frames
            elif self._movers.mirrored:
                self._counts["mirrored_frames"] += frames
        self._last_values = {m.id: self._last_values[m.id] for m, _, _ in columns}
        start = sum(len(hop.times) for hop in hops[: len(hops) - left - len(due)])
        los = self._static.los()
        for hop in due:
            rows = slice(start, start := start + len(hop.times))
            yield self._paths(hop, los, [(m, values[rows], var) for m, values, var in columns])

    def _learn_floor(self, window: Window) -> None:
        if self._floor is None:
            self._floor = np.zeros(len(self._taps))
            self._floor[window.chosen] = window.own_floor
        old = self._floor[window.chosen]
        self._floor[window.chosen] = old + _FLOOR_GAIN * (
            np.minimum(window.own_floor, 4.0 * old + window.own_floor.min()) - old
        )

    def _measure(self, mover: Mover, window: Window, until: float) -> tuple[Complexes, float]:
        """A mover's amplitude in each frame of the window, and the variance of its phase.

        Where the frames scatter about its tone, as a walker's limbs make them, the tone with a
        fitted quadratic envelope is given. Its phase goes on from that of the block before.
        """
        profile = mover.profile[window.chosen]
        values, doppler = window.series(mover.doppler, profile / (profile + 0.03))
        offsets = window.times - window.middle
        basis = np.exp(1j * TAU * doppler * offsets)[:, None] * np.vander(
            offsets / window.length, 3
        )
        weighted = basis.conj().T * window.taper
        tone = basis @ np.linalg.solve(
            weighted @ basis + np.diag([1e-6, 1e-6, 0.0]), weighted @ values
        )
        scatter = float(window.taper @ power(values - tone) / (window.taper @ power(tone) + 1e-30))
        result = values if scatter < _CLEAN else tone
        if mover.id in self._last_values:
            times, before = self._last_values[mover.id]
            shared = times >= window.times[0]
            now = result[window.times.searchsorted(times[shared]).clip(max=len(result) - 1)]
            result = result * np.exp(1j * np.angle(np.vdot(now, before[shared])))
        last = window.times.searchsorted(until, "right")
        latest = slice(max(last - 1 - len(result) // 40, 0), last)
        self._last_values[mover.id] = window.times[latest], result[latest]
        return result, min(0.5 * scatter, 1.0)

    def _paths(
        self, hop: _Hop, los: tuple[float, float], columns: list[tuple[Mover, Complexes, float]]
    ) -> Paths:
        band, aligned = self._band, hop.aligned
        frames, count = len(aligned.fits), 1 + len(columns)
        value = np.full((frames, count), los[1], np.complex128)
        variance = np.empty((frames, count))
        variance[:, 0] = np.minimum(aligned.misfit / (2.0 * band.count), 1.0)
        for column, (_, values, own) in enumerate(columns, 1):
            value[aligned.fits, column], variance[:, column] = values * math.sqrt(band.step), own
        value *= (aligned.gain * np.exp(1j * band.carrier_turn * aligned.timing))[:, None]
        movers = [mover for mover, _, _ in columns]
        delay = np.array([0.0, *(max(mover.delay - los[0], 0.0) for mover in movers)])
        return Paths(
            hop.block,
            np.array([self._los_id, *(mover.id for mover in movers)]),
            np.array([PathKind.LOS] + [PathKind.TARGET] * len(movers), np.uint8),
            np.zeros(count, np.uint8),
            np.zeros(count, bool),
            np.sqrt([0.0, *(mover.wander * HOPS * frames for mover in movers)]),
            np.repeat(aligned.fits[:, None], count, axis=1),
            value,
            variance,
            np.broadcast_to(delay, value.shape),
        )
