"""The posterior Cramer-Rao bound on a target's Doppler, along the true trajectory.

It is the covariance recursion of the geometric model with every Jacobian taken at the true state,
scatterers known to be static, and the learnt noises falling to their floors: no estimator has a
smaller mean square error on scenes drawn from that model's priors and process noise. One that is
told more, such as that the target never turns, can do better.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import cut_blocks, path_rows
from isac_imu_fusion.estimation.geometric.geometry import track_start
from isac_imu_fusion.estimation.geometric.step import advance
from isac_imu_fusion.estimation.geometric.tracks import max_doppler
from isac_imu_fusion.estimation.interface import Fix


def doppler_bound(settings: Settings, frames: Frames, truth: Truth) -> Floats:
    """The least standard deviation, in Hz, of the first target's Doppler at each frame.

    `truth` has a row per frame, and the start is as uncertain as `settings.initial` says.
    """
    ids = np.concatenate((truth.target_id, truth.scatterer_id), axis=1)
    if not np.array_equal(truth.stamp_ns, frames.stamp_ns) or (ids != ids[0]).any():
        raise InputError("the bound needs the truth at every frame, and paths that keep their ids")
    states = _true_states(truth, settings.radio.wavelength)
    initial, imu = settings.initial, settings.imu
    belief = Belief(settings, Fix(0.0, initial.speed_std, 0.0, initial.heading_std))
    for column, path_id in enumerate(ids[0]):
        slot = belief.open_track(int(path_id), 0.0, max_doppler(settings))
        if column >= truth.target_id.shape[1]:
            belief.table[slot, at.MODE] = at.ANCHORED
            for own_motion in (at.DOPPLER, at.DOPPLER_RATE, at.SWEEP, at.SWEEP_RATE):
                belief.seed(track_start(slot) + own_motion, 0.0, 0.0)

    exact = _without_noise(frames, ids[0], states, settings.radio.aod_reference == "body")
    stamps, yaw = frames.stamp_ns, np.unwrap(truth.tx_yaw)
    doppler = track_start(0) + at.DOPPLER
    bound, start, step = np.full(len(frames), np.inf), 0, np.zeros(at.STEP_SIZE)
    for block in cut_blocks(
        stamps, int(stamps[0]), int(stamps[0]), to_ns(settings.geometric.block)
    ):
        if block.stop == block.first:
            continue
        end = block.stop - 1
        dt = step[at.STEP_TIME] = (stamps[end] - stamps[start]) * 1e-9
        step[at.STEP_TURN] = yaw[end] - yaw[start]
        step[at.STEP_SPEED] = truth.forward_velocity[end] - truth.forward_velocity[start]
        step[at.STEP_TURN_VARIANCE] = imu.gyro_noise_density**2 * dt
        step[at.STEP_SPEED_VARIANCE] = imu.accel_noise_density**2 * dt
        own = exact[block.first : block.stop]
        path_ids, _, rows = path_rows(own, own.stamp_ns[-1:], settings.radio.los_phase_std)
        compiled(advance)(
            states[start].copy(), belief.covariance, belief.transition, belief.slot_ids,
            belief.table, belief.model, belief.monitor, step, path_ids, rows, belief.transition,
        )  # fmt: skip
        bound[end:], start = np.sqrt(belief.variance(doppler)), end
    return bound


def _true_states(truth: Truth, wavelength: float) -> Floats:
    """The state vector at every frame, with perfect IMU readings and so no biases."""
    time = (truth.stamp_ns - truth.stamp_ns[0]) * 1e-9
    tx, rx = _complex(truth.tx_position), _complex(truth.rx_position)
    points = _complex(np.concatenate((truth.target_position, truth.scatterer_position), axis=1))
    states = np.zeros((len(truth), track_start(points.shape[1])))
    states[:, at.FORWARD] = truth.forward_velocity
    states[:, at.YAW] = wrap(truth.tx_yaw - np.angle(rx - tx))
    states[:, at.RX_NEARNESS] = 1.0 / np.abs(rx - tx)
    for slot, point in enumerate(points.T):
        track, leg = states[:, track_start(slot) : track_start(slot + 1)], point - tx
        detour = np.abs(leg) + np.abs(rx - point) - np.abs(rx - tx)
        track[:, at.AOD] = np.angle(leg / (rx - tx))
        track[:, at.NEARNESS] = 1.0 / np.abs(leg)
        track[:, at.PHASE] = wrap(-TAU * detour / wavelength)
        if slot < truth.target_id.shape[1]:
            track[:, at.SWEEP] = (_complex(truth.target_velocity[:, slot]) / leg).imag
            track[:, at.SWEEP_RATE] = np.gradient(track[:, at.SWEEP], time)
            track[:, at.DOPPLER] = truth.doppler[:, slot]
            track[:, at.DOPPLER_RATE] = np.gradient(truth.doppler[:, slot], time)
    return states


def _without_noise(frames: Frames, ids: Ints, states: Floats, from_body: bool) -> Frames:
    """The same visible paths, with the phases and AoDs that the true states give."""
    frame, reflected = frames.frame_index, frames.kind != PathKind.LOS
    track = at.MOTION_SIZE + at.TRACK_SIZE * (frames.path_id[:, None] == ids).argmax(axis=1)
    aod = states[frame, track + at.AOD] * reflected - states[frame, at.YAW] * from_body
    return replace(
        frames,
        phase=states[frame, track + at.PHASE] * reflected,
        aod=np.where(np.isnan(frames.aod), np.nan, aod),
    )


def _complex(pairs: Floats) -> Complexes:
    points: Complexes = pairs[..., 0] + 1j * pairs[..., 1]
    return points
