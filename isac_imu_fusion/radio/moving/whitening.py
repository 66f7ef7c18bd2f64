"""Weights that keep one shape's unsteady amplitude out of its neighbours' estimates.

A frame's correlations with the shapes are a row c = x G + noise, with x the amplitudes of the
shapes and their derivatives, and G their Gram matrix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from isac_imu_fusion.core.arrays import Complexes, Floats


class Whitened(NamedTuple):
    """Products with the inverse W of the covariance G V G + G + M, which is over the noise.

    V holds the variances of x. M is what the correlations pick up from outside the shapes' span:
    without it, close shapes would explain that with huge amplitudes that cancel.
    """

    weights: Complexes  # W G, which takes correlations to whitened ones; times V, to x's mean
    gram: Complexes  # G W G
    precision: Floats  # its diagonal

    @classmethod
    def of(cls, gram: Complexes, variance: Floats, delay: Floats, omitted: Floats) -> Whitened:
        """`omitted` is the power of each cluster outside the span. Powers are over the noise."""
        near = np.exp(-0.5 * (delay[:, None] - delay) ** 2) @ omitted
        covariance = (gram * variance) @ gram + gram
        # The derivative of a shape has 3.3 times its power.
        outside = np.concatenate((near, 3.3 * near))
        covariance.ravel()[:: len(gram) + 1] += outside + (1e-7 + 1e-13 * variance.max())
        _, weights, failed = scipy.linalg.lapack.zposv(covariance, gram, lower=True)
        if failed:  # by rounding
            weights = np.linalg.solve(covariance, gram)
        whitened = gram @ weights
        return cls(weights, whitened, np.maximum(whitened.diagonal().real, 1e-30))

    def timing_step(self, slopes: Complexes, amplitudes: Complexes) -> Floats:
        """The delay that explains each frame's whitened correlations with the derivatives."""
        count = amplitudes.shape[1]
        stiffness = real_dot(amplitudes @ self.gram[count:, count:], amplitudes)
        step: Floats = real_dot(slopes, amplitudes) / (stiffness + 1e-3 * stiffness.max() + 1e-30)
        return step.clip(-0.4, 0.4)


def dot(first: Complexes, second: Complexes) -> Complexes:
    """Row by row, with the second conjugated."""
    products: Complexes = (first[:, None, :] @ second.conj()[:, :, None]).ravel()
    return products


def real_dot(first: Complexes, second: Complexes) -> Floats:
    """The real part of `dot`."""
    first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
    products: Floats = np.einsum("fi,fi->f", first.view(np.float64), second.view(np.float64))
    return products


def inverse_root(matrix: Complexes) -> Complexes:
    """The inverse of the lower Cholesky factor."""
    factor, failed = scipy.linalg.lapack.zpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the shapes' Gram matrix is not positive definite")
    root: Complexes = scipy.linalg.lapack.ztrtri(factor, lower=True)[0]
    return root
