"""Integrate the yaw rate and the forward acceleration between any two times."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import compiled, kernel
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

_MAX_SAMPLES = 200_000
_SCATTER_SAMPLES = 30.0
_BLIND_TIME = 1.0  # s without samples, after which the uncertainty grows at a steady rate

# Columns of a sample. The noise is a variance per second, which _VARIANCE integrates.
_VALUE, _NOISE, _INTEGRAL, _VARIANCE, _SCATTER, _SEEN, _COLUMNS = range(7)

Span = TypeVar("Span", float, Floats)


class Integrator:
    """One IMU axis: interpolated between samples, and held across gaps with growing variance.

    The noise is the stated one, or what the sample-to-sample scatter shows if that is
    more: on a vehicle, vibration dwarfs the data sheet's figure.
    """

    def __init__(self, noise_density: float, blind_std: float) -> None:
        """`blind_std` is how much the signal may change in a second without samples."""
        self._density_squared = noise_density**2
        self._blind_variance = blind_std**2
        self._stamps: Ints = np.zeros(0, np.int64)
        self._samples: Floats = np.zeros((0, _COLUMNS))
        self._accumulate = compiled(accumulate)

    def add(self, stamp_ns: Ints, value: Floats, stated_variance: Floats) -> None:
        """Append samples; a stated variance of zero stands for the configured noise."""
        added = np.zeros((len(value), _COLUMNS))
        added[:, _VALUE], added[:, _NOISE] = value, stated_variance
        self._stamps = np.concatenate((self._stamps[-_MAX_SAMPLES:], stamp_ns))
        self._samples = np.concatenate((self._samples[-_MAX_SAMPLES:], added))
        self._accumulate(
            self._stamps, self._samples, len(added), self._density_squared, self._blind_variance
        )

    def drop_before(self, stamp_ns: int) -> None:
        """Forget the samples that times from `stamp_ns` on do not need."""
        first = max(int(self._stamps.searchsorted(stamp_ns, "right")) - 1, 0)
        self._stamps, self._samples = self._stamps[first:], self._samples[first:]

    def between(self, start_ns: Ints, end_ns: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """The integral over each span and its variance, then the value at its end and that one's."""
        count = len(start_ns)
        if len(self._stamps):
            columns = self._at(np.concatenate((start_ns, end_ns)))
            integral, variance, value, value_variance = columns
            known = end_ns >= self._stamps[0]
            covered = np.maximum(np.minimum(end_ns, self._stamps[0]), start_ns)
        else:
            integral = variance = value = value_variance = np.zeros(2 * count)
            known, covered = np.zeros(count, bool), end_ns
        unknown = (covered - start_ns) * 1e-9 * self._blind_variance * _BLIND_TIME**3
        return (
            integral[count:] - integral[:count],
            np.abs(variance[count:] - variance[:count] + unknown),
            value[count:] * known,
            np.where(known, value_variance[count:], self._blind_variance),
        )

    def _at(self, stamp_ns: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        stamp_ns = np.maximum(stamp_ns, self._stamps[0])
        index = self._stamps.searchsorted(stamp_ns, "right") - 1
        following = np.minimum(index + 1, len(self._stamps) - 1)
        value, noise, integral, variance = self._samples[index, :_SCATTER].T
        gap_ns = self._stamps[following] - self._stamps[index]
        joined = (gap_ns > 0) & (gap_ns <= IMU_GAP_NS)
        gap = np.where(joined, gap_ns, IMU_GAP_NS) * 1e-9
        elapsed = (stamp_ns - self._stamps[index]) * 1e-9
        change = (self._samples[following, _VALUE] - value) * joined * elapsed / gap
        blind = elapsed * ~joined
        return (
            integral + (value + 0.5 * change) * elapsed,
            variance + noise * elapsed + self._blind_variance * _blind_growth(blind),
            value + change,
            noise / gap + self._blind_variance * np.minimum(blind, _BLIND_TIME) ** 2,
        )


@kernel
def accumulate(
    stamp_ns: Ints, samples: Floats, added: int, density_squared: float, blind_variance: float
) -> None:
    """Complete the last rows, which come with a value and, for their noise, a stated variance."""
    for index in range(len(samples) - added, len(samples)):
        sample, last = samples[index], samples[index - 1]
        stated, sample[_NOISE] = sample[_NOISE], density_squared
        if index == 0:
            continue
        gap_ns = stamp_ns[index] - stamp_ns[index - 1]
        gap = gap_ns * 1e-9
        sample[_INTEGRAL] = last[_INTEGRAL] + last[_VALUE] * gap
        sample[_VARIANCE] = last[_VARIANCE] + last[_NOISE] * gap
        if gap_ns > IMU_GAP_NS:
            sample[_VARIANCE] += blind_variance * _blind_growth(gap)
            continue
        change = sample[_VALUE] - last[_VALUE]
        sample[_INTEGRAL] += 0.5 * change * gap
        sample[_SEEN] = min(last[_SEEN] + 1.0, _SCATTER_SAMPLES)
        sample[_SCATTER] = last[_SCATTER] + (0.5 * change**2 * gap - last[_SCATTER]) / sample[_SEEN]
        sample[_NOISE] = max(stated * gap if stated > 0.0 else density_squared, sample[_SCATTER])


@kernel
def _blind_growth(elapsed: Span) -> Span:
    """The variance of the integral of a value held for so long, if it drifts by one a second."""
    early = np.minimum(elapsed, _BLIND_TIME)
    growth: Span = early**4 / 4.0 + (elapsed - early) * _BLIND_TIME**3
    return growth
