"""Notice a device that is carried, not bolted to a vehicle.

A carried device does not point along its course, and while fewer than two scatterers are seen the
radio cannot show that. Its rolling and pitching give it away.
"""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.jit import compiled, kernel

_FAST, _SLOW = 0.03, 0.25  # s: vibration is faster than this band, and gyro bias slower
_MEMORY = 1.0  # s
_ROAD = 0.004  # (rad/s)^2 that a car shows on a rough road

# Entries of the running means; the first two hold both axes.
_FAST_MEAN, _SLOW_MEAN, _POWER, _ELAPSED, _SIZE = 0, 2, 4, 5, 6


class SwayMeter:
    """The mean square of the roll and pitch rates beyond what a road and the noise explain."""

    def __init__(self, imu: ImuSettings) -> None:
        noise = imu.gyro_noise_density**2 / _FAST + imu.gyro_bias_walk**2 * _SLOW
        self._explained = _ROAD + 3.0 * noise
        self._means = np.zeros(_SIZE)
        self._last_ns: Ints = np.zeros(0, np.int64)
        self._tilt_power = compiled(tilt_power)

    def measure(self, stamp_ns: Ints, gyro: Floats) -> Floats:
        """The sway in (rad/s)^2 at each of the next samples."""
        if not len(stamp_ns):
            return np.zeros(0)
        first_ns = self._last_ns if len(self._last_ns) else stamp_ns[:1]
        gaps = (stamp_ns - np.concatenate((first_ns, stamp_ns[:-1]))).astype(np.float64) * 1e-9
        self._last_ns = stamp_ns[-1:]
        power = self._tilt_power(gaps, np.ascontiguousarray(gyro), self._means)
        return np.maximum(power - self._explained, 0.0)


@kernel
def tilt_power(gaps: Floats, gyro: Floats, means: Floats) -> Floats:
    """Band-pass the first two axes and average their squares, carrying on from `means`."""
    power = np.empty(len(gaps))
    for index in range(len(gaps)):
        dt = min(gaps[index], _FAST) + 1e-12
        means[_ELAPSED] += dt
        elapsed, squared = means[_ELAPSED], 0.0
        for axis in range(2):
            rate, fast, slow = gyro[index, axis], _FAST_MEAN + axis, _SLOW_MEAN + axis
            means[fast] += (rate - means[fast]) * dt / min(elapsed, _FAST + dt)
            means[slow] += (rate - means[slow]) * dt / min(elapsed, _SLOW)
            squared += (means[fast] - means[slow]) ** 2
        means[_POWER] += (squared - means[_POWER]) * dt / min(elapsed, _MEMORY)
        power[index] = means[_POWER]
    return power
