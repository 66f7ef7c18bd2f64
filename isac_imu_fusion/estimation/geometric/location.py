"""Where a target is and how it moves, from its path's direction, excess length and rates.

With the RX at p, at the range D, a path of length L = D + excess that leaves in the direction u has
its bounce at the range R = (L^2 - D^2) / (2 (L - u.p)). Across u the target moves at R du/dt plus
the antenna's velocity. Along u, its speed follows from the own rate, which is w.(u + u_rx) with
u_rx the direction from the RX to it.

The results are in the level frame whose x axis is the present TX->RX direction.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import paths, tuning
from isac_imu_fusion.estimation.geometric.monitors import Monitors
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    AZIMUTH,
    BEARING_RATE,
    ELEVATION,
    ELEVATION_RATE,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_RATE,
    LOS,
    Layout,
)

# What a location follows from. Each is linear in the state. _REACH is the excess length, or the
# inverse range if there are no delays or the path is static, and so may come from a wall.
_BEARING, _ELEVATION, _RX_ELEVATION, _RX_INVERSE_RANGE, _REACH, _RATE, _LEFT, _UP, _INPUTS = range(
    9
)
_STEP = 1e-6


@kernel
def has_range(layout: Layout, monitors: Monitors, slot: int) -> bool:
    """Whether a path has the direction and the delays that place a target."""
    return bool(layout[slot]["directed"] and monitors[slot]["offset_variance"] < np.inf)


@kernel
def excess_length(state: Floats, layout: Layout, monitors: Monitors, slot: int) -> float:
    """How much longer than the LoS a path is; NaN without delays."""
    if not monitors[slot]["offset_variance"] < np.inf:
        return math.nan
    length = state[layout[slot]["geometry"] + LENGTH] - state[layout[LOS]["geometry"] + LENGTH]
    return float(length + monitors[slot]["offset"])


@kernel
def locate(
    state: Floats,
    covariance: Floats,
    layout: Layout,
    monitors: Monitors,
    slot: int,
    velocity: Floats,
) -> tuple[Floats, Floats]:
    """A path's point from the antenna and that point's velocity, and the covariance of the six."""
    at, motion, los = layout[slot]["geometry"], layout[slot]["motion"], layout[LOS]["geometry"]
    own = paths.axes(state[at + AZIMUTH], state[at + ELEVATION]) @ velocity
    by_delay = motion != ABSENT and has_range(layout, monitors, slot)
    by_state = np.zeros((_INPUTS, len(state)))
    by_state[_BEARING, at + AZIMUTH], by_state[_BEARING, los + AZIMUTH] = 1.0, -1.0
    by_state[_ELEVATION, at + ELEVATION] = by_state[_RX_ELEVATION, los + ELEVATION] = 1.0
    by_state[_RX_INVERSE_RANGE, los + INVERSE_RANGE] = 1.0
    by_state[_REACH, at + INVERSE_RANGE] = not by_delay
    if motion != ABSENT:
        by_state[_RATE, motion + LENGTH_RATE] = by_state[_UP, motion + ELEVATION_RATE] = 1.0
        by_state[_LEFT, motion + BEARING_RATE] = math.cos(state[at + ELEVATION])
        by_state[_LEFT, at + INVERSE_RANGE], by_state[_UP, at + INVERSE_RANGE] = -own[1], -own[2]
    inputs, spread = by_state @ state, by_state @ covariance @ by_state.T
    if by_delay:
        inputs[_REACH] = excess_length(state, layout, monitors, slot)
        spread[_REACH, _REACH] = monitors[slot]["offset_variance"] + tuning.DELAY_BIAS_STD**2
    for index in (_RX_INVERSE_RANGE, _REACH):
        inputs[index] = max(inputs[index], tuning.MIN_INVERSE_RANGE)

    located = _point(inputs, own[1], own[2], by_delay, motion != ABSENT)
    if by_delay and not monitors[slot]["elevated"]:
        squared_range = max(located[0] ** 2 + located[1] ** 2, 1.0)
        spread[_ELEVATION, _ELEVATION] += tuning.TARGET_HEIGHT_STD**2 / squared_range
    gradients = np.empty((_INPUTS, 6))
    for index in range(_INPUTS):
        inputs[index] += _STEP
        moved = _point(inputs, own[1], own[2], by_delay, motion != ABSENT)
        inputs[index] -= _STEP
        for axis in range(6):
            gradients[index, axis] = (moved[axis] - located[axis]) / _STEP
    return np.array(located), gradients.T @ spread @ gradients


@kernel
def _point(
    inputs: Floats, v_left: float, v_up: float, by_delay: bool, moves: bool
) -> tuple[float, float, float, float, float, float]:
    cos_b, sin_b = math.cos(inputs[_BEARING]), math.sin(inputs[_BEARING])
    cos_e, sin_e = math.cos(inputs[_ELEVATION]), math.sin(inputs[_ELEVATION])
    rx_range = 1.0 / float(inputs[_RX_INVERSE_RANGE])
    ahead, above = (
        rx_range * math.cos(inputs[_RX_ELEVATION]),
        rx_range * math.sin(inputs[_RX_ELEVATION]),
    )
    # The RX along the path's own three axes.
    rx_along, rx_left = ahead * cos_b * cos_e + above * sin_e, -ahead * sin_b
    rx_up = above * cos_e - ahead * cos_b * sin_e
    reach, length = 1.0 / float(inputs[_REACH]), rx_range + float(inputs[_REACH])
    if by_delay:
        reach = (length**2 - rx_range**2) / (2.0 * (length - rx_along))
    along = left = up = 0.0
    if moves:
        left, up = reach * inputs[_LEFT] + v_left, reach * inputs[_UP] + v_up
        onward = math.sqrt((reach - rx_along) ** 2 + rx_left**2 + rx_up**2) + 1e-9
        along = (inputs[_RATE] * onward + left * rx_left + up * rx_up) / max(
            onward + reach - rx_along, 1e-3 * onward
        )
    level = along * cos_e - up * sin_e
    return (
        reach * cos_e * cos_b, reach * cos_e * sin_b, reach * sin_e,
        level * cos_b - left * sin_b, level * sin_b + left * cos_b, along * sin_e + up * cos_e,
    )  # fmt: skip
