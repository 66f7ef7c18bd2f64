"""Integrate the yaw rate and the forward acceleration between any two times."""

from __future__ import annotations

import numpy as np
from scipy.signal import lfilter

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

_MAX_SAMPLES = 200_000
_VIBRATION_MEMORY = 0.97  # per sample
_BLIND_TIME = 1.0  # s without samples, after which the uncertainty grows at a steady rate


class Integrator:
    """One IMU axis: interpolated between samples, and held across gaps with growing variance.

    The noise is the stated one, or what the sample-to-sample scatter shows if that is clearly
    more: on a vehicle, vibration dwarfs the data sheet's figure.
    """

    def __init__(self, noise_density: float, blind_std: float) -> None:
        """`blind_std` is how much the signal may change in a second without samples."""
        self._density_squared = noise_density**2
        self._blind_variance = blind_std**2
        self._stamps: Ints = np.zeros(0, np.int64)
        # Per sample: the value, the noise's variance per second, and the integrals of both.
        self._samples: Floats = np.zeros((0, 4))
        self._scatter = np.zeros(1)

    def add(self, stamp_ns: Ints, value: Floats, stated_variance: Floats) -> None:
        """Append samples; a stated variance of zero stands for the configured noise."""
        if len(stamp_ns) and not len(self._stamps):
            self._stamps = stamp_ns[:1]
            self._samples = np.array([[value[0], self._density_squared, 0.0, 0.0]])
            stamp_ns, value, stated_variance = stamp_ns[1:], value[1:], stated_variance[1:]
        if not len(stamp_ns):
            return
        last = self._samples[-1]
        gap_ns = stamp_ns - np.concatenate((self._stamps[-1:], stamp_ns[:-1]))
        gap, joined = gap_ns * 1e-9, gap_ns <= IMU_GAP_NS
        previous = np.concatenate((last[:1], value[:-1]))
        change = (value - previous) * joined
        scatter, self._scatter = lfilter(
            [1.0 - _VIBRATION_MEMORY], [1.0, -_VIBRATION_MEMORY], 0.5 * change**2 * gap,
            zi=self._scatter,
        )  # fmt: skip
        stated = np.where(joined & (stated_variance > 0), stated_variance * gap, 0.0)
        noise = np.maximum(np.where(stated > 0, stated, self._density_squared), scatter)
        held_noise = np.concatenate((last[1:2], noise[:-1]))
        added = np.empty((len(gap) + 1, 4))
        added[0], added[1:, 0], added[1:, 1] = last, value, noise
        added[1:, 2] = (previous + 0.5 * change) * gap
        added[1:, 3] = held_noise * gap + ~joined * self._blind(gap)
        np.cumsum(added[:, 2:], axis=0, out=added[:, 2:])
        self._stamps = np.concatenate((self._stamps[-_MAX_SAMPLES:], stamp_ns))
        self._samples = np.concatenate((self._samples[-_MAX_SAMPLES:], added[1:]))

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
        value, noise, integral, variance = self._samples[index].T
        gap_ns = self._stamps[following] - self._stamps[index]
        joined = (gap_ns > 0) & (gap_ns <= IMU_GAP_NS)
        gap = np.where(joined, gap_ns, IMU_GAP_NS) * 1e-9
        elapsed = (stamp_ns - self._stamps[index]) * 1e-9
        change = (self._samples[following, 0] - value) * joined * elapsed / gap
        blind = elapsed * ~joined
        return (
            integral + (value + 0.5 * change) * elapsed,
            variance + noise * elapsed + self._blind(blind),
            value + change,
            noise / gap + self._blind_variance * np.minimum(blind, _BLIND_TIME) ** 2,
        )

    def _blind(self, elapsed: Floats) -> Floats:
        """The variance of the integral of a value that has been held for so long."""
        early = np.minimum(elapsed, _BLIND_TIME)
        growth: Floats = early**4 / 4.0 + (elapsed - early) * _BLIND_TIME**3
        return self._blind_variance * growth
