"""The subcarrier grid, and how a path of a given delay looks on it.

Delays here are in bins of one over the bandwidth. Phases refer to the middle of the band, the one
frequency at which an error of delay leaves a path's phase unchanged. Samples are arrays of
[frame, antenna, slot of the grid].
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.radio.ofdm import Samples, wrapped_phasors

MIN_SUBCARRIERS = 24
MAX_SUBCARRIERS = 16_384
MAX_ANTENNAS = 8  # further ones are left out, which bounds the work
_GROUPS = range(48, 23, -2)  # a phase ramp is the product of one across and one within groups
_LOBE_DELAYS = np.linspace(0.0, 4.0, 41)


class Shapes(NamedTuple):
    """Unit paths exp(-2j pi delay position), followed by their derivatives by the delay."""

    rows: Samples  # [shape, slot]
    correlator: Samples  # [slot, shape]; takes a lone path to its amplitude
    gram: Complexes  # the shapes' correlations with each other


class Band:
    """Subcarriers in any order on a regular grid, which may have gaps."""

    def __init__(self, frequencies: Floats) -> None:
        self._columns = np.argsort(frequencies)
        ordered = frequencies[self._columns]
        spacing = grid_spacing(ordered)
        self._slots = np.rint((ordered - ordered[0]) / spacing).astype(np.int64)
        self.count = len(ordered)
        self.span = int(self._slots[-1]) + 1  # also the delay, in bins, at which all repeats
        self.bandwidth = self.span * spacing
        self.carrier_turn = TAU * float(ordered.mean()) / self.bandwidth  # rad a bin of delay
        self.size = 32 * scipy.fft.next_fast_len(-(-3 * self.span // 64), real=True)
        self.step = self.span / self.size  # bins between the taps of a response
        self._group = group = min(_GROUPS, key=lambda size: -self.span % size)
        width = -(-self.span // group) * group
        self._plain = np.array_equal(self._columns, np.arange(width)) and self.span == width
        self.position = ((np.arange(width) - self._slots.mean()) / self.span).astype(np.float32)
        across = (np.arange(0, width, group) - self._slots.mean()) / self.span
        self._ramp_positions = np.append(np.arange(group) / self.span, across)
        self._flat = np.zeros(width, np.float32)
        self._flat[self._slots] = 1.0 / self.count
        hann = self._flat * np.sin(np.pi * (np.arange(width) + 0.5) / self.span) ** 2
        self._hann = (hann / hann.sum()).astype(np.float32)
        self.taper_loss = self.count * float(self._hann @ self._hann)  # of SNR, as a ratio
        self._weights = self._flat.astype(np.complex64), self._hann.astype(np.complex64)
        self._filled = (self._flat > 0).astype(np.complex64)
        self._slope = np.complex64(-2j * np.pi) * self.position
        self._lobe = np.abs(np.exp(1j * TAU * np.outer(_LOBE_DELAYS, self.position)) @ self._hann)

    def arrange(self, channel: Complexes) -> Samples:
        """Channel estimates as samples, with zeros in the grid's gaps. It may be a view."""
        frames = channel.reshape(*channel.shape[:2], -1)[:, :, :MAX_ANTENNAS].transpose(0, 2, 1)
        if self._plain:
            return np.ascontiguousarray(frames, np.complex64)
        samples = np.zeros((*frames.shape[:2], len(self._flat)), np.complex64)
        samples[:, :, self._slots] = frames[:, :, self._columns]
        return samples

    def response(self, samples: Samples, *, tapered: bool) -> Samples:
        """The impulse response, in which a path's peak is its amplitude, with or without Hann."""
        padded = np.empty((*samples.shape[:-1], self.size), np.complex64)
        padded[..., self.span :] = 0.0
        weights = self._weights[tapered]
        np.multiply(samples[..., : self.span], weights[: self.span], out=padded[..., : self.span])
        response: Samples = scipy.fft.ifft(padded, norm="forward", overwrite_x=True)
        return response

    def centred(self, taps: Floats) -> Floats:
        """The delays nearest to 0 that fall on these taps of a response."""
        delays: Floats = ((taps + self.size / 2) % self.size - self.size / 2) * self.step
        return delays

    def lobe(self, offsets: Floats) -> Floats:
        """The magnitude of a unit path's tapered response, so many bins from its delay."""
        magnitude: Floats = np.interp(np.abs(offsets), _LOBE_DELAYS, self._lobe, right=0.0)
        return magnitude

    def taps(self, before: float, after: float) -> Ints:
        """The indices into a response from so many bins before delay 0 to so many after it."""
        first, last = math.ceil(before / self.step), math.ceil(after / self.step)
        return np.arange(-first, min(last + 1, self.size - first), dtype=np.int64)

    def advanced(self, samples: Samples, timing: Floats) -> Samples:
        """Each frame made earlier by its own number of bins."""
        ramps = self._ramps(timing)[:, None]
        return np.multiply(samples, ramps, out=ramps if samples.shape == ramps.shape else None)

    def shapes(self, delays: Floats) -> Shapes:
        """Those of paths at these delays."""
        paths = self.paths(delays)
        rows = np.concatenate((paths, paths * self._slope))
        exact = rows.astype(np.complex128)  # close paths need the precision
        half = scipy.linalg.blas.zherk(1.0 / self.count, exact.T, trans=2)
        gram = half.T + half.conj()
        gram.flat[:: len(gram) + 1] = half.diagonal()
        return Shapes(rows, (rows.conj() * self._weights[0]).T, gram)

    def paths(self, delays: Floats) -> Samples:
        """[path, slot] unit paths at these delays."""
        paths = self._ramps(-delays)
        paths *= self._filled
        return paths

    def _ramps(self, delays: Floats) -> Samples:
        """[delay, slot] exp(2j pi delay position)."""
        turns = delays[:, None] * self._ramp_positions
        factors = wrapped_phasors(turns)
        ramps = factors[:, self._group :].repeat(self._group, axis=1)
        groups = ramps.reshape(len(delays), len(self._flat) // self._group, self._group)
        groups *= factors[:, None, : self._group]
        return ramps


def grid_spacing(ordered: Floats) -> float:
    """The widest regular grid that holds these rising frequencies."""
    if not MIN_SUBCARRIERS <= len(ordered) <= MAX_SUBCARRIERS:
        raise InputError(
            f"the channel has {len(ordered)} usable subcarriers; "
            f"{MIN_SUBCARRIERS} to {MAX_SUBCARRIERS} are supported"
        )
    if not np.isfinite(ordered).all():
        raise InputError("frequencies holds NaN or infinity")
    gaps = np.diff(ordered)
    if gaps.min() <= 0.0:
        raise InputError(f"frequencies holds {ordered[gaps.argmin()]:g} Hz twice")
    extent = float(ordered[-1] - ordered[0])
    if extent < 1e4:
        raise InputError(
            f"frequencies spans only {extent:g} Hz: give Hz from the carrier, "
            "not subcarrier numbers or MHz"
        )
    for divisor in range(1, 13):
        steps = np.rint(gaps / gaps.min() * divisor)
        spacing = extent / float(steps.sum())
        error = np.abs(np.cumsum(gaps / spacing - steps)).max()
        if error < 0.02 and steps.sum() < 4 * MAX_SUBCARRIERS:
            return spacing
    raise InputError("frequencies must lie on a regular grid of subcarriers; gaps are allowed")
