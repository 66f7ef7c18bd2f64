"""Each frame's timing, phase and gain, fitted to the static channel of the frames before it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.lags import lags
from isac_imu_fusion.radio.ofdm import Samples, energy
from isac_imu_fusion.radio.spectra import median, power, vertex

_MEMORY = 0.4  # s, of the static channel
_OUTLIER = 6.0  # a frame's misfit over the usual one
_LEAST_LIKENESS = 0.3  # the share of a frame's power that the static channel must explain
_FIRST_PASSES = 3
_TRIED_FRAMES = 9
_WEAKEST_LOS = 10 ** (-15 / 10)  # of the strongest static path's power
_LOS_LEAD = 1e-6  # s by which the LoS may precede that path


class Aligned(NamedTuple):
    """Frames as the static channel would have been received."""

    samples: Samples
    timing: Floats  # [frame], bins
    gain: Complexes  # [frame]
    misfit: Floats  # [frame], the power that is left over the static channel's
    fits: Bools  # [frame]; the others are of another transmitter or bandwidth, or are hit by noise


class StaticChannel:
    """A running mean of aligned frames. The radio's own response is part of it."""

    def __init__(self, band: Band, samples: Samples) -> None:
        """Begin from some frames, with the strongest path at delay 0."""
        self._band = band
        shapes = np.abs(samples).reshape(len(samples), -1)
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        typical = int((shapes @ median(shapes[:: -(-len(shapes) // _TRIED_FRAMES)].T)).argmax())
        self.mean: Samples = samples[typical]
        self._usual = 1.0
        for _ in range(_FIRST_PASSES):
            aligned = self.align(samples)
            self._usual = float(median(aligned.misfit))
            good = aligned.misfit <= _OUTLIER * self._usual
            self.mean = aligned.samples[good].mean(axis=0)
        peak = float(self.profile().argmax()) * band.step
        self.mean = band.advanced(self.mean[None], np.array([peak]))[0]
        self._los = 0.0

    def align(self, samples: Samples) -> Aligned:
        """The antennas share one clock, so they get one timing and one complex gain."""
        band, conjugate = self._band, self.mean.conj()
        timing, _ = lags(band, samples, self.mean)
        aligned = band.advanced(samples, timing)
        own = energy(self.mean) + 1e-30
        each = np.einsum("fas,as->fa", aligned, conjugate).astype(np.complex128)
        if len(own) > 1:
            turns = _quarter_turns(each / own, int(own.argmax()))
            aligned *= turns[:, :, None].astype(np.complex64)
            each *= turns
        gain = each.sum(axis=1) / own.sum()
        gain = np.where(np.abs(gain) > 1e-9, gain, 1e-9)
        aligned *= (1.0 / gain).astype(np.complex64)[:, None, None]
        misfit = np.maximum(energy(aligned.reshape(len(aligned), -1)) / own.sum() - 1.0, 1e-6)
        usual = max(self._usual, float(median(misfit)) if len(misfit) > 2 else 0.0)
        fits = (misfit < _OUTLIER * usual) & (power(each).sum(axis=1) > 0.0)
        noise_like = 1.0 + misfit > max(1.0 / _LEAST_LIKENESS, band.count / 25.0)
        return Aligned(aligned, timing, gain, misfit, fits & ~noise_like)

    def learn(self, aligned: Aligned, seconds: float) -> None:
        """Take in frames that span so long."""
        if aligned.fits.any():
            weight = -math.expm1(-seconds / _MEMORY)
            shares = (aligned.fits / aligned.fits.sum()).astype(np.float32)
            latest = np.tensordot(shares, aligned.samples, 1)
            self.mean = self.mean + np.float32(weight) * (latest - self.mean)
            self._usual += weight * (float(median(aligned.misfit[aligned.fits])) - self._usual)

    def profile(self) -> Floats:
        """The power of its impulse response, under half a Hann taper: sidelobes are 22 dB down."""
        plain, tapered = (self._band.response(self.mean, tapered=taper) for taper in (False, True))
        return np.asarray(power(0.5 * (plain + tapered)).sum(axis=0), float)

    def los(self) -> tuple[float, float]:
        """The delay in bins and the amplitude of the earliest strong static path."""
        band, profile = self._band, self.profile()
        taps = band.taps(min(_LOS_LEAD * band.bandwidth, 0.3 * band.count), 2.0)
        before, middle, after = (profile[(taps + shift) % band.size] for shift in (-1, 0, 1))
        # The present choice is kept down to half the level that a new one needs.
        least = np.where(np.abs(taps * band.step - self._los) < 1.0, 0.5, 1.0) * _WEAKEST_LOS
        peaks = (middle >= before) & (middle >= after) & (middle > least * profile.max())
        first = int(peaks.argmax() if peaks.any() else middle.argmax())
        lobe = np.log([before[first] + 1e-30, middle[first] + 1e-30, after[first] + 1e-30])
        self._los = float(taps[first] + vertex(*lobe)) * band.step
        return self._los, math.sqrt(middle[first])


def _quarter_turns(gains: Complexes, strongest: int) -> Complexes:
    """Undo the jumps of a quarter or half turn between antennas that some Wi-Fi cards make."""
    ratio = gains / (gains[:, strongest, None] + 1e-30)
    turns = np.exp(-0.5j * np.pi * np.rint(np.angle(ratio) / (0.5 * np.pi)))
    return np.where(np.abs(ratio * turns - 1.0) < 0.35, turns, 1.0)
