"""The clusters of one block as tones in time and shapes in frequency, by least squares.

With t from -1 to 1 across the block, a cluster that is on contributes

    exp(j phase(t)) [(a0 + a1 t + a2 t^2) shape + (b0 + b1 t) d shape / d delay].

The complex a and b take up errors of Doppler and delay, and the rays of a cluster that cannot be
split. Their priors keep neighbours apart.
"""

from __future__ import annotations

from copy import copy
from functools import lru_cache

import numpy as np
import scipy.linalg

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.moving.whitening import Whitened
from isac_imu_fusion.radio.ofdm import wrapped_phasors
from isac_imu_fusion.radio.spectra import power

# Columns are a0, a1, a2, b0 and b1.
_ORDERS = np.array([0, 1, 2, 0, 1])  # the power of t
_DERIVATIVE = np.array([0, 0, 0, 1, 1])
_PRIOR = np.array([2.0, 0.3, 0.1, 0.05, 0.02])  # standard deviations over the level; b in bins
_YOUNG_PRIOR = np.array([2.0, 0.6, 0.2, 0.15, 0.05])
# The power of the next terms, along the shape and its derivative, over that of these.
_OMITTED = np.array([[0.0, 0.002, 0.01, 0.01, 0.03], [0.0, 0.0, 0.0, 0.003, 0.03]])
_MODEL_ERROR = 0.003  # of a cluster's power: flicker up to this may be an error of the model
_LASTING = 0.2  # the share of that error which lasts through a block


def prior_spread(tracks: Tracks) -> Floats:
    """[coefficient, cluster] prior standard deviations, over the cluster's level."""
    return np.where(tracks["blocks"] < 2, _YOUNG_PRIOR[:, None], _PRIOR[:, None])


def carriers(tracks: Tracks, times: Floats) -> Complexes:
    """[frame, cluster] exp(j phase(t)), from each track's Doppler and chirp."""
    turns = times[:, None] * (tracks["doppler"] + 0.5 * tracks["chirp"] * times[:, None])
    return wrapped_phasors(turns).astype(np.complex128)


@lru_cache(maxsize=32)
def _places(count: int) -> tuple[Ints, Ints]:
    """Where each entry of the transposed normal matrix has its factors, of frequency and time."""
    term, cluster = np.divmod(np.arange(5 * count), count)
    shape, order = _DERIVATIVE[term] * count + cluster, _ORDERS[term]
    moment = ((order[:, None] + order) * count + cluster) * count + cluster[:, None]
    return shape[:, None] * (2 * count) + shape, moment


class Tones:
    """`coefficients` is [coefficient, cluster], and `values` [frame, shape] as if always on."""

    def __init__(self, tracks: Tracks, times: Floats, drift: Floats, noise: float) -> None:
        """`times` count from the middle of the block, and `drift` is each delay's rate."""
        self.half = max(float(np.abs(times).max()), 1e-6)  # s
        self._powers = np.vander(times / self.half, 5, increasing=True).T
        self._carrier, self._noise = carriers(tracks, times), noise
        self._level, self._drift = tracks["level"] + 1e-12, drift * self.half
        self._spread = prior_spread(tracks)
        self._spread[4] = np.hypot(self._spread[4], self._drift)

    def fit(
        self, whitened: Complexes, white: Whitened, flicker: Floats, on: Bools, weight: Floats
    ) -> None:
        """The a and b from whitened [frame, shape] correlations and each frame's weight."""
        frames, count = on.shape
        powers = (self._powers * weight).astype(np.complex128)
        lit = self._carrier if on.all() else self._carrier * on
        conjugate = lit.conj()
        moments = (conjugate.T.copy() * powers[:, None, :]).reshape(5 * count, -1) @ lit
        in_gram, in_moments = _places(count)
        normal = (white.gram.take(in_gram) * moments.take(in_moments)).T  # as LAPACK stores it
        # An error of the model does not average out, so the priors count for more against it.
        error = _LASTING * frames * np.minimum(flicker, _MODEL_ERROR * self._level**2)
        noise = self._noise * (self._noise + error) / (self._noise + flicker)
        ridge = noise / (self._spread * self._level) ** 2
        normal.T.ravel()[:: 5 * count + 1] += ridge.ravel() + 1e-9 * frames
        seen = whitened.reshape(frames, 2, count) * conjugate[:, None, :]
        sums = (powers[:3] @ seen.reshape(frames, -1)).reshape(3, 2, count)
        self._factor, solution, failed = scipy.linalg.lapack.zposv(
            normal, sums[_ORDERS, _DERIVATIVE].ravel(), lower=True, overwrite_a=True
        )
        if failed:
            raise np.linalg.LinAlgError("the tones' normal matrix is not positive definite")
        self.coefficients: Complexes = solution.reshape(5, count)
        self._evaluate()

    def at(self, tracks: Tracks, times: Floats) -> Tones:
        """The fitted tones at other times of the same block."""
        tones = copy(self)
        tones._powers = np.vander(times / self.half, 3, increasing=True).T
        tones._carrier = carriers(tracks, times)
        tones._evaluate()
        return tones

    def _evaluate(self) -> None:
        frames, count = self._carrier.shape
        envelopes = np.zeros((3, 2, count), np.complex128)
        envelopes[_ORDERS, _DERIVATIVE] = self.coefficients
        values = (self._powers[:3].T @ envelopes.reshape(3, -1)).reshape(frames, 2, count)
        values *= self._carrier[:, None, :]
        self.values: Complexes = values.reshape(frames, -1)

    def amplitude_variance(self) -> Floats:
        """The posterior variance of each a0."""
        units = np.eye(len(self._factor), len(self._level), dtype=np.complex128)
        root, _ = scipy.linalg.lapack.ztrtrs(self._factor, units, lower=True)
        variance: Floats = self._noise * power(root).sum(axis=0)
        return variance

    def omitted(self) -> Floats:
        """[2, cluster] powers of the terms beyond a2 and b1, guessed from those that are fitted."""
        fitted = power(self.coefficients)
        # A term's successor grows with its square, until it is as large as its prior.
        growth = np.minimum(fitted / (_PRIOR[:, None] * self._level) ** 2, 1.0)
        omitted: Floats = _OMITTED @ (fitted * growth)
        return omitted

    def common_shift(self, flicker: Floats, frames: Floats) -> Floats:
        """Each frame's error of timing that shows in all b alike, judged by the purest clusters."""
        a0 = self.coefficients[0]
        size = power(a0) + 1e-30
        shifts = self.coefficients[3:] * (a0.conj() / size)
        doubt = shifts[0].imag ** 2 + (30.0 * flicker + self._noise / (frames + 1e-9)) / size
        weight = 1.0 / (self._spread[3] ** 2 + doubt)
        weight /= weight.sum()
        offset, slope = shifts.real @ weight
        shift: Floats = offset + (slope - self._drift @ weight) * self._powers[1]
        return shift.clip(-0.4, 0.4)
