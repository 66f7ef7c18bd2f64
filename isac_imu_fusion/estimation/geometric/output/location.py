"""Where a path's point is and how it moves, from the antenna and with x along the TX->RX direction.

A moving point with delays lies where one bounce gives its length. Its velocity w is then tied to
its own rate, which is w.(u + u_rx) with u_rx the direction from the RX to it.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.measurements.delays import excess_length
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import dot, place
from isac_imu_fusion.estimation.geometric.sparse import carried
from isac_imu_fusion.estimation.geometric.states import paths
from isac_imu_fusion.estimation.geometric.states.state import (
    DIRECTION,
    INVERSE_RANGE,
    LENGTH_RATE,
    LOS,
    POINT_VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.records import Records


@kernel
def has_range(tracks: Records, slot: int) -> bool:
    """Whether a path has the direction and the delays that place a target."""
    return bool(tracks[slot]["directed"] and tracks[slot]["delay_variance"] < np.inf)


@kernel
def los_azimuth(state: Floats, los: int) -> tuple[float, float, float]:
    """The TX->RX direction in the level frame, and its derivatives by the LoS's x and y."""
    x, y = float(state[los + DIRECTION]), float(state[los + DIRECTION + 1])
    squared = max(x * x + y * y, tuning.MIN_LEVEL**2)
    return math.atan2(y, x), -y / squared, x / squared


@kernel
def direction(state: Floats, covariance: Floats, tracks: Records, slot: int) -> Floats:
    """What a static direction plainly lacks of unit length is a height that no motion has shown.

    It is then taken to be above the antenna.
    """
    at = tracks[slot]["at"] + DIRECTION
    u, doubt = state[at : at + 3].copy(), covariance[at + 2, at + 2]
    if not (tracks[slot]["elevated"] or tracks[slot]["free"]) and u[2] ** 2 < 4.0 * doubt:
        u[2] = math.sqrt(max(1.0 - u[0] ** 2 - u[1] ** 2, 0.0))
    return u


@kernel
def locate(
    state: Floats, covariance: Floats, tracks: Records, slot: int, model: Model
) -> tuple[Floats, Floats]:
    """A path's point and that point's velocity, and the covariance of the six."""
    at, los, free = tracks[slot]["at"], tracks[LOS]["at"], tracks[slot]["free"]
    u, to_rx = direction(state, covariance, tracks, slot), direction(state, covariance, tracks, LOS)
    rx_range = 1.0 / max(state[los + INVERSE_RANGE], tuning.MIN_INVERSE_RANGE)
    reach = 1.0 / max(state[at + INVERSE_RANGE], tuning.MIN_INVERSE_RANGE)
    by_delay, reach_by, delay_doubt = free and has_range(tracks, slot), np.zeros(len(state)), 0.0
    if by_delay:
        excess = max(excess_length(state, tracks, slot), tuning.MIN_INVERSE_RANGE)
        reach, by_excess, by_rx_range, by_cosine = paths.bounce_range(
            excess, rx_range, min(dot(u, to_rx), 1.0)
        )
        delay_doubt = by_excess**2 * (tracks[slot]["delay_variance"] + tuning.DELAY_BIAS_STD**2)
        reach_by[los + INVERSE_RANGE] = -by_rx_range * rx_range**2
        for axis in range(3):
            reach_by[at + DIRECTION + axis] = by_cosine * to_rx[axis]
            reach_by[los + DIRECTION + axis] = by_cosine * u[axis]
    else:
        reach_by[at + INVERSE_RANGE] = -(reach**2)

    # The seventh row is by how much the own rate exceeds what the velocity gives.
    located, by_state, own = np.zeros(7), np.zeros((7, len(state))), np.zeros((7, 7))
    place(by_state, 0, 0, u.reshape(3, 1) * reach_by)
    place(own, 0, 0, delay_doubt * u.reshape(3, 1) * u)
    onward = reach * u - rx_range * to_rx
    bisector = u + onward / (math.sqrt(dot(onward, onward)) + 1e-9)
    for axis in range(3):
        located[axis] = reach * u[axis]
        by_state[axis, at + DIRECTION + axis] += reach
        if free:
            index = at + model.motion_at + POINT_VELOCITY + axis
            located[3 + axis], by_state[3 + axis, index] = state[index], 1.0
            located[6] -= bisector[axis] * state[index]
            by_state[6, index] = -bisector[axis]
    located[6] += state[at + LENGTH_RATE]
    by_state[6, at + LENGTH_RATE] = 1.0
    own[6, 6] = tuning.BOUNCE_RATE_STD**2

    azimuth, by_x, by_y = los_azimuth(state, los)
    turned = np.eye(7)
    for x in (0, 3):
        for index, by in ((los + DIRECTION, by_x), (los + DIRECTION + 1, by_y)):
            by_state[x, index] += located[x + 1] * by
            by_state[x + 1, index] -= located[x] * by
        turned[x, x] = turned[x + 1, x + 1] = math.cos(azimuth)
        turned[x, x + 1], turned[x + 1, x] = math.sin(azimuth), -math.sin(azimuth)
    located, spread = turned @ located, turned @ (carried(by_state, covariance) + own) @ turned.T
    if by_delay:  # the velocity alone is corrected, since an echo's place must not follow its rate
        gain = spread[6] / spread[6, 6]
        gain[:3] = 0.0
        located -= gain * located[6]
        spread -= spread[6, 6] * gain.reshape(7, 1) * gain
    return located[:6], spread[:6, :6].copy()
