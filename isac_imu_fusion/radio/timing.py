"""Each frame's timing offset, found by matching its peaks with the known paths.

Nothing is assumed of how the offset moves from frame to frame. A frame's strongest peak is
usually the strongest track, but not while that one is blocked or a stronger path has appeared,
so doubtful frames try other pairings of a peak with a track.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.tracks import Tracks

_PEAKS_TRIED = 3
_TRACKS_TRIED = 6
_MATCH_ODDS = 20.0  # against meeting a peak of the right size at a given delay by chance
_PEAK_SPREAD = 0.3  # of the logarithm of a path's amplitude
_RATIO_SPREAD = 0.6  # of the logarithm of the ratio of two, with leakage
_GAIN_JUMP_ODDS = 0.02
_UNKNOWN_PEAK_COST = 1.5
_ENERGY_WEIGHT = 2.0
_SURPRISE = 4.5  # a pattern's score this far below the usual one is doubtful


class Peaks:
    """The peaks of each frame's impulse response, strongest first."""

    def __init__(self, band: Band, arranged: Samples) -> None:
        self._band = band
        self.magnitude: NDArray[np.float32] = np.abs(band.response(arranged))

    def take(self, frames: Ints) -> tuple[Floats, Floats]:
        """The delay and amplitude of these frames' strongest peaks, which are then removed."""
        size = self._band.response_size
        whole = len(frames) == len(self.magnitude)
        index = (self.magnitude if whole else self.magnitude[frames]).argmax(axis=1)
        lobe = frames[:, None], (index[:, None] + np.arange(-2, 3)) % size
        _, before, top, after, _ = self.magnitude[lobe].astype(np.float64).T + 1e-100
        self.magnitude[lobe] = 0.0
        shift = 0.5 * (after - before) / (2.0 * top - before - after + 1e-9 * top)
        delay = ((index + shift + size / 2) % size - size / 2) * self._band.response_step
        return delay, top / self._band.count


def find_timing(band: Band, arranged: Samples, tracks: Tracks) -> tuple[Floats, Bools]:
    """Each frame's LoS delay in bins, and whether its paths look much as expected."""
    peaks = Peaks(band, arranged)
    frames = np.arange(len(arranged))
    delay, amplitude = peaks.take(frames)
    search = _Search(band, tracks, amplitude)
    level = tracks.facts["level"]
    likely = np.argsort(-level * search.duty, kind="stable")[:_TRACKS_TRIED]
    for rank in range(_PEAKS_TRIED):
        if rank:
            delay, amplitude = peaks.take(frames)
        centred = band.advance(arranged[frames] if rank else arranged, delay)
        resemblance = np.abs(np.log(amplitude / level[likely, None])) < 0.6
        for track, alike in zip(likely, resemblance, strict=True):
            rows = np.flatnonzero(alike if rank else alike | search.doubtful)
            if len(rows):
                chosen = centred if len(rows) == len(centred) else centred[rows]
                search.pair(frames[rows], chosen, delay[rows], amplitude[rows], track, rank)
        frames = np.flatnonzero(search.doubtful)
        if not len(frames):
            break
    return search.timing, search.familiar


class _Search:
    """The best pairing so far for each frame."""

    def __init__(self, band: Band, tracks: Tracks, strongest: Floats) -> None:
        frames = len(strongest)
        # Gain control may scale every frame differently; amplitudes then say little.
        self._spread = max(_PEAK_SPREAD, float(np.log(strongest).std()))
        self._band, self._tracks = band, tracks
        self.duty = duty = np.clip(tracks.facts["duty"], 0.05, 0.95)
        self._usual = duty * np.log(duty * _MATCH_ODDS + 1 - duty) + (1 - duty) * np.log(1 - duty)
        self._shapes = band.shapes(tracks.delay)
        self._gram = band.gram(self._shapes)
        count = len(tracks)
        self._inverse = np.linalg.inv(self._gram[:count, :count] + 0.003 * np.eye(count))
        self._score = np.full(frames, -np.inf)
        self.timing = np.zeros(frames)
        self.familiar = np.zeros(frames, bool)
        self.doubtful = np.ones(frames, bool)

    def pair(
        self, frames: Ints, centred: Samples, delay: Floats, peak: Floats, track: int, rank: int
    ) -> None:
        """Try this track as the peak on which the frames are centred."""
        tracks, gram, count = self._tracks, self._gram, len(self._tracks)
        shapes = self._shapes * self._shapes[track].conj()
        correlation = self._band.correlate(centred, shapes)
        amplitude = correlation[:, :count] @ self._inverse
        # One Gauss-Newton step, since neighbours pull a peak off its path's delay.
        moved = amplitude @ gram[count:]
        absorbed = moved[:, :count] @ self._inverse
        slope = correlation[:, count:] - amplitude @ gram[:count, count:]
        curvature = moved[:, count:] - absorbed @ gram[:count, count:]
        conjugate = amplitude.conj()
        step = (conjugate * slope).real.sum(axis=1)
        step /= (conjugate * curvature).real.sum(axis=1) + 0.02 * peak**2 + 1e-300
        step = np.clip(step, -0.4, 0.4)
        size = np.log(np.abs(amplitude - step[:, None] * absorbed) / tracks.facts["level"] + 1e-9)
        gain = size[:, track]
        match = np.exp(-0.5 * ((size - gain[:, None]) / _RATIO_SPREAD) ** 2)
        evidence = np.log(self.duty * _MATCH_ODDS * match + 1.0 - self.duty)
        pattern = evidence.sum(axis=1)
        score = pattern + np.log(np.exp(-0.5 * (gain / self._spread) ** 2) + _GAIN_JUMP_ODDS)
        explained = (conjugate * correlation[:, :count]).real.sum(axis=1)
        score += _ENERGY_WEIGHT * np.log(explained / peak**2 + 1e-9) - _UNKNOWN_PEAK_COST * rank
        better = score > self._score[frames]
        won = frames[better]
        familiar = pattern > self._usual.sum() - _SURPRISE
        self._score[won] = score[better]
        self.timing[won] = (delay + step)[better] - tracks.delay[track]
        self.familiar[won] = familiar[better]
        self.doubtful[won] = (~familiar | (np.abs(gain) > 2 * self._spread))[better]
