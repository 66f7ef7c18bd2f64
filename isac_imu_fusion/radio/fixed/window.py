"""A window of aligned frames less their static part, as a map of Doppler and delay."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.spectra import (
    MEDIAN_OF_EXPONENTIAL,
    doppler_spectrum,
    frame_period,
    median,
    power,
)

_MAX_TAPS = 64  # those that vary most are searched, which bounds the work
_SLOWEST = 0.3  # cycles a window, below which a tone cannot be told from the static channel


class Window:
    """Frames under a Hann taper. `rest` is [frame, antenna, tap], and maps are [Doppler, tap]."""

    def __init__(
        self, times: Floats, taps: Samples, delays: Floats, fastest: float, floor: Floats | None
    ) -> None:
        """`floor` is the noise floor of all taps in the windows before, if there were any."""
        self.times, self.period = times, frame_period(times)
        self.length = float(times[-1] - times[0]) + self.period
        self.middle = 0.5 * float(times[0] + times[-1])
        taper = np.cos(np.pi * (times - self.middle) / self.length) ** 2
        self.taper: Floats = taper / taper.sum()
        weights = self.taper.astype(np.float32)
        static = np.tensordot(weights, taps, 1)
        rest = taps - static
        self.static_total = float(power(static).sum())
        if len(delays) > _MAX_TAPS:
            varying = np.tensordot(weights, power(rest), 1).sum(axis=0)
            self.chosen = np.sort(np.argsort(-varying, kind="stable")[:_MAX_TAPS])
        else:
            self.chosen = np.arange(len(delays))
        self.delays = delays[self.chosen]
        self.static_power: Floats = power(static).sum(axis=0)[self.chosen]
        self.rest = rest.take(self.chosen, axis=2)
        padding = min(max(256.0 / len(times), 2.0), 4.0)
        dopplers, spectrum = doppler_spectrum(times, self.rest * weights[:, None, None], padding)
        self._calm_gains(static.take(self.chosen, axis=1), spectrum)
        full = power(spectrum).sum(axis=1)
        stride = max(int(padding), 1)
        own = median(full[::stride].T) / MEDIAN_OF_EXPONENTIAL + 1e-30
        # Few frames give an unsure median, which the earlier windows and the other taps steady.
        self.own_floor: Floats = np.maximum(own, median(own))
        self.floor: Floats = self.own_floor
        if floor is not None:
            self.floor = np.maximum(0.7 * self.own_floor, floor[self.chosen])
        reach = max(int((np.abs(dopplers) <= fastest).sum()) // 2, 2)
        centre = len(dopplers) // 2
        kept = slice(max(centre - reach, 1 - len(dopplers) % 2), centre + reach + 1)
        self.dopplers: Floats = dopplers[kept]  # symmetric about 0
        self.spectrum = spectrum[kept]
        self.power: Floats = full[kept]

    def _calm_gains(self, static: Samples, spectrum: Samples) -> None:
        """Scale each antenna's own gain noise down to the floor.

        Gain control steps the antennas apart. That lies along an antenna's static channel and is
        white in Doppler, whereas a mover is a peak.
        """
        if len(static) < 2:
            return
        unit = static / (np.linalg.norm(static, axis=1, keepdims=True) + np.float32(1e-20))
        along = np.einsum("fat,at->fa", spectrum, unit.conj())
        floor = 2.0 * median(power(spectrum[::4]).transpose(1, 0, 2).reshape(len(unit), -1))
        cut = 1.0 - np.sqrt(np.minimum(floor / (median(power(along).T) + 1e-30), 1.0))
        cut = np.where(cut > 0.6, cut, 0.0).astype(np.float32)
        if cut.any():
            spectrum -= (along * cut)[:, :, None] * unit
            self.rest -= (np.einsum("fat,at->fa", self.rest, unit.conj()) * cut)[:, :, None] * unit

    def is_restless(self) -> bool:
        """Whether some delay varies strongly at all Dopplers, as when a mover is aliased."""
        most = float(self.own_floor.max())
        return most > 6.0 * float(median(self.own_floor)) and most > 2e-4 * self.static_total

    def series(self, doppler: float, weights: Floats) -> tuple[Complexes, float]:
        """The frames projected on the signature of the mover at this Doppler, and its frequency.

        The taper's mean holds part of a slow tone, so the tone and a constant are fitted together.
        """
        row = self.spectrum[np.abs(self.dopplers - doppler).argmin()] * weights
        signature = (row / (np.linalg.norm(row) + 1e-30)).astype(np.complex64)
        values = self.rest.reshape(len(self.times), -1) @ signature.conj().ravel()
        offsets = self.times - self.middle
        slow = abs(doppler) * self.length < 2.5
        cycles = np.linspace(-1.0, 0.25, 21) if slow else np.linspace(-0.25, 0.25, 5)
        trials = abs(doppler) + cycles / self.length
        trials = math.copysign(1.0, doppler) * np.maximum(trials, _SLOWEST / self.length)
        tones = np.exp(-1j * TAU * np.outer(trials, offsets))
        leak, sums = tones @ self.taper, tones @ (self.taper * values)
        share = np.maximum(1.0 - power(leak), 1e-6)
        best = int((power(sums) / share).argmax())
        return values + sums[best] / share[best] * leak[best].conjugate(), float(trials[best])
