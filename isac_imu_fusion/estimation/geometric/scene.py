"""The belief as a map with the RX at its origin, and the calibration as settings."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import Calibration, PathPoints, SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import antenna, foreshortening, location, paths, tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.readout import Instant
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    ATTITUDE,
    AZIMUTH,
    BORESIGHT,
    ELEVATION,
    INVERSE_RANGE,
    LENGTH_RATE,
    LEVER_ARM,
    LOS,
    TIME_OFFSET,
)


def scene_at(instant: Instant, settings: Settings) -> SceneEstimate:
    """The map at one instant. Each path is still an object of its own."""
    model, weigh = instant.model, compiled(foreshortening.weigh_level_scene)
    odds = instant.totals[0]["level_odds"]
    mean, spread, *_ = weigh(
        instant.state, instant.covariance, instant.layout, instant.monitors, odds
    )
    instant = instant._replace(state=mean, covariance=spread)
    state, covariance, los = instant.state, instant.covariance, instant.layout[LOS]["geometry"]
    frame = paths.axes(state[los + AZIMUTH], state[los + ELEVATION])
    reach = 1.0 / max(state[los + INVERSE_RANGE], tuning.MIN_INVERSE_RANGE)
    by_state = np.zeros((6, len(state)))
    by_state[:3, los + AZIMUTH] = -reach * frame[1] * frame[2, 2]
    by_state[:3, los + ELEVATION] = -reach * frame[2]
    by_state[:3, los + INVERSE_RANGE] = reach**2 * frame[0]
    by_state[3:, ATTITUDE] = np.eye(3)
    attitude, position = rotation(state[ATTITUDE]), -reach * frame[0]
    velocity = antenna.motion(state, attitude, instant.imu, 0.5 * instant.imu.dt).velocity
    return SceneEstimate(
        stamp_ns=instant.stamp_ns,
        position=position,
        orientation=attitude,
        pose_covariance=by_state @ covariance @ by_state.T,
        velocity=velocity,
        paths=_points(instant, position, velocity, model),
        calibration=_calibration(state, np.sqrt(np.abs(np.diag(covariance))), settings, model),
    )


def _points(instant: Instant, position: Floats, velocity: Floats, model: Model) -> PathPoints:
    state, layout, monitors = instant.state, instant.layout, instant.monitors
    slots, locate = range(LOS + 1, len(layout)), compiled(location.locate)
    located, spread = np.full((len(slots), 6), np.nan), np.full((len(slots), 6, 6), np.nan)
    for row, slot in enumerate(slots):
        if layout[slot]["directed"]:
            located[row], spread[row] = locate(
                state, instant.covariance, layout, monitors, slot, velocity
            )
    to_map = np.kron(np.eye(2), paths.axes(state[layout[LOS]["geometry"] + AZIMUTH], 0.0).T)
    located, spread = located @ to_map.T, to_map @ spread @ to_map.T
    motion, ids = layout["motion"][LOS + 1 :], monitors["id"][LOS + 1 :].copy()
    kinds = [instant.kinds.get(path_id, PathKind.UNKNOWN) for path_id in ids.tolist()]
    return PathPoints(
        path_id=ids,
        kind=np.array(kinds, np.uint8),
        position=position + located[:, :3],
        position_covariance=spread[:, :3, :3],
        velocity=located[:, 3:],
        velocity_covariance=spread[:, 3:, 3:],
        excess_length=np.array([location.excess_length(state, layout, monitors, s) for s in slots]),
        doppler=np.where(motion == ABSENT, 0.0, -state[motion + LENGTH_RATE] / model.wavelength),
        amplitude=monitors["amplitude"][LOS + 1 :].copy(),
        object_id=ids,
    )


def _calibration(state: Floats, std: Floats, settings: Settings, model: Model) -> Calibration:
    mount = rotation(state[BORESIGHT]) @ model.array_mount
    rpy = (
        math.atan2(mount[2, 1], mount[2, 2]),
        math.atan2(-mount[2, 0], math.hypot(mount[2, 1], mount[2, 2])),
        math.atan2(mount[1, 0], mount[0, 0]),
    )
    return Calibration(
        boresight_rpy=np.array(rpy),
        boresight_std=std[BORESIGHT],
        antenna_xyz=state[LEVER_ARM] + model.imu_position,
        antenna_std=std[LEVER_ARM],
        time_offset=settings.imu.time_offset + float(state[TIME_OFFSET]),
        time_offset_std=float(std[TIME_OFFSET]),
    )
