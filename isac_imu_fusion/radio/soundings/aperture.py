"""The TX array's response to a direction, and the direction that best explains a response.

An array sees only the components of the unit direction u along the axes in which it extends: one
for a line, two for a panel. These direction cosines are what is fitted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError

_FLAT = 0.02  # wavelengths rms; an array that extends less along an axis is flat
_WIDEST = 64.0  # wavelengths
_LARGEST_TABLE = 2e7  # directions times elements or ports
_STEPS_A_BEAM = 3  # of the search grid, from a beam's peak to its first null
_BLIND = 0.01  # of the best gain; the beams do not cover directions with less
_FIT_STEPS = 3


class Fit(NamedTuple):
    """Plane waves fitted to some signatures."""

    cosines: Floats  # [fit, axis], not yet confined to real directions
    information: Floats  # [fit, axis, axis]: the inverse covariance at unit noise variance
    energy: Floats  # [fit], that the wave explains
    wave: Complexes  # [fit, port]


class Aperture:
    """Port p responds with b_p(u) = sum over e of weights[p, e] exp(2j pi u . r_e / wavelength)."""

    def __init__(self, positions: Floats, weights: Complexes | None, wavelength: float) -> None:
        if not np.isfinite(positions).all() or not (weights is None or np.isfinite(weights).all()):
            raise InputError("the soundings' element_positions or weights hold NaN or infinity")
        centre = positions.mean(axis=0)
        places = (positions - centre) / wavelength
        spread, axes = np.linalg.eigh(places.T @ places / len(places))
        self.axes: Floats = axes.T[spread > _FLAT**2]  # [axis, 3]
        extent = np.ptp(places @ self.axes.T, axis=0)
        if not len(extent) or extent.max() > _WIDEST:
            raise InputError(
                f"the soundings' elements span {np.ptp(places, axis=0).max():.3g} wavelengths: "
                "element_positions must be in metres, and radio.carrier_frequency right"
            )
        self.offset: Floats = centre / wavelength
        self._phases = 2.0 * np.pi * places @ self.axes.T  # [element, axis]
        self._weights = weights
        self._step = 1.0 / (_STEPS_A_BEAM * (extent + 0.5))
        self._grid = _search_grid(self._step)
        if (
            len(self._grid) * max(len(places), 0 if weights is None else len(weights))
            > _LARGEST_TABLE
        ):
            raise InputError(
                f"the soundings' array of {len(places)} elements is too large to search"
            )
        table = self._through_weights(np.exp(1j * self._grid @ self._phases.T))
        gain = (np.abs(table) ** 2).sum(axis=1)
        self._least_gain = _BLIND * float(gain.max()) + 1e-300
        self._table = (table.conj().T / np.sqrt(gain.clip(self._least_gain))).astype(np.complex64)

    def search(self, signatures: Complexes) -> Floats:
        """[signature, 2, axis]: each one's best direction on the grid, and its best elsewhere."""
        match = np.abs(signatures.astype(np.complex64) @ self._table)
        best = self._grid[match.argmax(axis=1)]
        distance = (((self._grid - best[:, None]) / self._step) ** 2).sum(axis=2)
        rival = self._grid[np.where(distance > _STEPS_A_BEAM**2, match, 0.0).argmax(axis=1)]
        return np.stack((best, rival), axis=1)

    def fit(self, signatures: Complexes, cosines: Floats) -> Fit:
        """Gauss-Newton on |x - a b(u)|^2 from these cosines, with a = b^H x / |b|^2.

        The information is 2 |a|^2 Re(D^H D), where D is db/du less its part along b.
        """
        for step in range(_FIT_STEPS + 1):
            elements = np.exp(1j * cosines @ self._phases.T)
            wave = self._through_weights(elements)
            slopes = self._through_weights(1j * elements[:, None] * self._phases.T)
            gain = (np.abs(wave) ** 2).sum(axis=1).clip(self._least_gain)
            along = wave.conj() / gain[:, None]
            amplitude = (along * signatures).sum(axis=1)
            slopes -= (slopes @ along[..., None]) * wave[:, None]
            slopes *= amplitude[:, None, None]
            information = 2.0 * (slopes.conj() @ slopes.transpose(0, 2, 1)).real
            energy = np.abs(amplitude) ** 2 * gain
            information += (1e-9 * energy + 1e-100)[:, None, None] * np.eye(len(self.axes))
            if step < _FIT_STEPS:
                pull = 2.0 * (slopes.conj() @ signatures[..., None]).real
                change = np.linalg.solve(information, pull)[..., 0]
                cosines = cosines + change.clip(-self._step, self._step)
        return Fit(cosines, information, energy, amplitude[:, None] * wave)

    def split(self, signatures: Complexes, counts: Ints) -> tuple[Ints, Complexes]:
        """Each signature as so many plane waves, strongest first, by the RELAX algorithm.

        Gives each wave's signature, and that signature's values less its other waves.
        """
        rest, shared = signatures.copy(), np.flatnonzero(counts > 1)
        rows = [shared[counts[shared] > n] for n in range(counts.max() if len(shared) else 0)]
        fits = []
        for own in rows:
            fits.append(self.fit(rest[own], self.search(rest[own])[:, 0]))
            rest[own] -= fits[-1].wave
        for index, own in enumerate(rows):
            rest[own] += fits[index].wave
            fits[index] = self.fit(rest[own], fits[index].cosines)
            rest[own] -= fits[index].wave
        alone = np.flatnonzero(counts == 1)
        parts = (rest[own] + fit.wave for own, fit in zip(rows, fits, strict=True))
        return np.concatenate([alone, *rows]), np.concatenate([signatures[alone], *parts])

    def _through_weights(self, elements: Complexes) -> Complexes:
        return elements if self._weights is None else elements @ self._weights.T


def _search_grid(step: Floats) -> Floats:
    """Cosines at these steps, within a step of the unit ball; of its surface if there are three."""
    lines = [size * np.arange(-np.ceil(1.0 / size), np.ceil(1.0 / size) + 1) for size in step]
    if np.prod([float(len(line)) for line in lines]) > _LARGEST_TABLE / 10:
        raise InputError("the soundings' array is too large to search")
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(step))
    near = np.linalg.norm((np.abs(grid) - 0.5 * step).clip(0.0), axis=1) <= 1.0
    if len(step) == 3:
        near &= np.linalg.norm(np.abs(grid) + 0.5 * step, axis=1) >= 1.0
    inside: Floats = grid[near]
    return inside
