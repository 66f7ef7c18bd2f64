"""The subcarrier grid, and how a path of a given delay looks on it.

Delays here are in bins of one over the bandwidth. Phases refer to the middle of the band, the one
frequency at which an error of delay leaves a path's phase unchanged.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.radio.ofdm import Samples, impulse_response, phasors

MIN_SUBCARRIERS = 24
MAX_SUBCARRIERS = 16_384
_PIECE = 128_000  # values
_GROUPS = range(48, 23, -2)  # a phase ramp is the product of one across and one within groups


class Shapes(NamedTuple):
    """Unit paths on the grid, followed by their derivatives by the delay."""

    delays: Floats
    rows: Samples  # [shape, subcarrier]
    correlator: Samples  # [subcarrier, shape]; takes a lone path to its amplitude
    gram: Complexes  # the shapes' correlations with each other


class Block(NamedTuple):
    """Frames on the grid that are fitted together."""

    samples: Samples  # [frame, subcarrier]
    power: Floats  # [frame], the mean over the subcarriers
    times: Floats  # [frame], s from the instant for which the tracks were predicted

    def pick(self, frames: Ints) -> Block:
        """Some of the frames."""
        return Block(self.samples[frames], self.power[frames], self.times[frames])


class Band:
    """Subcarriers in any order on a regular grid, which may have gaps."""

    def __init__(self, frequencies: Floats, used: Bools) -> None:
        chosen = np.flatnonzero(used)
        self._columns = chosen[np.argsort(frequencies[chosen])]
        ordered = frequencies[self._columns]
        spacing = grid_spacing(ordered)
        self._slots = np.rint((ordered - ordered[0]) / spacing).astype(np.int64)
        self.count = len(ordered)
        self.span = int(self._slots[-1]) + 1  # also the delay, in bins, at which all repeats
        self.bandwidth = self.span * spacing
        self.centre = float(ordered.mean())  # Hz from the carrier
        self.response_size = 32 * scipy.fft.next_fast_len(-(-3 * self.span // 64), real=True)
        self.response_step = self.span / self.response_size  # bins
        self._plain = np.array_equal(self._columns, np.arange(len(used))) and self.span == len(used)
        self._group = group = min(_GROUPS, key=lambda size: -self.span % size)
        width = -(-self.span // group) * group
        self._position = ((np.arange(width) - self._slots.mean()) / self.span).astype(np.float32)
        self._ramp_positions = np.append(np.arange(group) / self.span, self._position[::group])
        self._weight = np.zeros(width, np.float32)
        self._weight[self._slots] = 1.0
        self._arranged = np.zeros((0, width), np.complex64)  # reused: fresh memory is slow
        self._shapes: Shapes | None = None

    def arrange(self, channel: Complexes) -> Samples:
        """Channel estimates on the grid, with zeros in its gaps; valid until the next call."""
        if self._plain and self.span == len(self._weight):
            return np.ascontiguousarray(channel, np.complex64)
        if len(channel) > len(self._arranged):
            self._arranged = np.zeros((len(channel), len(self._weight)), np.complex64)
        arranged = self._arranged[: len(channel)]
        if self._plain:
            arranged[:, : self.span] = channel
        else:
            arranged[:, self._slots] = channel[:, self._columns]
        return arranged

    def pieces(self, frames: int) -> Iterator[slice]:
        """Runs of frames whose working arrays stay near a megabyte."""
        length = max(4, _PIECE // len(self._weight))
        return (slice(start, start + length) for start in range(0, frames, length))

    def response(self, arranged: Samples) -> Samples:
        """`count` times the impulse response, sampled every `response_step` bins."""
        return impulse_response(arranged, self.response_size)

    def near_response(self, aligned: Samples, before: int, after: int) -> Samples:
        """So many samples of `response` around delay 0, for half the work where they are few.

        Summing pairs of subcarriers attenuates the far delays that then alias, and the near ones
        by under 1 dB.
        """
        size = self.response_size
        if 8 * max(before, after) <= size:
            aligned, size = aligned[:, ::2] + aligned[:, 1::2], size // 2
        response = impulse_response(aligned, size)
        return np.concatenate((response[:, -before:], response[:, : after + 1]), axis=1)

    def advanced(self, arranged: Samples, timing: Floats) -> Iterator[tuple[slice, Samples]]:
        """The pieces, with each frame made earlier by its own number of bins."""
        turns = timing[:, None] * self._ramp_positions
        factors = phasors((turns - np.rint(turns)).astype(np.float32))
        for piece in self.pieces(len(arranged)):
            ramp = factors[piece, self._group :, None] * factors[piece, None, : self._group]
            aligned = ramp.reshape(len(ramp), -1)
            aligned *= arranged[piece]
            yield piece, aligned

    def shapes(self, delays: Floats) -> Shapes:
        """Those of paths at these delays. A block asks for the same ones twice."""
        if self._shapes is None or not np.array_equal(self._shapes.delays, delays):
            paths = phasors(-delays.astype(np.float32)[:, None] * self._position) * self._weight
            rows = np.concatenate((paths, paths * (np.complex64(-2j * np.pi) * self._position)))
            exact = rows.astype(np.complex128)  # close paths need the precision
            gram = exact @ exact.conj().T / self.count
            correlator = np.ascontiguousarray(rows.conj().T / self.count, np.complex64)
            self._shapes = Shapes(delays.copy(), rows, correlator, gram)
        return self._shapes

    def correlate(self, arranged: Samples, timing: Floats, shapes: Shapes) -> Complexes:
        """[frame, shape], after each frame has been advanced by its timing."""
        parts = [piece @ shapes.correlator for _, piece in self.advanced(arranged, timing)]
        return np.concatenate(parts, dtype=np.complex128)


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
