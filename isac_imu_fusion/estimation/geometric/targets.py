"""A reflector's own motion, as the rates that it adds to its path's length and direction."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.state import (
    AZIMUTH,
    BEARING_ACCEL,
    BEARING_RATE,
    ELEVATION,
    ELEVATION_RATE,
    GEOMETRY_SIZE,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_ACCEL,
    LENGTH_RATE,
    MOTION_SIZE,
)


def prior(rate: float, rate_std: float, elevation_measured: bool) -> tuple[Floats, Floats]:
    """The block's values and variances, given those of the length's rate."""
    values, std = np.zeros((2, MOTION_SIZE))
    values[LENGTH_RATE], std[LENGTH_RATE] = rate, rate_std
    std[LENGTH_ACCEL] = tuning.LENGTH_ACCEL_STD
    std[BEARING_RATE], std[BEARING_ACCEL] = tuning.BEARING_RATE_STD, tuning.BEARING_ACCEL_STD
    std[ELEVATION_RATE] = tuning.ELEVATION_RATE_STD if elevation_measured else 0.0
    return values, std**2


@kernel
def propagate(
    old: Floats, new: Floats, jacobian: Floats, path: int, at: int, by_block: Floats, dt: float
) -> None:
    """Integrate the rates into the geometry block at `path`.

    That block was displaced at the direction halfway through the step, so its Jacobian `by_block`
    carries the angular rates too.
    """
    for of, rate, factor in (
        (path + LENGTH, at + LENGTH_RATE, dt),
        (path + LENGTH, at + LENGTH_ACCEL, 0.5 * dt * dt),
        (at + LENGTH_RATE, at + LENGTH_ACCEL, dt),
        (path + AZIMUTH, at + BEARING_RATE, dt),
        (at + BEARING_RATE, at + BEARING_ACCEL, dt),
        (at + BEARING_ACCEL, at + BEARING_ACCEL, math.expm1(-dt / tuning.BEARING_ACCEL_TIME)),
        (path + ELEVATION, at + ELEVATION_RATE, dt),
        (at + ELEVATION_RATE, at + ELEVATION_RATE, math.expm1(-dt / tuning.ELEVATION_RATE_TIME)),
        # The same crossing speed turns the bearing faster from nearer by.
        (at + BEARING_RATE, at + BEARING_RATE, min(max(by_block[AZIMUTH, AZIMUTH], -0.1), 0.1)),
    ):
        new[of] += factor * old[rate]
        jacobian[of, rate] += factor
    for row in range(GEOMETRY_SIZE):
        jacobian[path + row, at + BEARING_RATE] += 0.5 * dt * by_block[row, AZIMUTH]
        jacobian[path + row, at + ELEVATION_RATE] += 0.5 * dt * by_block[row, ELEVATION]


@kernel
def add_noise(
    noise: Floats,
    state: Floats,
    path: int,
    at: int,
    jerk: float,
    agility: float,
    elevation_measured: bool,
    dt: float,
) -> None:
    """White jerk along the path, and across it as much acceleration as has been seen along it."""
    r = max(state[path + INVERSE_RANGE], tuning.TARGET_INVERSE_RANGE)
    turning = (
        agility * (r / max(math.cos(state[path + ELEVATION]), 0.2)) ** 2
        + state[at + BEARING_RATE] ** 4
    )
    noise[at + LENGTH_ACCEL] += jerk * dt
    noise[at + LENGTH_RATE] += jerk * dt**3 / 12.0
    # Seen from steeply above, the same motion turns the bearing faster.
    slope = math.sin(state[path + ELEVATION]) ** 2
    steepness = 1.0 / max(1.0 - slope, tuning.MIN_COS_ELEVATION**2)
    noise[at + BEARING_RATE] += (
        tuning.BEARING_RATE_NOISE + tuning.STEEP_TO_BEARING_NOISE * (steepness - 1.0) ** 2
    ) * dt
    noise[at + BEARING_ACCEL] += (
        tuning.BEARING_ACCEL_NOISE + tuning.AGILITY_TO_TURN * turning
    ) * dt
    noise[path + INVERSE_RANGE] += (tuning.TARGET_RADIAL_SPEED * min(r * r, 0.2 * r)) ** 2 * dt
    if elevation_measured:
        noise[at + ELEVATION_RATE] += (
            tuning.ELEVATION_RATE_NOISE + tuning.SLOPE_TO_ELEVATION_NOISE * slope
        ) * dt


@kernel
def doubt_acceleration(noise: Floats, state: Floats, at: int, unseen: float, dt: float) -> None:
    """A path's last acceleration is often its fading, so all that it has added is in doubt."""
    noise[at + LENGTH_RATE] += 2.0 * state[at + LENGTH_ACCEL] ** 2 * unseen * dt
