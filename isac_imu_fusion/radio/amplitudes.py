"""Joint least squares of each frame's path amplitudes and timing, and which paths it holds."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.radio.tracks import Tracks

_LEAST_RIDGE, _MOST_RIDGE = 1e-5, 0.01
_MISFIT_LEAKAGE = 0.03  # the share of a shape's misfit that can pass for a neighbour
_COUPLED_BINS = 1.5
_WEAK_THRESHOLD, _STRONG_THRESHOLD = 9.0, 25.0  # SNR at which a path counts as visible
_ANY_PATH_THRESHOLD = 22.0  # higher, since timing was chosen to put a peak on some path


class Amplitudes:
    """A fit that is linear in small shifts of the paths from where their shapes were taken.

    `correlation` and `gram` are those of the shapes and their derivatives, and `drift` is each
    path's known shift in each frame. Arrays are [frame, path] unless they say otherwise.
    """

    def __init__(
        self,
        correlation: Complexes,
        gram: Complexes,
        drift: Floats,
        ridge: Floats,
        visible: Bools | None = None,
    ) -> None:
        count = drift.shape[1]
        self.visible = np.ones(drift.shape, bool) if visible is None else visible
        inverse, self._absorbed, self._stiffness = _solvers(gram, ridge, visible)
        self.dilution: Floats = np.einsum("fii->fi", inverse).real + 1e-12
        # The path on the frame's peak is what timing was taken from, so timing cannot excuse it.
        self._anchor = np.abs(correlation[:, :count]).argmax(axis=1)
        plain = _rows(correlation[:, :count], inverse)
        self.value = plain - _rows(plain * drift, self._absorbed)
        self._slope = correlation[:, count:] - plain @ gram[:count, count:]
        self._slope -= _rows(self.value * drift, self._stiffness)

        conjugate = self.value.conj()
        self._pull = (conjugate * _rows(self.value, self._stiffness)).real
        self.power: Floats = (conjugate * self.value).real
        self._timing_weight = self._pull.sum(axis=1) + 1e-3 * self.power.max(axis=1) + 1e-300
        self._by_timing = _rows(self.value, self._absorbed)
        step = (conjugate * self._slope).real.sum(axis=1) / self._timing_weight
        self.timing_step: Floats = np.clip(step, -0.3, 0.3)
        self._move(self.timing_step[:, None])

    def misfit(self) -> Floats:
        """The power that a shift of each path alone would explain."""
        stiffness = np.einsum("fii->fi", self._stiffness).real
        misfit: Floats = np.abs(self._slope) ** 2 / (np.abs(stiffness) + 1e-3) * self.visible
        return misfit

    def significance(self) -> Floats:
        """The power that would go unexplained without each path, were timing fitted anew."""
        doubt = self.dilution * self._timing_weight[:, None] + np.abs(self._by_timing) ** 2
        by_timing = ((self.value * self._by_timing.conj()).real / np.sqrt(doubt)) ** 2
        by_timing[np.arange(len(by_timing)), self._anchor] = 0.0
        significance: Floats = (self.power - by_timing) / self.dilution
        return significance

    def phase_variance(self, noise: Floats) -> Floats:
        """In rad^2, with what the uncertainty of the frame's timing adds."""
        power = self.power + 1e-300
        by_timing = (self._by_timing * self.value.conj()).imag ** 2 / power
        dilution = self.dilution + by_timing / self._timing_weight[:, None]
        variance: Floats = np.where(self.visible, noise, 0.0) * dilution / (2.0 * power)
        return variance

    def delay_evidence(self, noise: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The information on all delays and rates, and the log-likelihood's slope by them."""
        count = self.value.shape[1]
        conjugate = self.value.conj()
        curvature = (self.value[:, :, None] * self._stiffness * conjugate[:, None, :]).real
        share = self._pull / self._timing_weight[:, None]
        curvature = curvature - share[:, :, None] * self._pull[:, None, :]
        weights = 2.0 / noise * np.vander(times, 3, increasing=True).T
        moments = (weights @ curvature.reshape(len(times), -1)).reshape(3, count, count)
        information = np.block([[moments[0], moments[1]], [moments[1], moments[2]]])
        return information, (weights[:2] @ (conjugate * self._slope).real).ravel()

    def shift(self, delays: Floats) -> None:
        """Follow a small change of the delays, and the change of timing that it implies."""
        step = -(self._pull * delays).sum(axis=1) / self._timing_weight
        self.timing_step = self.timing_step + step
        self._move(delays + step[:, None])

    def _move(self, shifts: Floats) -> None:
        moved = self.value * shifts
        self.value = self.value - _rows(moved, self._absorbed)
        self._slope = self._slope - _rows(moved, self._stiffness)
        self.power = np.abs(self.value) ** 2


def fit_visible(
    correlation: Complexes, gram: Complexes, drift: Floats, noise: Floats, tracks: Tracks
) -> tuple[Amplitudes, Floats]:
    """The fit of only those paths that each frame holds, and the noise with its misfit."""
    # A loose prior on the amplitudes keeps a weak path from standing in for a strong neighbour.
    power = tracks.facts["level"] ** 2
    prior = noise.min() / (2.0 * np.where(power > 0.0, power, np.inf))
    ridge = _LEAST_RIDGE + np.minimum(prior, _MOST_RIDGE)
    fit = Amplitudes(correlation, gram, drift, ridge)
    noise = noise + _MISFIT_LEAKAGE * np.maximum(fit.misfit().max(axis=1) - 8.0 * noise, 0.0)
    usual = power / noise[:, None]
    threshold = np.clip(usual / 4.0, _WEAK_THRESHOLD, _STRONG_THRESHOLD)
    coupled = tracks.separations < _COUPLED_BINS
    strongest = np.abs(correlation[:, : len(tracks)]).max(axis=1) ** 2
    empty = strongest < _ANY_PATH_THRESHOLD * noise
    while True:
        ratio = fit.significance() / noise[:, None]
        weak = fit.visible & ((ratio < threshold) | empty[:, None])
        if not weak.any():
            return fit, noise
        if coupled.any():
            # Either of two close paths can stand in for the other: drop only the less likely.
            merit = ratio + 6.0 * tracks.facts["duty"]
            weaker = weak[:, None, :] & coupled & (merit[:, None, :] < merit[:, :, None])
            weak &= ~weaker.any(axis=2)
        fit = Amplitudes(correlation, gram, drift, ridge, fit.visible & ~weak)


def _solvers(gram: Complexes, ridge: Floats, visible: Bools | None) -> tuple[NDArray[Any], ...]:
    """[frame, path, path] matrices, with one for all frames where every path takes part.

    They are the normal matrix's inverse, how a path's shift shows in the amplitudes, and what
    of that shift the amplitudes cannot absorb.
    """
    count = len(ridge)
    normal = gram[:count, :count] + np.diag(ridge)
    pattern: Ints | slice = slice(None)
    inverse: NDArray[Any]
    if visible is None:
        inverse = np.linalg.inv(normal)[None]
    else:
        codes = visible @ (1 << np.arange(count, dtype=np.int64))
        _, first, pattern = np.unique(codes, return_index=True, return_inverse=True)
        pairs = visible[first, :, None] & visible[first, None, :]
        inverse = np.linalg.inv(np.where(pairs, normal, np.eye(count))) * pairs
    absorbed = gram[count:, :count] @ inverse
    stiffness = gram[count:, count:] - absorbed @ gram[:count, count:]
    return inverse[pattern], absorbed[pattern], stiffness[pattern]


def _rows(vectors: Complexes, matrices: Complexes) -> Complexes:
    """Each frame's row vector times its matrix, or times the one that all frames share."""
    if len(matrices) == 1:
        return vectors @ matrices[0]  # type: ignore[no-any-return]
    return (vectors[:, None, :] @ matrices)[:, 0]
