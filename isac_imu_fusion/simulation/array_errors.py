"""The lasting errors of measured angles: the array's, and each path's own."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.scenario import Scenario

_HARMONICS = np.arange(1, 7)
_STEEPEST = 3.0  # rad of a ripple's phase for each rad of elevation


class AngleError:
    """Of the azimuth a or the elevation e: sum_k c_k cos(k a + m_k e + p_k), plus the path's own.

    The amplitudes c_k are random, and fall as 1 / sqrt(k) on average.
    """

    def __init__(self, scenario: Scenario, angle: str) -> None:
        self._scenario, self._angle = scenario, angle
        random = random_stream(scenario.seed, f"array error of {angle}")
        sizes = random.rayleigh(size=len(_HARMONICS)) / np.sqrt(_HARMONICS)
        self._sizes = scenario.array_error * sizes / np.sqrt(0.5 * sizes @ sizes)
        self._slopes = random.uniform(-_STEEPEST, _STEEPEST, len(_HARMONICS))
        self._phases = random.uniform(0.0, TAU, len(_HARMONICS))

    def at(self, direction: Floats, path_id: Ints) -> Floats:
        """For [frame, path, 3] unit vectors in the array's frame."""
        error = np.zeros(path_id.shape)
        if self._scenario.array_error:
            x, y, z = np.moveaxis(direction, -1, 0)[..., None]
            ripples = _HARMONICS * np.arctan2(y, x) + self._slopes * np.arctan2(z, np.hypot(x, y))
            error += np.cos(ripples + self._phases) @ self._sizes
        if self._scenario.path_angle_error:
            ids, index = np.unique(path_id, return_inverse=True)
            own = np.array([_own(self._scenario.seed, self._angle, id_) for id_ in ids.tolist()])
            error += self._scenario.path_angle_error * own[index].reshape(path_id.shape)
        return error


@lru_cache(maxsize=1024)
def _own(seed: int, angle: str, path_id: int) -> float:
    return float(random_stream(seed, f"{angle} error of path {path_id}").standard_normal())
