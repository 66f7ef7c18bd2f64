"""From the state at a block's edge to an estimate at every frame."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.geometry import slack_variance, track_start
from isac_imu_fusion.estimation.geometric.inertial import Integrator

# Columns of a snapshot, which has a row for each reported target, or one if there is none.
(
    _FORWARD, _LATERAL, _YAW, _YAW_DRIFT, _GYRO_BIAS, _ACCEL_BIAS, _SPEED_VARIANCE,
    _HEADING_VARIANCE, _GYRO_BIAS_VARIANCE, _STATUS, _NIS, _HALF_RATE,
    _DOPPLER, _DOPPLER_RATE, _DOPPLER_VARIANCE, _CROSS_VARIANCE, _RATE_VARIANCE, _AMBIGUOUS, _SIZE,
) = range(19)  # fmt: skip

_INITIALISING, _ANCHORED, _COASTING = (float(status) for status in Status)
_ANCHOR_TIME = 0.03  # s
_UNIFORM_VARIANCE = math.pi**2 / 3.0


@kernel
def snapshot(
    state: Floats,
    covariance: Floats,
    model: Floats,
    monitor: Floats,
    slots: Ints,
    frame_period: float,
    max_doppler: float,
) -> Floats:
    """What the estimates near this instant need, for the targets in the given slots."""
    rows = np.full((max(len(slots), 1), _SIZE), np.nan)
    rows[:, _STATUS], rows[:, _AMBIGUOUS] = _INITIALISING, 0.0
    rows[:, _HALF_RATE] = 0.5 / frame_period
    if not model[at.MOVING]:
        return rows
    forward, lateral, yaw = state[at.FORWARD], state[at.LATERAL], state[at.YAW]
    along, across = covariance[at.FORWARD, at.FORWARD], covariance[at.LATERAL, at.LATERAL]
    both = covariance[at.FORWARD, at.LATERAL]
    slip = math.atan2(lateral, forward)
    cos, sin = math.cos(slip), math.sin(slip)
    speed_variance = cos * cos * along + 2.0 * cos * sin * both + sin * sin * across
    speed = max(math.hypot(forward, lateral), 1e-9)
    heading_variance = (
        covariance[at.YAW, at.YAW]
        + 2.0 * (cos * covariance[at.YAW, at.LATERAL] - sin * covariance[at.YAW, at.FORWARD]) / speed
        + (along + across - speed_variance) / speed**2
        + _UNIFORM_VARIANCE * math.exp(-0.5 * speed**2 / (speed_variance + 1e-18))  # may be reversed
    )
    los_turn = -state[at.RX_NEARNESS] * (forward * math.sin(yaw) + lateral * math.cos(yaw))
    rows[:, _FORWARD], rows[:, _LATERAL], rows[:, _YAW] = forward, lateral, yaw
    rows[:, _YAW_DRIFT] = -state[at.GYRO_BIAS] - los_turn
    rows[:, _GYRO_BIAS], rows[:, _ACCEL_BIAS] = state[at.GYRO_BIAS], state[at.ACCEL_BIAS]
    rows[:, _SPEED_VARIANCE] = speed_variance
    rows[:, _HEADING_VARIANCE] = min(heading_variance, _UNIFORM_VARIANCE)
    rows[:, _GYRO_BIAS_VARIANCE] = covariance[at.GYRO_BIAS, at.GYRO_BIAS]
    rows[:, _STATUS] = _ANCHORED if monitor[at.SINCE_ANCHOR] < _ANCHOR_TIME else _COASTING
    rows[:, _NIS] = monitor[at.NIS]
    for index in range(len(slots)):
        row, track = rows[index], track_start(slots[index])
        doppler, rate = track + at.DOPPLER, track + at.DOPPLER_RATE
        slack = slack_variance(state, covariance, track, model[at.WAVELENGTH])
        row[_DOPPLER], row[_DOPPLER_RATE] = state[doppler], state[rate]
        row[_DOPPLER_VARIANCE] = covariance[doppler, doppler] + slack
        row[_CROSS_VARIANCE], row[_RATE_VARIANCE] = covariance[doppler, rate], covariance[rate, rate]
        row[_AMBIGUOUS] = 1.0 / frame_period - abs(state[doppler]) < max_doppler
        if covariance[doppler, doppler] > 0.25 * max_doppler**2:
            row[_STATUS] = _INITIALISING
    return rows


class Readout:
    """Gathers snapshots, each with the frames that it serves, and expands them to estimates."""

    def __init__(self, gyro: Integrator, accelerometer: Integrator) -> None:
        self._gyro, self._accelerometer = gyro, accelerometer
        self._served: list[tuple[int, int, Floats, list[int]]] = []

    def add(self, stamp_ns: int, rows: Floats, target_ids: list[int], frames: int) -> None:
        """Let a snapshot serve the next so many frames."""
        if frames:
            self._served.append((stamp_ns, frames, rows, target_ids or [NO_TARGET]))

    def take(self, frames: Frames, scatterers: Ints) -> Estimates:
        """The estimates of the frames served so far, given each one's number of static paths."""
        if not self._served:
            return Estimates.of([])
        stamps, served, snapshots, id_lists = zip(*self._served, strict=True)
        self._served = []
        ids = np.array([path_id for ids in id_lists for path_id in ids], np.int64)
        sizes = np.array([len(ids) for ids in id_lists])
        owner = np.repeat(np.arange(len(served)), served)
        per_frame = sizes[owner]
        frame = np.repeat(np.arange(len(owner)), per_frame)
        first_row = (np.cumsum(sizes) - sizes)[owner] - (np.cumsum(per_frame) - per_frame)
        row = first_row[frame] + np.arange(len(frame))
        frame, row, target_id, tracked = _with_untracked(frames, frame, row, ids[row])

        value = np.concatenate(snapshots).T[:, row]
        value[_DOPPLER, ~tracked], value[_STATUS, ~tracked] = np.nan, _INITIALISING
        value[_DOPPLER_VARIANCE, ~tracked] = np.nan
        start_ns, stamp_ns = np.array(stamps)[owner][frame], frames.stamp_ns[frame]
        dt = (stamp_ns - start_ns) * 1e-9
        turn, turn_variance, rate, rate_variance = self._gyro.between(start_ns, stamp_ns)
        gain, gain_variance, _, _ = self._accelerometer.between(start_ns, stamp_ns)
        forward = value[_FORWARD] + gain - value[_ACCEL_BIAS] * dt
        yaw = value[_YAW] + turn + value[_YAW_DRIFT] * dt
        doppler_variance = value[_DOPPLER_VARIANCE] + dt * (
            2.0 * value[_CROSS_VARIANCE] + dt * value[_RATE_VARIANCE]
        )
        return Estimates(
            stamp_ns=stamp_ns,
            target_id=target_id,
            doppler=value[_DOPPLER] + value[_DOPPLER_RATE] * dt,
            doppler_std=np.sqrt(doppler_variance),
            speed=np.hypot(forward, value[_LATERAL]),
            speed_std=np.sqrt(value[_SPEED_VARIANCE] + gain_variance),
            heading=wrap(yaw + np.arctan2(value[_LATERAL], forward)),
            heading_std=np.sqrt(value[_HEADING_VARIANCE] + turn_variance),
            status=value[_STATUS].astype(np.uint8),
            ambiguous=value[_AMBIGUOUS] > 0.0,
            unambiguous_doppler=value[_HALF_RATE],
            scatterers=scatterers[frame],
            forward_velocity=forward,
            lateral_velocity=value[_LATERAL],
            yaw_rate=rate - value[_GYRO_BIAS],
            yaw_rate_std=np.sqrt(rate_variance + value[_GYRO_BIAS_VARIANCE]),
            gyro_bias=value[_GYRO_BIAS],
            accel_bias=value[_ACCEL_BIAS],
            nis=value[_NIS],
        )


def _with_untracked(
    frames: Frames, frame: Ints, row: Ints, target_id: Ints
) -> tuple[Ints, Ints, Ints, Bools]:
    """Add output rows for targets that are in a frame but not yet in its snapshot."""
    labelled = frames.kind == PathKind.TARGET
    seen_frame, seen_id = frames.frame_index[labelled], frames.path_id[labelled]
    missing = np.zeros(len(seen_id), bool)
    for path_id in np.unique(seen_id):
        reported = np.zeros(len(frames), bool)
        reported[frame[target_id == path_id]] = True
        missing |= (seen_id == path_id) & ~reported[seen_frame]
    tracked = np.ones(len(frame), bool)
    if not missing.any():
        return frame, row, target_id, tracked
    new_frame = seen_frame[missing]
    kept = (target_id != NO_TARGET) | ~np.isin(frame, new_frame)
    row = np.concatenate((row[kept], row[frame.searchsorted(new_frame)]))
    frame = np.concatenate((frame[kept], new_frame))
    target_id = np.concatenate((target_id[kept], seen_id[missing]))
    tracked = np.arange(len(frame)) < kept.sum()
    order = np.lexsort((target_id, frame))
    return frame[order], row[order], target_id[order], tracked[order]
