"""The extended Kalman filter's two steps, and the way to take a measurement back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric.so3 import plus
from isac_imu_fusion.estimation.geometric.sparse import carried, product

_KEPT = 1e-7


class Measurements(NamedTuple):
    """Independent measurements, linearised about the prediction."""

    gradients: Floats  # H
    residuals: Floats  # measured less predicted
    variances: Floats


class Update(NamedTuple):
    """A step's outcome. With S = L L^T the innovations' covariance, rows are whitened by L^-1."""

    state: Floats
    covariance: Floats
    gradients: Floats  # L^-1 H
    gains: Floats  # L^-1 H P: the correction is innovations @ gains
    innovations: Floats


@kernel
def predict_covariance(
    covariance: Floats, noise: Floats, jacobian: Floats, by_inputs: Floats
) -> Floats:
    """F (P + Q) F^T + G G^T. The diagonal noise Q enters as the step begins."""
    covariance = covariance.copy()
    for index in range(len(noise)):
        covariance[index, index] += noise[index]
    spread = carried(jacobian, covariance)
    spread += product(by_inputs, by_inputs.T.copy())
    return spread


@kernel
def update(state: Floats, covariance: Floats, measured: Measurements) -> Update:
    """x + P H^T S^-1 y, and P - P H^T S^-1 H P."""
    cross = product(measured.gradients, covariance)
    spread = product(measured.gradients, cross.T.copy()) + np.diag(measured.variances)
    whiten = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(spread)))
    gains, innovations = whiten @ cross, whiten @ measured.residuals
    narrowed = 0.5 * (covariance + covariance.T) - gains.T @ gains
    corrected = plus(state, innovations @ gains)
    return Update(corrected, narrowed, whiten @ measured.gradients, gains, innovations)


@kernel
def without_zero(
    state: Floats, covariance: Floats, indices: Ints, held: Floats
) -> tuple[Floats, Floats]:
    """The mean and covariance of some states, had they not been measured as zero.

    `held` is that measurement's information. A little of it stays, so that rounding cannot leave
    less than none.
    """
    information = np.linalg.inv(marginal(covariance, indices))
    unheld = np.ascontiguousarray(np.linalg.inv(information - (1.0 - _KEPT) * held))
    return unheld @ (np.ascontiguousarray(information) @ state[indices]), unheld


@kernel
def marginal(covariance: Floats, indices: Ints) -> Floats:
    """The covariance of some states."""
    return np.ascontiguousarray(covariance[indices][:, indices])


def retract(
    state: Floats, covariance: Floats, indices: Ints, held: Floats
) -> tuple[Floats, Floats]:
    """Take that measurement back from all states, as if it had never been made."""
    mean, unheld = without_zero(state, covariance, indices, held)
    before = marginal(covariance, indices)
    slopes = np.linalg.solve(before, covariance[indices])
    return plus(state, (mean - state[indices]) @ slopes), covariance + slopes.T @ (
        unheld - before
    ) @ slopes
