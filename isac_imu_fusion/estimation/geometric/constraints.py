"""What is known without the radio, as measurements: how a vehicle moves, and what stands still."""

from __future__ import annotations

import math
from typing import NamedTuple

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.foreshortening import looseness
from isac_imu_fusion.estimation.geometric.location import excess_length
from isac_imu_fusion.estimation.geometric.monitors import Monitors
from isac_imu_fusion.estimation.geometric.observables import LATERAL, PITCH, ROLL, VERTICAL
from isac_imu_fusion.estimation.geometric.rows import Prediction, Rows, accept, draft
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    AZIMUTH,
    ELEVATION,
    INVERSE_RANGE,
    LENGTH_ACCEL,
    LENGTH_RATE,
    LOS,
    MOTION_SIZE,
    VELOCITY,
    Layout,
)


class Due(NamedTuple):
    """The constraints of one step, which stand for all the time since the last ones; 0 for none."""

    vehicle_span: float = 0.0  # s
    level_span: float = 0.0  # s, times how poor the IMU is
    los_share: float = 0.0  # of that, as far as the LoS is taken to be level
    level_share: float = 0.0  # likewise, for the other paths and the climb


@kernel
def constrain_vehicle(rows: Rows, prediction: Prediction, span: float) -> None:
    """Over the last `span` seconds it moved along its x axis, and stood roughly upright."""
    for observable, density in (
        (LATERAL, tuning.SIDESLIP_DENSITY),
        (VERTICAL, tuning.SIDESLIP_DENSITY),
        (PITCH, tuning.LEAN_DENSITY),
        (ROLL, tuning.LEAN_DENSITY),
    ):
        draft(rows)[len(prediction.noise) + observable] = 1.0
        accept(rows, 0.0, density**2 / span, False)


@kernel
def hold_level(rows: Rows, state: Floats, layout: Layout, monitors: Monitors, due: Due) -> None:
    """The scene is level: every unmeasured elevation is zero, and so is the climb.

    No scene makes c negative, so such a c is held whether the scene looks level or not.
    """
    span = due.level_span * due.level_share
    for slot in range(len(layout)):
        blocks, short = layout[slot], layout[slot]["foreshortening"]
        if blocks["directed"] and not (blocks["level"] or monitors[slot]["elevated"]):
            _hold(rows, blocks["geometry"] + ELEVATION, span, tuning.LEVEL_INFORMATION)
        if short != ABSENT:
            share = due.los_share if slot == LOS else due.level_share
            information = tuning.LEVEL_INFORMATION / looseness(monitors[slot]["recession"])
            _hold(rows, short, due.level_span * (1.0 if state[short] < 0.0 else share), information)
    if not layout[LOS]["level"]:
        _hold(rows, VELOCITY.start + 2, span, tuning.LEVEL_CLIMB_INFORMATION)


@kernel
def _hold(rows: Rows, index: int, span: float, information: float) -> None:
    if span > tuning.LEAST_HOLD:
        draft(rows)[index] = 1.0
        accept(rows, 0.0, 1.0 / (span * information), False)


@kernel
def hold_range(
    rows: Rows, prediction: Prediction, layout: Layout, monitors: Monitors, slot: int
) -> None:
    """A moving reflector is roughly where its delay puts a single bounce.

    Its parallax cannot be told from its manoeuvres, so without this its range would follow those.
    """
    state, at, los = prediction.observables, layout[slot]["geometry"], layout[LOS]["geometry"]
    excess = excess_length(state, layout, monitors, slot)
    if not (excess > tuning.LEAST_EXCESS and monitors[slot]["locked"] > tuning.RANGED_BLOCKS):
        return
    rx_range = 1.0 / max(state[los + INVERSE_RANGE], tuning.FAR_INVERSE_RANGE)
    own, rx = state[at + ELEVATION], state[los + ELEVATION]
    apart = math.cos(state[at + AZIMUTH] - state[los + AZIMUTH])
    cosine = apart * math.cos(own) * math.cos(rx) + math.sin(own) * math.sin(rx)
    inverse_range = (
        2.0 * (excess + rx_range * (1.0 - cosine)) / (excess * (excess + 2.0 * rx_range))
    )
    draft(rows)[at + INVERSE_RANGE] = 1.0
    accept(rows, inverse_range, (tuning.RANGE_DENSITY * inverse_range) ** 2 / prediction.dt, False)


@kernel
def anchor(rows: Rows, prediction: Prediction, layout: Layout, slot: int) -> None:
    """A path's reflector stands still: its motion block is zero."""
    state, covariance = prediction.observables, prediction.covariance
    for offset in range(MOTION_SIZE):
        at = layout[slot]["motion"] + offset
        variance = 1e-6 * covariance[at, at] + 1e-12
        if offset == LENGTH_RATE:
            variance += second_order_variance(state, covariance, layout, slot)
            variance += second_order_variance(state, covariance, layout, LOS)
        elif offset == LENGTH_ACCEL:
            variance += tuning.ANCHOR_ACCEL_STD**2
        draft(rows)[at] = 1.0
        accept(rows, 0.0, variance, False)


@kernel
def second_order_variance(state: Floats, covariance: Floats, layout: Layout, slot: int) -> float:
    """The variance, in (m/s)^2, of what linearising a path's u.v leaves out.

    For errors e of an angle and dv of the velocity, that is |v| e^2 / 2 and e dv.
    """
    at, speed_squared, vagueness = layout[slot]["geometry"], 0.0, 0.0
    for axis in range(VELOCITY.start, VELOCITY.stop):
        speed_squared += state[axis] ** 2
        vagueness += covariance[axis, axis] / 3.0
    azimuth = covariance[at + AZIMUTH, at + AZIMUTH]
    los = layout[LOS]["geometry"] + AZIMUTH
    # What all azimuths and the velocity's share is only the level frame's own yaw.
    azimuth = min(azimuth, azimuth + covariance[los, los] - 2.0 * covariance[at + AZIMUTH, los])
    vagueness = max(vagueness - speed_squared * covariance[los, los] / 3.0, 0.0)
    elevation = covariance[at + ELEVATION, at + ELEVATION]
    if layout[slot]["level"] and layout[slot]["foreshortening"] == ABSENT:
        elevation = tuning.TARGET_ELEVATION_STD**2
    angles = math.hypot(azimuth, elevation)
    return float(angles * (0.5 * speed_squared * angles + vagueness) + 1e-8)
