"""A block's frames with their timing taken out, and their correlations with the tracks' shapes."""

from __future__ import annotations

from copy import copy

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.lags import lags
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.moving.whitening import inverse_root, real_dot
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.paths import Block
from isac_imu_fusion.radio.spectra import median

LINEAR = 0.04  # bins; a smaller step of timing is left to the derivatives
_FOREIGN = 0.3  # of a frame's power
_MOST_ALONE = 32  # frames that are timed one by one
_ODD, _MENDED = 3.0, 1.7  # times the usual unexplained power


class AlignedFrames:
    """`correlation` is [frame, shape], with the antennas combined by each track's signature."""

    def __init__(
        self, band: Band, block: Block, timing: Floats, tracks: Tracks, *, smooth: bool
    ) -> None:
        self._band, self._raw = band, block.samples
        self._power = block.power
        self.smooth = smooth  # the channel made no jump from one frame to the next
        self.coarse = True  # the timing has not been fitted to the shapes yet
        self.timing = timing  # [frame], bins
        self.samples = band.advanced(block.samples, timing)
        self.look_for(tracks)

    def look_for(self, tracks: Tracks) -> None:
        """Correlate with the shapes of these tracks from now on."""
        self.shapes = self._band.shapes(tracks["delay"])
        self._signatures = np.concatenate([tracks["signature"]] * 2)
        self.gram: Complexes = self.shapes.gram * (self._signatures @ self._signatures.conj().T)
        self._root = inverse_root(self.gram + 1e-6 * np.eye(len(self.gram))).conj().T
        self.correlation = self._correlate(self.samples)
        self._rest = np.full(len(self.samples), np.nan)  # where it has not been worked out

    def of(self, block: Block, timing: Floats) -> AlignedFrames:
        """Other frames, with the same shapes."""
        other = copy(self)
        other._raw, other._power, other.timing = block.samples, block.power, timing
        other.samples = self._band.advanced(block.samples, timing)
        other.correlation = self._correlate(other.samples)
        other._rest = np.full(len(timing), np.nan)
        return other

    def move(self, frames: Ints, step: Floats) -> None:
        """Make some frames earlier by so many more bins."""
        if not len(frames):
            return
        self.timing[frames] += step
        self.samples[frames] = moved = self._band.advanced(self._raw[frames], self.timing[frames])
        self.correlation[frames] = self._correlate(moved)
        self._rest[frames] = np.nan

    def repair(self) -> None:
        """Time the frames that the shapes explain badly by the nearest frame that they explain.

        A cluster that fades can split its peak, and a frame is then matched with the wrong path.
        """
        self.coarse = False
        rest = self.unexplained()
        usual = _ODD * max(float(np.sort(rest)[len(rest) // 3]), 1e-4 * float(median(self._power)))
        for whole_runs in (True, False):
            odd, sound = np.flatnonzero(rest > usual), np.flatnonzero(rest <= usual)
            if not 0 < len(odd) <= (len(rest) if whole_runs else _MOST_ALONE):
                return
            nearest = sound[(0.5 * (sound[1:] + sound[:-1])).searchsorted(odd)]
            # A run of frames tends to share its error, which is measured best at the run's edge.
            own = nearest + np.sign(odd - nearest) if whole_runs else odd
            own, first, index = np.unique(own, return_index=True, return_inverse=True)
            step = lags(self._band, self.samples[own], self.samples[nearest[first]])[0][index]
            odd, step = odd[np.abs(step) > 0.2], step[np.abs(step) > 0.2]
            if not len(odd):
                return
            self.move(odd, step)
            before, rest = rest, self.unexplained()
            undone = rest[odd] > _MENDED / _ODD * usual
            self.move(odd[undone], -step[undone])
            rest[odd[undone]] = before[odd[undone]]

    def timeable(self, noise: float) -> Bools:
        """The frames whose timing the shapes may correct. `noise` is that of an amplitude.

        Where the chain held, frames that hold a strong unknown path are better left as they are.
        """
        if not self.smooth:
            return np.ones(len(self._power), bool)
        return self.unexplained() < _FOREIGN * self._power + 2.0 * noise * self._band.count

    def unexplained(self) -> Floats:
        """Each frame's power outside the span of the shapes."""
        due = np.isnan(self._rest).nonzero()[0]
        along = self.correlation[due] @ self._root
        self._rest[due] = self._power[due] - real_dot(along, along)
        rest: Floats = np.maximum(self._rest, 1e-7 * self._power)
        return rest

    def _correlate(self, samples: Samples) -> Complexes:
        frames, antennas, slots = samples.shape
        each = samples.reshape(frames * antennas, slots) @ self.shapes.correlator
        if antennas == 1:
            return each.astype(np.complex128)
        combined: Complexes = (
            each.reshape(frames, antennas, len(self.gram)) * self._signatures.conj().T
        ).sum(1)
        return combined
