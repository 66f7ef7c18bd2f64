"""A path's geometry: the direction and inverse range of the point it leaves for, and its length.

The point is a scatterer, the RX for the LoS, or the RX's mirror image for a wall or the ground.

The direction u is a free vector, in which the phases are linear. An elevation e that is not
measured then needs no treatment of its own: vertical motion shows sin e, level motion shows cos e,
and neither waits for the other. That u has unit length is a measurement, in `constraints.py`.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.so3 import dot
from isac_imu_fusion.estimation.geometric.states.state import (
    DIRECTION,
    INVERSE_RANGE,
    LENGTH,
    VELOCITY,
)


def unit(azimuth: float, elevation: float) -> Floats:
    """The direction with these angles."""
    level = math.cos(elevation)
    return np.array((level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)))


def on_horizon(array: Floats, azimuth: float) -> float:
    """The elevation at which an array with this attitude sees the horizon, at this azimuth."""
    return -math.atan(unit(azimuth, 0.0) @ array[2] / (array[2, 2] or 1.0))


@kernel
def displace(block: Floats, moved: Floats, relative: Floats) -> tuple[Floats, Floats, Floats]:
    """The direction, the inverse range and the length after the antenna has moved by d.

    If that is by s relative to the point, then q = u - r s, and n^2 = 1 - 2 r u.s + r^2 |s|^2 is
    the square of the new range over the old. The direction becomes q / n, the inverse range r / n,
    and the length grows by -(u + q).d / (n + 1). All of it holds at r = 0 too.

    Also returns their Jacobian by u, r and s, and the length's by d at a fixed s.
    """
    u, r = block[DIRECTION : DIRECTION + 3], float(block[INVERSE_RANGE])
    r = min(max(r, -tuning.MAX_INVERSE_RANGE), tuning.MAX_INVERSE_RANGE)
    q, along, squared = u - r * relative, dot(u, relative), dot(relative, relative)
    n = math.sqrt(max(1.0 + r * (r * squared - 2.0 * along), 0.01))
    by_moved = (u + q) / -(n + 1.0)
    growth = dot(by_moved, moved)
    new = np.array((q[0] / n, q[1] / n, q[2] / n, r / n, block[LENGTH] + growth))

    n_by = np.empty(7)
    n_by[3] = (r * squared - along) / n
    for axis in range(3):
        n_by[axis], n_by[4 + axis] = -r * relative[axis] / n, -r * q[axis] / n
    by_n = new / -n
    by_n[LENGTH] = -growth / (n + 1.0)
    jacobian = by_n.reshape(5, 1) * n_by
    for axis in range(3):
        jacobian[axis, axis] += 1.0 / n
        jacobian[axis, 3] -= relative[axis] / n
        jacobian[axis, 4 + axis] -= r / n
        jacobian[LENGTH, axis] -= 2.0 * moved[axis] / (n + 1.0)
        jacobian[LENGTH, 4 + axis] += r * moved[axis] / (n + 1.0)
    jacobian[INVERSE_RANGE, 3] += 1.0 / n
    jacobian[LENGTH, 3] += dot(relative, moved) / (n + 1.0)
    return new, jacobian, by_moved


@kernel
def add_noise(
    noise: Floats, state: Floats, at: int, length_walk: float, gyro_walk: float, dt: float
) -> None:
    """A real reflector is no point, so the place that a path seems to leave for wanders.

    A poor gyro adds to that, or the directions would be fitted to the wiggles of its bias.
    """
    for axis in range(3):
        noise[at + DIRECTION + axis] += (
            tuning.DIRECTION_NOISE + tuning.GYRO_WALK_TO_DIRECTION * gyro_walk
        ) * dt
    noise[at + INVERSE_RANGE] += tuning.INVERSE_RANGE_NOISE * state[at + INVERSE_RANGE] ** 2 * dt
    noise[at + LENGTH] += length_walk * dt


@kernel
def second_order_variance(covariance: Floats, at: int, axes: int) -> float:
    """The variance, in (m/s)^2, of what linearising u.v leaves out: the product of their errors."""
    variance = 0.0
    for i in range(axes):
        for j in range(axes):
            direction = covariance[at + DIRECTION + i, at + DIRECTION + j]
            variance += direction * covariance[VELOCITY.start + i, VELOCITY.start + j]
    return max(float(variance), 0.0)


@kernel
def bounce_range(
    excess: float, rx_range: float, cosine: float
) -> tuple[float, float, float, float]:
    """Where one bounce makes a path so much longer than the LoS, at this angle from it.

    That is x (x + 2 D) / 2 (x + D (1 - c)). Also returns its derivatives by x, D and c.
    """
    below = excess + rx_range * (1.0 - cosine)
    reach = 0.5 * excess * (excess + 2.0 * rx_range) / below
    by_rx_range = (excess - reach * (1.0 - cosine)) / below
    return reach, (excess + rx_range - reach) / below, by_rx_range, reach * rx_range / below
