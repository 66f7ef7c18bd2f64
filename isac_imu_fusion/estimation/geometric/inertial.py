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
# _SLOPE and _GAP lead to the next sample.
_VALUE, _NOISE, _INTEGRAL, _VARIANCE, _SLOPE, _GAP, _SCATTER, _SEEN, _COLUMNS = range(9)
_HELD = (IMU_GAP_NS + 1) * 1e-9  # the gap of a sample that no other follows in time
_EACH = slice(None)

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

    def between(
        self, start_ns: Ints, end_ns: Ints, start_of: Ints | slice = _EACH
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each span's integral and its variance, then the value at its end and that one's.

        Spans may share starts: `start_of` then has the index of each one's.
        """
        stamps, count = np.concatenate((start_ns, end_ns)), len(start_ns)
        if len(self._stamps):
            integral, variance, value, value_variance = self._at(stamps)
        else:
            integral = variance = value = value_variance = np.zeros(len(stamps))
        spread = variance[count:] - variance[:count][start_of]
        value, value_variance = value[count:], value_variance[count:]
        first_ns = self._stamps[0] if len(self._stamps) else stamps.max() + 1
        if stamps.min() < first_ns:
            blind_ns = np.minimum(end_ns, first_ns) - np.minimum(start_ns[start_of], first_ns)
            spread += blind_ns * 1e-9 * self._blind_variance * _BLIND_TIME**3
            value = value * (end_ns >= first_ns)
            value_variance = np.where(end_ns >= first_ns, value_variance, self._blind_variance)
        return integral[count:] - integral[:count][start_of], np.abs(spread), value, value_variance

    def _at(self, stamp_ns: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        stamp_ns = np.maximum(stamp_ns, self._stamps[0])
        index = self._stamps.searchsorted(stamp_ns, "right") - 1
        elapsed = (stamp_ns - self._stamps[index]).astype(np.float64) * 1e-9
        value, noise, integral, variance, slope, gap = self._samples.take(index, 0).T[:_SCATTER]
        change, value_variance = slope * elapsed, noise / gap
        variance = variance + noise * elapsed
        if len(held := np.flatnonzero(gap == _HELD)):
            variance[held] += self._blind_variance * _blind_growth(elapsed[held])
            drift = np.minimum(elapsed[held], _BLIND_TIME)
            value_variance[held] += self._blind_variance * drift**2
        return integral + (value + 0.5 * change) * elapsed, variance, value + change, value_variance


@kernel
def accumulate(
    stamp_ns: Ints, samples: Floats, added: int, density_squared: float, blind_variance: float
) -> None:
    """Complete the last rows, which come with a value and, for their noise, a stated variance."""
    for index in range(len(samples) - added, len(samples)):
        sample, last = samples[index], samples[index - 1]
        stated, sample[_NOISE] = sample[_NOISE], density_squared
        sample[_GAP] = _HELD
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
        last[_SLOPE], last[_GAP] = change / gap, gap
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
