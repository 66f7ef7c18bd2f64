"""Random streams and processes."""

import zlib

import numpy as np

from isac_imu_fusion.core.arrays import Floats


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that changing one option leaves all other noise alone."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


class GaussMarkov:
    """Independent stationary processes of unit variance, sampled at any rising times."""

    def __init__(self, random: np.random.Generator, columns: int, correlation_time: float) -> None:
        self._random = random
        self._correlation_time = correlation_time
        self._time = -np.inf
        self._state: Floats = np.zeros(columns)

    def sample(self, times: Floats) -> Floats:
        """Values as [time, column]."""
        values = self._random.standard_normal((len(times), len(self._state)))
        if self._correlation_time == 0.0 or not len(times):
            return values
        decay = np.exp(-np.diff(times, prepend=self._time) / self._correlation_time)[:, None]
        values *= np.sqrt(1.0 - decay**2)
        values[0] += decay[0] * self._state
        # The recursion x[k] = decay[k] x[k-1] + noise[k], as a prefix scan of log2(n) passes.
        shift = 1
        while shift < len(times):
            values[shift:] += decay[shift:] * values[:-shift]
            decay[shift:] = decay[shift:] * decay[:-shift]
            shift *= 2
        self._time, self._state = times[-1], values[-1].copy()
        return values
