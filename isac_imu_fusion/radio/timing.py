"""Each frame's timing offset, found by matching its peaks with the known paths.

Nothing is assumed of how the offset moves from frame to frame. A frame's strongest peak is
usually the strongest track, but not while that one is blocked or a stronger path has appeared,
so doubtful frames try other pairings of a peak with a track.
"""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.radio.band import Band, Block
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.tracks import Tracks

_LOBE, _SIDELOBES = np.arange(-1, 2), np.arange(-24, 25)  # samples around a peak
_PEAKS_TRIED = 3
_TRACKS_TRIED = 6
_MERGING_BINS = 1.6
_MATCH_ODDS = 20.0  # against meeting a peak of the right size at a given delay by chance
_PEAK_SPREAD = 0.3  # of the logarithm of a path's amplitude
_RATIO_SPREAD = 0.6  # of the logarithm of the ratio of two, with leakage
_MISSING_SHARE = 0.03  # of its power, beyond which a frame is not explained
_GAIN_JUMP_ODDS = 0.02
_UNKNOWN_PEAK_COST = 1.5
_ENERGY_BONUS = 4.0  # at most, for explaining more of a frame than the rival pairing does
_COMPLETENESS_BONUS = 2.0  # for leaving e times less of it unexplained


def find_peaks(band: Band, arranged: Samples, rank: int = 0) -> tuple[Floats, Floats]:
    """The delay and amplitude of each frame's strongest peak, or of the next but `rank`."""
    size, step = band.response_size, band.response_step
    index = np.empty(len(arranged), np.int64)
    lobe = np.empty((len(arranged), 3))
    for piece in band.pieces(len(arranged)):
        magnitude = np.abs(band.response(arranged[piece]))
        rows = np.arange(len(magnitude))[:, None]
        for _ in range(rank):
            top = magnitude.argmax(axis=1)[:, None]
            near = rows, (top + _SIDELOBES) % size
            envelope = 1.1 / (np.pi * step * np.maximum(np.abs(_SIDELOBES) - 0.5, 0.5))
            magnitude[near] *= magnitude[near] > envelope * magnitude[rows, top]
        index[piece] = magnitude.argmax(axis=1)
        lobe[piece] = magnitude[rows, (index[piece, None] + _LOBE) % size]
    before, middle, after = lobe.T + 1e-100
    shift = 0.5 * (after - before) / (2.000001 * middle - before - after)
    height = middle + 0.25 * (after - before) * shift
    return ((index + shift + size / 2) % size - size / 2) * step, height / band.count


def find_timing(band: Band, block: Block, tracks: Tracks) -> tuple[Floats, Bools]:
    """Each frame's LoS delay in bins, and whether its paths look much as expected."""
    arranged, frames = block.samples, np.arange(len(block.times))
    delay, amplitude = find_peaks(band, arranged)
    search = _Search(band, tracks, amplitude, block.power)
    level = search.level
    likely = np.argsort(-level * search.duty, kind="stable")[:_TRACKS_TRIED]
    for rank in range(_PEAKS_TRIED):
        left = arranged[frames] if rank else arranged
        if rank:
            delay, amplitude = find_peaks(band, left, rank)
        resemblance = np.abs(np.log(amplitude / level[likely, None])) < 0.5
        for track, alike in zip(likely, resemblance, strict=True):
            rows = np.flatnonzero(alike if rank else alike | search.doubtful)
            if len(rows):
                chosen = left if len(rows) == len(left) else left[rows]
                search.pair(frames[rows], chosen, delay[rows], amplitude[rows], track, rank)
        frames = np.flatnonzero(search.doubtful)
        if not len(frames):
            break
        if not rank and (blur := _blur(tracks, likely[0])):
            search.pair(
                frames, arranged[frames], delay[frames] - blur, amplitude[frames], likely[0], rank
            )
    return search.timing, search.familiar


def _blur(tracks: Tracks, track: int) -> float:
    """How far from a track its peak lies while a strong neighbour merges with it; else 0."""
    level = tracks.facts["level"]
    rivals = level * (tracks.separations[track] < _MERGING_BINS)
    other = rivals.argmax()
    if rivals[other] <= 0.4 * level[track]:
        return 0.0
    share = level[other] / (level[other] + level[track])
    return float(share * (tracks.delay[other] - tracks.delay[track]))


