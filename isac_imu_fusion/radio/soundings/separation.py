"""Splits a sounding into delay cells, each of which holds one tracked path or a few close ones.

The model is H[k, port] = sum over cells c of X[c, port] exp(-2j pi f_k (delay_c + timing)).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft

from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.radio.conditioning.alignment import grid_slots

_OVERSAMPLING = 4
_TIMING_STEPS = 2
_DELAY_ERROR = 0.03  # bins, by which a tracked delay may be out
_CELL = 0.25  # bins; closer paths are told apart by angle, as delay would amplify the noise
_LOADING = 1e-6


class Signatures(NamedTuple):
    """What each cell looks like across the ports."""

    cell: Ints  # [path]
    values: Complexes  # [cell, port]: X
    noise: Floats  # [cell]: the variance of one value
    leakage: Floats  # [cell]: the energy that errors of the others' delays may put into it


class PathSeparator:
    """Least squares for X, once the sounding's own timing has been found."""

    def __init__(self, frequencies: Floats) -> None:
        order = frequencies.argsort()
        self._slots = np.empty(len(order), np.int64)
        try:
            self._slots[order] = grid_slots(frequencies[order])
        except InputError as error:
            raise InputError(f"soundings: {error}") from None
        self._span = int(self._slots.max()) + 1
        self._bandwidth = float(np.ptp(frequencies)) * self._span / (self._span - 1)
        self._slope = -2j * np.pi * (frequencies - frequencies.mean()) / self._bandwidth

    def separate(self, channel: Complexes, delays: Floats, powers: Floats) -> Signatures:
        """The paths in `channel[subcarrier, port]`. Delays are seconds from any common origin."""
        cell, bins, spread = _cells(delays * self._bandwidth, powers)
        shapes = np.exp(self._slope[:, None] * bins)
        count, cells = shapes.shape
        inverse = np.linalg.inv(shapes.conj().T @ shapes + _LOADING * count * np.eye(cells))
        solver = inverse @ shapes.conj().T
        derivatives = self._slope[:, None] * shapes
        crosstalk = solver @ derivatives
        unexplained = derivatives - shapes @ crosstalk
        curvature = unexplained.conj().T @ unexplained
        timing = self._coarse_timing(channel, bins, np.bincount(cell, powers).astype(float))
        for step in range(_TIMING_STEPS + 1):
            advanced = channel * np.exp(-self._slope * timing)[:, None]
            values = solver @ advanced
            if step < _TIMING_STEPS:  # Gauss-Newton on the part that no amplitude can absorb
                pull = np.vdot(values, unexplained.conj().T @ advanced).real
                stiffness = np.vdot(values, curvature @ values).real + 1e-300
                timing += min(max(pull / stiffness, -0.25), 0.25)
        residual = advanced - shapes @ values
        variance = np.vdot(residual, residual).real / (max(count - cells, 1) * channel.shape[1])
        np.fill_diagonal(crosstalk, 0.0)
        misplaced = (_DELAY_ERROR**2 + spread) * (np.abs(values) ** 2).sum(axis=1)
        noise = variance * inverse.diagonal().real
        return Signatures(cell, values, noise, np.abs(crosstalk) ** 2 @ misplaced)

    def _coarse_timing(self, channel: Complexes, bins: Floats, powers: Floats) -> float:
        """The shift, in bins, at which the paths' magnitudes best match the delay profile's."""
        size = scipy.fft.next_fast_len(_OVERSAMPLING * self._span)
        grid = np.zeros((channel.shape[1], size), np.complex64)
        grid[:, self._slots] = channel.T
        profile = np.linalg.norm(scipy.fft.ifft(grid, overwrite_x=True), axis=0)
        places = np.rint(bins * size / self._span).astype(np.int64)
        match = np.sqrt(powers) @ profile[(places[:, None] + np.arange(size)) % size]
        return float(match.argmax() * self._span / size)


def _cells(bins: Floats, powers: Floats) -> tuple[Ints, Floats, Floats]:
    """Each path's cell, and each cell's mean delay and its variance, weighted by power."""
    leader = np.full(len(bins), -1)
    for path in np.argsort(-powers, kind="stable"):
        if leader[path] < 0:
            leader[(leader < 0) & (np.abs(bins - bins[path]) < _CELL)] = path
    cell = np.unique(leader, return_inverse=True)[1].astype(np.int64)
    share = powers / np.bincount(cell, powers)[cell]
    mean = np.bincount(cell, share * bins).astype(np.float64)
    return cell, mean, np.bincount(cell, share * (bins - mean[cell]) ** 2).astype(np.float64)
