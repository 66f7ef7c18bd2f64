"""A path's geometry: the direction and inverse range of the point it leaves for, and its length.

The point is a scatterer, the RX for the LoS, or the RX's mirror image for a wall or the ground.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.state import (
    AZIMUTH,
    ELEVATION,
    GEOMETRY_SIZE,
    INVERSE_RANGE,
    LENGTH,
)

SHORTENING = GEOMETRY_SIZE  # the place of the foreshortening, after the block, in `displace`


def prior(
    azimuth: float, elevation: tuple[float, float], inverse_range: float, spread: float
) -> tuple[Floats, Floats]:
    """The block's values and variances, given the elevation's mean and standard deviation."""
    values, std = np.zeros((2, GEOMETRY_SIZE))
    values[AZIMUTH], std[AZIMUTH] = azimuth, tuning.DIRECTION_STD
    values[ELEVATION], std[ELEVATION] = elevation
    values[INVERSE_RANGE], std[INVERSE_RANGE] = inverse_range, spread
    return values, std**2


def unmeasured_elevation(label: PathKind, vehicle: bool) -> tuple[float, float]:
    """The mean and the standard deviation of the elevation of a path with this label."""
    std = tuning.TARGET_ELEVATION_STD if label == PathKind.TARGET else tuning.ELEVATION_STD
    return 0.0, 0.0 if vehicle else std


@kernel
def axes(azimuth: float, elevation: float) -> Floats:
    """Rows: the direction u, and the unit vectors of rising azimuth and elevation."""
    cos_az, sin_az = math.cos(azimuth), math.sin(azimuth)
    cos_el, sin_el = math.cos(elevation), math.sin(elevation)
    return np.array(
        (
            (cos_el * cos_az, cos_el * sin_az, sin_el),
            (-sin_az, cos_az, 0.0),
            (-sin_el * cos_az, -sin_el * sin_az, cos_el),
        )
    )


@kernel
def displace(
    azimuth: float, elevation: float, inverse_range: float, k: float, displacement: Floats
) -> tuple[Floats, Floats, Floats]:
    """What changes as the antenna moves by d, and its Jacobians by itself and by d.

    That is the block, followed by the foreshortening c = 1 - k. With q = u - r d, the new direction
    is q / |q|, the new inverse range is r / |q|, and the length grows by
    (r |d|^2 - 2 k u.d) / (|q| + 1). All of it holds at r = 0 too.
    """
    frame = axes(azimuth, elevation)
    moved = frame @ displacement
    along, left, up = float(moved[0]), float(moved[1]), float(moved[2])
    r = min(max(inverse_range, -tuning.MAX_INVERSE_RANGE), tuning.MAX_INVERSE_RANGE)
    cos_el, sin_el = math.cos(elevation), math.sin(elevation)
    squared, q_along, q_left, q_up = along**2 + left**2 + up**2, k - r * along, -r * left, -r * up
    norm = math.sqrt(max(1.0 + r * (r * squared - 2.0 * k * along), 0.01))
    ahead, height = q_along * cos_el - q_up * sin_el, q_along * sin_el + q_up * cos_el
    level = math.copysign(max(abs(ahead), tuning.MIN_COS_ELEVATION), cos_el)
    turn = math.atan(q_left / level)
    rise = math.atan2(height, ahead / math.cos(turn)) - elevation
    hidden = 1.0 - k * k  # the square of the part of u that the foreshortening stands for

    change = np.empty(GEOMETRY_SIZE + 1)
    change[AZIMUTH] = turn
    change[ELEVATION] = rise - math.tau * round(rise / math.tau)
    change[INVERSE_RANGE] = r / norm - inverse_range
    change[LENGTH] = (r * squared - 2.0 * k * along) / (norm + 1.0)
    change[SHORTENING] = k - math.sqrt(max(1.0 - hidden / norm**2, 1e-4))

    by_block = np.zeros((GEOMETRY_SIZE + 1, GEOMETRY_SIZE + 1))
    by_block[AZIMUTH, AZIMUTH] = r * (along * cos_el - up * sin_el) / level
    by_block[AZIMUTH, ELEVATION] = turn * height / level
    by_block[AZIMUTH, INVERSE_RANGE] = -left * k * cos_el / level**2
    by_block[AZIMUTH, SHORTENING] = turn / k
    by_block[ELEVATION, AZIMUTH] = r * left * sin_el / k
    by_block[ELEVATION, ELEVATION] = r * along / k
    by_block[ELEVATION, INVERSE_RANGE] = -up / k
    by_block[INVERSE_RANGE, AZIMUTH] = r * r * k * left * cos_el
    by_block[INVERSE_RANGE, ELEVATION] = r * r * k * up
    by_block[INVERSE_RANGE, INVERSE_RANGE] = (1.0 - r * k * along) / norm**3 - 1.0
    by_block[INVERSE_RANGE, SHORTENING] = -r * r * along
    by_block[LENGTH, AZIMUTH] = -k * left * cos_el / norm
    by_block[LENGTH, ELEVATION] = -k * up / norm
    by_block[LENGTH, INVERSE_RANGE] = (squared - (k * along) ** 2) / (
        norm * (norm + abs(1.0 - r * k * along))
    )
    by_block[LENGTH, SHORTENING] = along / norm
    by_block[SHORTENING, AZIMUTH] = hidden * r * left * cos_el
    by_block[SHORTENING, INVERSE_RANGE] = hidden * along
    by_block[SHORTENING, SHORTENING] = 2.0 * k * r * along

    by_moved = np.zeros((GEOMETRY_SIZE + 1, 3))
    by_moved[AZIMUTH, 1] = -r / level
    by_moved[ELEVATION, 2] = -r / k
    by_moved[INVERSE_RANGE, 0] = r * r * k
    by_moved[LENGTH, 0] = -q_along / norm
    by_moved[LENGTH, 1] = -q_left / norm
    by_moved[LENGTH, 2] = -q_up / norm
    by_moved[SHORTENING, 0] = hidden * r
    return change, by_block, by_moved @ frame


@kernel
def add_noise(noise: Floats, state: Floats, at: int, length_walk: float, dt: float) -> None:
    """A real reflector is no point, so the place that a path seems to leave for wanders."""
    inverse_range = max(state[at + INVERSE_RANGE], tuning.FAR_INVERSE_RANGE)
    noise[at + AZIMUTH] += tuning.DIRECTION_NOISE * dt
    noise[at + ELEVATION] += tuning.DIRECTION_NOISE * dt
    noise[at + INVERSE_RANGE] += tuning.INVERSE_RANGE_NOISE * inverse_range**2 * dt
    noise[at + LENGTH] += length_walk * dt


@kernel
def fading_walk(phase_std: float, wavelength: float) -> float:
    """The walk of a cluster's length in m^2/s. Without it, each fade would pass for a motion."""
    if math.isnan(phase_std):
        return 0.0
    return tuning.FADING_WALK * (phase_std**2 * wavelength / math.tau) ** 2
