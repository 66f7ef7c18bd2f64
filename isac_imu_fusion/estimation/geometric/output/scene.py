"""The belief as a map with the RX at its origin, and the calibration as settings."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.scene_estimate import Calibration, PathPoints, SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.measurements.delays import excess_length
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.output import location
from isac_imu_fusion.estimation.geometric.output.readout import Instant
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.estimation.geometric.states import antenna
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ATTITUDE,
    BORESIGHT,
    DIRECTION,
    INVERSE_RANGE,
    LENGTH_RATE,
    LEVER_ARM,
    LOS,
    MAP_YAW,
    TIME_OFFSET,
)


def scene_at(instant: Instant, settings: Settings) -> SceneEstimate:
    """The map at one instant. Each path is still an object of its own."""
    state, covariance = instant.mixed()
    instant, los = instant._replace(state=state, covariance=covariance), instant.tracks[LOS]["at"]
    to_map = rotation(np.array([0.0, 0.0, -state[MAP_YAW]]))
    reach = 1.0 / max(state[los + INVERSE_RANGE], tuning.MIN_INVERSE_RANGE)
    position = -reach * to_map @ location.direction(state, covariance, instant.tracks, LOS)
    by_state = np.zeros((6, len(state)))
    by_state[:3, los + DIRECTION : los + DIRECTION + 3] = -reach * to_map
    by_state[:3, los + INVERSE_RANGE], by_state[3:, ATTITUDE] = -reach * position, to_map
    by_state[[0, 1, 5], MAP_YAW] = position[1], -position[0], -1.0
    attitude = rotation(state[ATTITUDE])
    velocity = antenna.motion(state, attitude, instant.imu, 0.5 * instant.imu.dt).velocity
    return SceneEstimate(
        stamp_ns=instant.stamp_ns,
        position=position,
        orientation=to_map @ attitude,
        pose_covariance=by_state @ covariance @ by_state.T,
        velocity=to_map @ velocity,
        paths=_points(instant, position),
        calibration=_calibration(
            state, np.sqrt(np.abs(np.diag(covariance))), settings, instant.model
        ),
    )


def _points(instant: Instant, position: Floats) -> PathPoints:
    state, tracks, model = instant.state, instant.tracks, instant.model
    slots, locate = range(LOS + 1, len(tracks)), compiled(location.locate)
    located, spread = np.full((len(slots), 6), np.nan), np.full((len(slots), 6, 6), np.nan)
    for row, slot in enumerate(slots):
        if tracks[slot]["directed"]:
            located[row], spread[row] = locate(state, instant.covariance, tracks, slot, model)
    turn = location.los_azimuth(state, tracks[LOS]["at"])[0] - state[MAP_YAW]
    to_map = np.kron(np.eye(2), rotation(np.array([0.0, 0.0, turn])))
    located, spread, own = located @ to_map.T, to_map @ spread @ to_map.T, tracks[LOS + 1 :]
    return PathPoints(
        path_id=own["id"].copy(),
        kind=own["kind"].astype(np.uint8),
        position=position + located[:, :3],
        position_covariance=spread[:, :3, :3],
        velocity=located[:, 3:],
        velocity_covariance=spread[:, 3:, 3:],
        excess_length=np.array([excess_length(state, tracks, slot) for slot in slots]),
        doppler=np.where(own["free"], -state[own["at"] + LENGTH_RATE] / model.wavelength, 0.0),
        amplitude=own["amplitude"].copy(),
        object_id=own["id"].copy(),
    )


def _calibration(state: Floats, std: Floats, settings: Settings, model: Model) -> Calibration:
    mount = rotation(state[BORESIGHT]) @ model.array_mount
    rpy = (
        math.atan2(mount[2, 1], mount[2, 2]),
        math.atan2(-mount[2, 0], math.hypot(mount[2, 1], mount[2, 2])),
        math.atan2(mount[1, 0], mount[0, 0]),
    )
    learnt, doubt = np.zeros((2, *model.harmonics.shape))
    if model.harmonics_at != ABSENT:
        learnt.flat, doubt.flat = (x[model.harmonics_at :][: learnt.size] for x in (state, std))
    return Calibration(
        boresight_rpy=np.array(rpy),
        boresight_std=std[BORESIGHT],
        antenna_xyz=state[LEVER_ARM] + model.imu_position,
        antenna_std=std[LEVER_ARM],
        time_offset=settings.imu.time_offset + float(state[TIME_OFFSET]),
        time_offset_std=float(std[TIME_OFFSET]),
        harmonics=model.harmonics + learnt,
        harmonics_std=doubt,
    )
