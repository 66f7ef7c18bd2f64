"""One step of a Kalman filter that is linearised about any given state, and its adjoint.

About the filter's own state, this is an extended Kalman filter. About a smoothed trajectory, it
is one Gauss-Newton iteration.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric.so3 import minus, plus


class Measurements(NamedTuple):
    """Independent measurements, each a weighted sum of the observables."""

    weights: Floats  # [measurement, observable]
    values: Floats
    variances: Floats
    angular: Floats  # 1 where the residual is an angle, to be wrapped


class Update(NamedTuple):
    """A step's outcome. With S = L L^T the innovations' covariance, rows are whitened by L^-1."""

    state: Floats
    covariance: Floats
    gradients: Floats  # L^-1 H
    gains: Floats  # L^-1 H P: the correction is innovations @ gains
    innovations: Floats


@kernel
def predict_covariance(
    covariance: Floats,
    noise: Floats,
    jacobian: Floats,
    by_displacement: Floats,
    displacement_noise: float,
) -> Floats:
    """F (P + Q) F^T + q G G^T. The diagonal noise Q enters as the step begins."""
    spread = jacobian @ (covariance + np.diag(noise)) @ jacobian.T
    spread += (displacement_noise * by_displacement) @ by_displacement.T
    return spread


@kernel
def update(
    start: Floats,
    about: Floats,
    transition: Floats,
    observables: Floats,
    jacobian: Floats,
    covariance: Floats,
    measured: Measurements,
) -> Update:
    """Carry the `start` through a step linearised `about` another state, and correct it.

    The observables, which begin with the state, are those of `about` at the step's end.
    """
    error = transition @ minus(start, about)
    gradients = measured.weights @ jacobian
    residuals = measured.values - measured.weights @ observables
    for row in range(len(residuals)):
        if measured.angular[row]:
            residuals[row] = wrap(residuals[row])
    cross = gradients @ covariance
    whiten = np.linalg.inv(np.linalg.cholesky(cross @ gradients.T + np.diag(measured.variances)))
    whiten = np.ascontiguousarray(whiten)
    gains, innovations = whiten @ cross, whiten @ (residuals - gradients @ error)
    narrowed = covariance - gains.T @ gains
    state = plus(observables[: len(start)], error + innovations @ gains)
    return Update(state, 0.5 * (narrowed + narrowed.T), whiten @ gradients, gains, innovations)


@kernel
def step_back(
    adjoint: Floats,
    outcome: Update,
    transition: Floats,
    start: Floats,
    covariance: Floats,
    noise: Floats,
) -> tuple[Floats, Floats]:
    """From the adjoint at a step's end, that at its start and the smoothed state there.

    This is the Bryson-Frazier smoother, x + P a, which needs no inverse of a covariance.
    """
    unexplained = outcome.innovations - outcome.gains @ adjoint
    adjoint = (adjoint + unexplained @ outcome.gradients) @ transition
    return adjoint, plus(start, covariance @ adjoint + noise * adjoint)
