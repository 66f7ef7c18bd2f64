"""Each subcarrier predicted from its neighbours on one side.

A channel's delays are short beside one over the subcarrier spacing, so its subcarriers are
correlated: r(l) = E[H(k + l) H(k)*]. The Wiener predictor of H(k) from neighbours n has the weights
w = R^-1 r(k - n), with R[i, j] = r(n_j - n_i), and the error variance r(0) - w^H r(k - n).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints

ORDER = 6  # neighbours that a prediction uses
_BRIDGED = 4  # slots; an Intel 5300 reports every second or fourth subcarrier
_LOADING = 1e-3  # of r(0), on the diagonal of R


class Prediction(NamedTuple):
    """How well each subcarrier was predicted."""

    error: Floats  # |H - prediction|^2, as the median over the frames
    expected: Floats  # the predictor's error variance over r(0); 1 without a neighbour


def predict_from_sides(
    channel: Complexes, slots: Ints, sound: Bools
) -> tuple[Prediction, Prediction]:
    """Predictions of `channel[frame, subcarrier]` from the sound subcarriers below, and above.

    `slots` are the subcarriers' rising places on their grid, from 0.
    """
    correlation = _autocorrelation(channel[:, sound], slots[sound], int(slots[-1]) + 1)
    members, every = np.flatnonzero(sound), np.arange(len(slots))
    below = members.searchsorted(every)[:, None] - 1 - np.arange(ORDER)
    above = members.searchsorted(every, "right")[:, None] + np.arange(ORDER)

    def predict(picks: Ints) -> Prediction:
        present = (picks >= 0) & (picks < len(members))
        neighbours = members[picks.clip(0, len(members) - 1)]
        places = slots[neighbours]
        gram = correlation[places[:, None, :] - places[:, :, None]]
        gram = gram * (present[:, None, :] & present[:, :, None]) + _LOADING * np.eye(ORDER)
        cross = correlation[slots[:, None] - places] * present
        weights = np.linalg.solve(gram, cross[..., None])[..., 0]
        miss = channel - sum(channel[:, neighbours[:, n]] * weights[:, n] for n in range(ORDER))
        expected = 1.0 - (weights.conj() * cross).sum(axis=1).real
        return Prediction(np.median(np.abs(miss) ** 2, axis=0), expected.clip(_LOADING))

    return predict(below), predict(above)


def _autocorrelation(channel: Complexes, slots: Ints, span: int) -> Complexes:
    """r(l) / r(0), where a negative lag counts from the end. Spurs are clipped first."""
    size = np.abs(channel)
    limit = 2.0 * np.quantile(size, 0.8)
    grid = np.zeros((len(channel), scipy.fft.next_fast_len(2 * span)), np.complex128)
    grid[:, slots] = channel * limit / np.maximum(size, limit + 1e-30)
    # Zeros in regular gaps would pass for a second copy of every path.
    gaps = np.diff(slots)
    for offset in range(1, _BRIDGED):
        (left,) = np.nonzero((gaps > offset) & (gaps <= _BRIDGED))
        share = offset / gaps[left]
        ends = grid[:, slots[left]], grid[:, slots[left + 1]]
        grid[:, slots[left] + offset] = (1.0 - share) * ends[0] + share * ends[1]
    correlation: Complexes = scipy.fft.ifft((np.abs(scipy.fft.fft(grid)) ** 2).sum(axis=0))
    return correlation / max(float(correlation[0].real), 1e-30)