class _Search:
    """The best pairing so far for each frame."""

    def __init__(self, band: Band, tracks: Tracks, strongest: Floats, power: Floats) -> None:
        frames = len(strongest)
        # Gain control may scale every frame differently; amplitudes then say little.
        self._spread = max(_PEAK_SPREAD, float(np.log(strongest).std()))
        self._band, self._tracks, self._power = band, tracks, power
        self.level = tracks.facts["level"] + 1e-100
        self.duty = duty = np.clip(tracks.facts["duty"], 0.05, 0.95)
        absent, present = np.log(1.0 - duty), np.log(1.0 - duty + duty * _MATCH_ODDS)
        scatter = np.sqrt((duty * (1.0 - duty)) @ (present - absent) ** 2)
        self._least_pattern = absent.sum() + duty @ (present - absent) - max(4.0, 1.8 * scatter)
        self._shapes = band.shapes(tracks.delay)
        count = len(tracks)
        self._inverse = np.linalg.inv(self._shapes.gram[:count, :count] + 0.003 * np.eye(count))
        self._score = np.full(frames, -np.inf)
        self._explained = np.zeros(frames)
        self.timing = np.zeros(frames)
        self.familiar = np.zeros(frames, bool)
        self._odd = np.ones(frames, bool)
        self.doubtful = np.ones(frames, bool)

    def pair(
        self, frames: Ints, arranged: Samples, delay: Floats, peak: Floats, track: int, rank: int
    ) -> None:
        """Try this track as the peak that these frames have at `delay`."""
        tracks, gram, count = self._tracks, self._shapes.gram, len(self._tracks)
        timing = delay - tracks.delay[track]
        correlation = self._band.correlate(arranged, timing, self._shapes)
        amplitude = correlation[:, :count] @ self._inverse
        # One Gauss-Newton step, since neighbours pull a peak off its path's delay.
        moved = amplitude @ gram[count:]
        absorbed = moved[:, :count] @ self._inverse
        slope = correlation[:, count:] - amplitude @ gram[:count, count:]
        curvature = moved[:, count:] - absorbed @ gram[:count, count:]
        conjugate = amplitude.conj()
        pull = (conjugate * slope).real.sum(axis=1)
        step = pull / ((conjugate * curvature).real.sum(axis=1) + 0.02 * peak**2)
        step = np.clip(step, -0.4, 0.4)
        size = np.log(np.abs(amplitude - step[:, None] * absorbed) / self.level + 1e-9)
        gain = size[:, track]
        match = np.exp(-0.5 * ((size - gain[:, None]) / _RATIO_SPREAD) ** 2)
        evidence = np.log(self.duty * _MATCH_ODDS * match + 1.0 - self.duty)
        pattern = evidence.sum(axis=1)
        score = pattern + np.log(np.exp(-0.5 * (gain / self._spread) ** 2) + _GAIN_JUMP_ODDS)
        score -= _UNKNOWN_PEAK_COST * rank
        explained = (conjugate * correlation[:, :count]).real.sum(axis=1) + step * pull
        surplus = explained - self._explained[frames]
        bonus = _ENERGY_BONUS * surplus / (np.abs(surplus) + 0.01 * peak**2)
        power = self._power[frames]
        left = np.maximum(power - np.stack((self._explained[frames], explained)), 0.003 * power)
        bonus += _COMPLETENESS_BONUS * np.log(left[0] / left[1])
        better = score + bonus > self._score[frames]
        won = frames[better]
        familiar = pattern > self._least_pattern
        self._score[won], self._explained[won] = score[better], explained[better]
        self.timing[won] = (timing + step)[better]
        self.familiar[won] = familiar[better]
        self._odd[won] = (~familiar | (np.abs(gain) > 2 * self._spread))[better]
        missing = 1.0 - self._explained / self._power
        usual = np.partition(missing, len(missing) // 4)[len(missing) // 4]
        self.doubtful = self._odd | (missing > 2.0 * usual + _MISSING_SHARE)
