"""Products with Jacobians, which are mostly zeros."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import compiled_as, kernel


def _skipping_zeros(sparse: Floats, dense: Floats) -> Floats:
    result = np.zeros((sparse.shape[0], dense.shape[1]))
    for row in range(sparse.shape[0]):
        for inner in range(sparse.shape[1]):
            factor = sparse[row, inner]
            if factor != 0.0:
                for column in range(dense.shape[1]):
                    result[row, column] += factor * dense[inner, column]
    return result


@compiled_as(_skipping_zeros)
def product(sparse: Floats, dense: Floats) -> Floats:
    """The matrix product."""
    return sparse @ dense


@kernel
def carried(jacobian: Floats, covariance: Floats) -> Floats:
    """J P J^T."""
    return product(jacobian, product(jacobian, covariance).T.copy())
