"""Rotations, and the correction of a state that holds one.

An error of the attitude is a small rotation about the level frame's axes: R = Exp(error) R'.
"""

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric.states.state import ATTITUDE


@kernel
def skew(vector: Floats) -> Floats:
    """The matrix [v] for which [v] w is the cross product v x w."""
    x, y, z = vector[0], vector[1], vector[2]
    return np.array(((0.0, -z, y), (z, 0.0, -x), (-y, x, 0.0)))


@kernel
def cross(a: Floats, b: Floats) -> Floats:
    """The cross product, many times faster than NumPy's for one pair."""
    return np.array(
        (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
    )


@kernel
def dot(a: Floats, b: Floats) -> float:
    """The product of two vectors of three, which need not be contiguous."""
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@kernel
def rotation(vector: Floats) -> Floats:
    """Exp(v): the matrix of a rotation by |v| about v."""
    w, x, y, z = _quaternion(vector, 1.0)
    return np.array(
        (
            (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
            (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
            (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
        )
    )


@kernel
def compose(outer: Floats, inner: Floats, factor: float) -> tuple[float, float, float]:
    """The rotation vector of Exp(outer) Exp(factor inner)."""
    a, b, c, d = _quaternion(outer, 1.0)
    e, f, g, h = _quaternion(inner, factor)
    w = a * e - b * f - c * g - d * h
    x = a * f + b * e + c * h - d * g
    y = a * g - b * h + c * e + d * f
    z = a * h + b * g - c * f + d * e
    sine = max(math.sqrt(x * x + y * y + z * z), 1e-30)
    scale = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine, w)
    return scale * x, scale * y, scale * z


@kernel
def plus(state: Floats, error: Floats) -> Floats:
    """The state moved by an error."""
    moved, at = state + error, ATTITUDE.start
    moved[at], moved[at + 1], moved[at + 2] = compose(error[ATTITUDE], state[ATTITUDE], 1.0)
    return moved


@kernel
def place(matrix: Floats, row: int, column: int, block: Floats) -> None:
    """Add a block to a matrix. Numba compiles this once, and a slice assignment at every use."""
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            matrix[row + i, column + j] += block[i, j]


@kernel
def add_columns(matrix: Floats, columns: Floats) -> None:
    """Add to a matrix's first columns. It is `place` for blocks too large for a Python loop."""
    first = matrix[:, : columns.shape[1]]
    first += columns


@kernel
def _quaternion(vector: Floats, factor: float) -> tuple[float, float, float, float]:
    x, y, z = factor * float(vector[0]), factor * float(vector[1]), factor * float(vector[2])
    angle = max(math.sqrt(x * x + y * y + z * z), 1e-30)
    scale = math.sin(0.5 * angle) / angle
    return math.cos(0.5 * angle), scale * x, scale * y, scale * z
