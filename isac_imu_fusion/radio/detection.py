"""What the known paths leave unexplained: the noise floor, and paths not yet tracked."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.ofdm import Samples

_ALLOWANCE = 6.0  # the SNR that a frame must pass to count towards a new path
_THRESHOLD = 22.0  # the sum of those excesses that makes one
_LOCAL_BINS = 12.0


class Residual:
    """The impulse response near the LoS, less the known paths and any small shift of them.

    Powers are those of an amplitude estimate. They are measured among the paths, not over the
    whole response, because interpolation between pilots colours the noise.
    """

    def __init__(
        self, band: Band, reach: float, aligned: Samples, shapes: Samples, correlation: Complexes
    ) -> None:
        # Interpolation leaves an image of each path half the delay range away: stay clear of it.
        before, after = (
            math.ceil(min(max(reach, 24.0), share * band.count) / band.response_step)
            for share in (0.15, 0.3)
        )
        samples = np.arange(-before, after + 1)
        self._delay = samples * band.response_step
        self._in_reach = np.abs(self._delay) <= reach
        self.gram = band.gram(shapes)
        spread = band.near_response(shapes, before, after).astype(np.complex128)
        explained = np.linalg.inv(self.gram + 1e-9 * np.eye(len(shapes))) @ spread
        rest = band.near_response(aligned, before, after) - correlation @ explained
        whole = band.count**2
        free = 1.0 - (spread.conj() * explained).real.sum(axis=0) / whole
        self._power = (rest.real**2 + rest.imag**2) / ((np.abs(free) + 0.003) * whole)
        self._clear = free >= min(0.5, _median(free[samples % 2 == 0]))
        self.noise = self._floor(self._clear & (samples % 2 == 0))

    def strongest(self, noise: Floats, frames: Bools, barred: Floats) -> float | None:
        """The delay of the clearest new path in these frames, away from the barred delays."""
        excesses = np.maximum(self._power - _ALLOWANCE * noise[:, None], 0.0)
        score = (frames / noise) @ excesses * self._in_reach
        if score.max() < _THRESHOLD:
            return None
        score[np.abs(self._delay[:, None] - barred).min(axis=1) < 0.25] = 0.0
        best = int(score.argmax())
        around = self._clear & (np.abs(self._delay - self._delay[best]) < _LOCAL_BINS)
        if around.sum() >= _LOCAL_BINS:
            noise = np.maximum(noise, self._floor(around))
        excess = np.maximum(self._power[frames, best] / noise[frames] - _ALLOWANCE, 0.0).sum()
        return float(self._delay[best]) if min(excess, score[best]) >= _THRESHOLD else None

    def _floor(self, samples: Bools) -> Floats:
        """The block's noise power, or a frame's own where that clearly differs."""
        own = _median(self._power[:, samples]) / math.log(2.0) + 1e-300
        common = _median(own)
        tolerance = 4.5 / math.sqrt(samples.sum())
        return np.where(np.abs(np.log(own / common)) < tolerance, common, own)


def _median(values: Floats) -> Floats:
    """Along the last axis; np.median's checks cost more than the partition."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle, axis=-1)[..., middle]
