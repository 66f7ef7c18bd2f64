"""What the known paths leave unexplained: the noise floor, and paths not yet tracked."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.radio.band import Band, Block, Shapes

_ALLOWANCE = 6.0  # the SNR that a frame must pass to count towards a new path
_THRESHOLD = 22.0  # the sum of those excesses that makes one
_NOISE_BINS = 40.0
_LOCAL_BINS = 12.0
_SAMPLED_FRAMES = 32
_GOLDEN = 0.618034  # steps of this share of a block fall in with no periodic visibility


class Residual:
    """The impulse response near the LoS, less the known paths and any small shift of them.

    Powers are those of an amplitude estimate. They are measured among the paths, not over the
    whole response, because interpolation between pilots colours the noise. The response is taken
    of a sample of the frames, and of all those whose unexplained energy is out of the ordinary.
    """

    def __init__(
        self, band: Band, reach: float, block: Block, timing: Floats, shapes: Shapes
    ) -> None:
        # Interpolation leaves an image of each path half the delay range away: stay clear of it.
        before, after = (
            math.ceil(min(max(reach, 24.0), share * band.count) / band.response_step)
            for share in (0.15, 0.3)
        )
        samples = np.arange(-before, after + 1)
        self._delay = samples * band.response_step
        self._in_reach = np.abs(self._delay) <= reach
        self.gram = shapes.gram
        spread = band.near_response(shapes.rows, before, after)
        inverse = np.linalg.inv(self.gram + 1e-9 * np.eye(len(spread)))
        free = 1.0 - (spread.conj() * (inverse @ spread)).real.sum(axis=0) / band.count**2
        scale = ((np.abs(free) + 0.003) ** -0.5 / band.count).astype(np.float32)
        self.correlation = band.correlate(block.samples, timing, shapes)
        weights = self.correlation @ inverse
        explained = (weights * self.correlation.conj()).real.sum(axis=1)
        self._frames = _worth_examining(block.power - explained, band.count)
        weights = weights[self._frames].astype(np.complex64)
        self._size = np.empty((len(self._frames), len(samples)), np.float32)
        for piece, aligned in band.advanced(block.samples[self._frames], timing[self._frames]):
            rest = band.near_response(aligned, before, after)
            rest -= weights[piece] @ spread
            np.multiply(np.abs(rest), scale, out=self._size[piece])
        self._clear = free >= min(0.5, float(_median(free)))
        floor = self._floor(self._clear & (np.abs(self._delay) <= _NOISE_BINS))
        self.noise = np.full(len(timing), _median(floor))
        self.noise[self._frames] = floor

    def strongest(self, noise: Floats, frames: Bools, barred: Floats) -> float | None:
        """The delay of the clearest new path in these frames, away from the barred delays."""
        noise, frames = noise[self._frames], frames[self._frames]
        ratio = self._size * (frames / np.sqrt(noise)).astype(np.float32)[:, None]
        ratio *= ratio
        ratio -= _ALLOWANCE
        score = np.maximum(ratio, 0.0, out=ratio).sum(axis=0) * self._in_reach
        if score.max() < _THRESHOLD:
            return None
        score[np.abs(self._delay[:, None] - barred).min(axis=1) < 0.25] = 0.0
        best = int(score.argmax())
        around = self._clear & (np.abs(self._delay - self._delay[best]) < _LOCAL_BINS)
        if around.sum() >= _LOCAL_BINS:
            noise = np.maximum(noise, self._floor(around))
        snr = (self._size[frames, best] / np.sqrt(noise[frames])) ** 2
        excess = np.maximum(snr - _ALLOWANCE, 0.0).sum()
        return float(self._delay[best]) if min(excess, score[best]) >= _THRESHOLD else None

    def peak_power(self) -> float:
        """That of the strongest path left in any frame examined."""
        return float(self._size[:, self._in_reach].max()) ** 2

    def _floor(self, samples: Bools) -> Floats:
        """The block's noise power, or a frame's own where that clearly differs."""
        own = _median(self._size[:, samples]).astype(np.float64) ** 2 / math.log(2.0) + 1e-60
        common = _median(own)
        tolerance = 5.0 / math.sqrt(samples.sum())
        return np.where(np.abs(np.log(own / common)) < tolerance, common, own)


def _worth_examining(unexplained: Floats, subcarriers: int) -> Ints:
    usual = _median(unexplained)
    chosen = np.abs(unexplained - usual) > 4.0 * usual / math.sqrt(subcarriers)
    chosen |= np.arange(len(chosen)) * _GOLDEN % 1.0 * len(chosen) < _SAMPLED_FRAMES
    return np.flatnonzero(chosen)


def _median(values: NDArray[Any]) -> NDArray[Any]:
    """Along the last axis; np.median's checks cost more than the partition."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle, axis=-1)[..., middle]
