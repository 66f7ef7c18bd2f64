"""From the state at a block's edge to an estimate at every frame."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.estimation.geometric import snapshot as column
from isac_imu_fusion.estimation.geometric.inertial import Integrator
from isac_imu_fusion.estimation.geometric.tracks import Targets


class Readout:
    """Gathers snapshots, each with the frames that it serves, and expands them to estimates."""

    def __init__(self, gyro: Integrator, accelerometer: Integrator) -> None:
        self._gyro, self._accelerometer = gyro, accelerometer
        self._served: list[tuple[int, Floats, Targets, int]] = []
        self._unread: list[Frames] = []

    def expect(self, frames: Frames) -> None:
        """Queue frames to be served."""
        self._unread.append(frames)

    def serve(self, stamp_ns: int, rows: Floats, targets: Targets, frames: int) -> None:
        """Let a snapshot serve the next so many frames."""
        if frames:
            self._served.append((stamp_ns, rows, targets, frames))

    def take(self) -> Estimates:
        """The estimates of the frames served since the last call."""
        if not self._served:
            return Estimates.of([])
        stamps, snapshots, targets, served = zip(*self._served, strict=True)
        unread, count = Frames.concatenate(self._unread), sum(served)
        frames, self._served = unread[:count], []
        self._unread = [unread[count:]] if count < len(unread) else []

        ids = np.array([i for some in targets for i in some.ids or [NO_TARGET]], np.int64)
        ambiguous = np.array([flag for some in targets for flag in some.ambiguous or [False]])
        sizes = np.array([len(rows) for rows in snapshots])
        owner = np.repeat(np.arange(len(served)), served)
        per_frame = sizes[owner]
        frame = np.repeat(np.arange(len(owner)), per_frame)
        first_row = (np.cumsum(sizes) - sizes)[owner] - (np.cumsum(per_frame) - per_frame)
        row = first_row[frame] + np.arange(len(frame))
        frame, row, target_id, tracked = _with_untracked(frames, frame, row, ids[row])

        value = np.concatenate(snapshots).T.copy().take(row, axis=1)
        untracked = np.flatnonzero(~tracked)
        value[column.DOPPLER, untracked] = value[column.DOPPLER_VARIANCE, untracked] = np.nan
        value[column.STATUS, untracked] = Status.INITIALISING
        start_ns, stamp_ns, start_of = np.array(stamps), frames.stamp_ns[frame], owner[frame]
        dt = (stamp_ns - start_ns[start_of]) * 1e-9
        turn, turn_variance, rate, rate_variance = self._gyro.between(start_ns, stamp_ns, start_of)
        gain, gain_variance, _, _ = self._accelerometer.between(start_ns, stamp_ns, start_of)
        forward = value[column.FORWARD] + gain - value[column.ACCEL_BIAS] * dt
        yaw = value[column.YAW] + turn + value[column.YAW_DRIFT] * dt
        doppler_variance = value[column.DOPPLER_VARIANCE] + dt * (
            2.0 * value[column.CROSS_VARIANCE] + dt * value[column.RATE_VARIANCE]
        )
        return Estimates(
            stamp_ns=stamp_ns,
            target_id=target_id,
            doppler=value[column.DOPPLER] + value[column.DOPPLER_RATE] * dt,
            doppler_std=np.sqrt(doppler_variance),
            speed=np.sqrt(forward**2 + value[column.LATERAL] ** 2),
            speed_std=np.sqrt(value[column.SPEED_VARIANCE] + gain_variance),
            heading=wrap(yaw + np.arctan2(value[column.LATERAL], forward)),
            heading_std=np.sqrt(value[column.HEADING_VARIANCE] + turn_variance),
            status=value[column.STATUS].astype(np.uint8),
            ambiguous=ambiguous[row] & tracked,
            unambiguous_doppler=value[column.HALF_RATE],
            scatterers=_count_static(frames, targets, owner)[frame],
            forward_velocity=forward,
            lateral_velocity=value[column.LATERAL],
            yaw_rate=rate - value[column.GYRO_BIAS],
            yaw_rate_std=np.sqrt(rate_variance + value[column.GYRO_BIAS_VARIANCE]),
            gyro_bias=value[column.GYRO_BIAS],
            accel_bias=value[column.ACCEL_BIAS],
            nis=value[column.NIS],
        )


def _with_untracked(
    frames: Frames, frame: Ints, row: Ints, target_id: Ints
) -> tuple[Ints, Ints, Ints, Bools]:
    """Add output rows for targets that are in a frame but not yet in its snapshot."""
    labelled = np.flatnonzero(frames.kind == PathKind.TARGET)
    seen_frame, seen_id = frames.frame_index[labelled], frames.path_id[labelled]
    tracked = np.ones(len(frame), bool)
    if np.array_equal(seen_frame, frame) and np.array_equal(seen_id, target_id):
        return frame, row, target_id, tracked
    missing = np.zeros(len(seen_id), bool)
    for path_id in np.unique(seen_id):
        reported = np.zeros(len(frames), bool)
        reported[frame[target_id == path_id]] = True
        missing |= (seen_id == path_id) & ~reported[seen_frame]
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


def _count_static(frames: Frames, targets: tuple[Targets, ...], owner: Ints) -> Ints:
    """Each frame's paths that are labelled static, or were classed so by its snapshot."""
    frame, static = frames.frame_index, frames.kind == PathKind.STATIC
    for path_id in {path_id for some in targets for path_id in some.classed_static}:
        classed = np.array([path_id in some.classed_static for some in targets])
        static |= (frames.path_id == path_id) & classed[owner[frame]]
    return np.bincount(frame.compress(static), minlength=len(frames))
