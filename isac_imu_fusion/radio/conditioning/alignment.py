"""Removes the timing, phase and gain that each frame has of its own."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.radio.band import grid_spacing
from isac_imu_fusion.radio.ofdm import Samples, phasors

_OVERSAMPLING = 3
_NEWTON_STEPS = 2


class Aligned(NamedTuple):
    """Frames that have been brought onto a reference."""

    channel: Samples  # [frame, subcarrier, antenna]
    likeness: Floats  # [frame]: the share of its power that the reference explains


def grid_slots(ordered: Floats) -> Ints:
    """The places of rising frequencies on their regular grid, from 0."""
    slots: Ints = np.rint((ordered - ordered[0]) / grid_spacing(ordered)).astype(np.int64)
    return slots


def with_antennas(channel: NDArray[Any]) -> Samples:
    """[frame, subcarrier, antenna], each frame scaled to a peak of 1; a damaged one is zero."""
    with np.errstate(all="ignore"):
        cube = np.atleast_3d(channel).astype(np.complex64)
        cube /= np.abs(cube).max(axis=(1, 2), keepdims=True)  # squares must fit 32 bits
    cube[~np.isfinite(cube).all(axis=(1, 2))] = 0.0
    return cube


def align(channel: Samples, reference: Samples, slots: Ints) -> Aligned:
    """Each frame H divided by the g exp(-2j pi k d) that best takes the reference R to it.

    d maximises |c(d)|, with c(d) = sum over subcarriers k and antennas of H R* exp(2j pi k d), and
    g = c(d) / |R|^2. The reference is [subcarrier, antenna], or has a row for each frame.
    """
    product = np.einsum("...a,...a->...", channel, reference.conj())
    size = scipy.fft.next_fast_len(_OVERSAMPLING * (int(slots[-1]) + 1))
    grid = np.zeros((len(channel), size), np.complex64)
    grid[:, slots] = product
    delay = np.abs(scipy.fft.ifft(grid, overwrite_x=True)).argmax(axis=1) / size
    centred = (slots - slots.mean()).astype(np.float32)
    powers = np.stack([(2j * np.pi * centred) ** n for n in range(3)], axis=1).astype(np.complex64)
    for step in range(_NEWTON_STEPS + 1):
        ramp = phasors(delay.astype(np.float32)[:, None] * centred)
        value, slope, curve = ((product * ramp) @ powers).astype(np.complex128).T
        if step < _NEWTON_STEPS:
            bend = np.minimum(np.abs(slope) ** 2 + (curve * value.conj()).real, -1e-300)
            delay -= np.clip((slope * value.conj()).real, bend / size, -bend / size) / bend
    own, wanted = _energy(channel), _energy(reference)
    matched = np.abs(value) ** 2 + 1e-300
    ramp *= (wanted * value.conj() / matched).astype(np.complex64)[:, None]
    return Aligned(channel * ramp[:, :, None], np.abs(value) ** 2 / (own * wanted + 1e-300))


def _energy(channel: Samples) -> Floats:
    energy: Floats = (channel.real**2 + channel.imag**2).sum(axis=(-2, -1), dtype=np.float64)
    return energy
