"""Random streams and processes."""

import zlib

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints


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

    def sample(self, times: Floats, columns: Ints | slice = slice(None)) -> Floats:
        """Values as [time, column]. A column that is left out pauses."""
        state = self._state[columns]
        values = self._random.standard_normal((len(times), len(state)))
        if self._correlation_time == 0.0 or not len(times):
            return values
        decay = np.exp(-np.diff(times, prepend=self._time) / self._correlation_time)[:, None]
        values *= np.sqrt(1.0 - decay**2)
        values[0] += decay[0] * state
        # The recursion x[k] = decay[k] x[k-1] + noise[k], as a prefix scan of log2(n) passes.
        shift = 1
        while shift < len(times):
            values[shift:] += decay[shift:] * values[:-shift]
            decay[shift:] = decay[shift:] * decay[:-shift]
            shift *= 2
        self._time, self._state[columns] = times[-1], values[-1]
        return values
