"""Weights that keep one shape's unsteady amplitude out of its neighbours' estimates.

A frame's correlations with the shapes are a row c = x G + noise, with x the amplitudes of the
shapes and their derivatives, and G their Gram matrix.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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
        covariance.flat[:: len(gram) + 1] += (
            np.append(near, 3.3 * near) + 1e-7 + 1e-13 * variance.max()
        )
        weights = np.asarray(np.linalg.solve(covariance, gram), np.complex128)
        whitened = gram @ weights
        return cls(weights, whitened, np.maximum(whitened.diagonal().real, 1e-30))

    def timing_step(self, slopes: Complexes, amplitudes: Complexes) -> Floats:
        """The delay that explains each frame's whitened correlations with the derivatives."""
        count = amplitudes.shape[1]
        stiffness = dot(amplitudes @ self.gram[count:, count:], amplitudes).real
        step: Floats = dot(slopes, amplitudes).real / (stiffness + 1e-3 * stiffness.max() + 1e-30)
        return step.clip(-0.4, 0.4)


def dot(first: Complexes, second: Complexes) -> Complexes:
    """Row by row, with the second conjugated."""
    products: Complexes = np.einsum("fi,fi->f", first, second.conj())
    return products
