"""The geometric filter as an estimator: blocks in, an estimate per frame out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import readout, retraction, step, tuning
from isac_imu_fusion.estimation.geometric.anchoring import Anchoring
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import Block, cut_blocks, path_rows
from isac_imu_fusion.estimation.geometric.inertial import Integrator
from isac_imu_fusion.estimation.geometric.smoother import Smoother
from isac_imu_fusion.estimation.geometric.tracks import Tracks, mean_direction
from isac_imu_fusion.estimation.interface import BodyImu, Fix

_BLIND_YAW_RATE_STD = 1.0  # rad/s
_BLIND_ACCEL_STD = 4.0  # m/s^2
_MONITORED = {
    "phase_outliers": at.PHASE_OUTLIERS,
    "aod_outliers": at.AOD_OUTLIERS,
    "cycle_slips": at.CYCLE_SLIPS,
    "gated_innovations": at.REJECTED,
}


@dataclass(frozen=True, eq=False)
class _Held:
    """What it takes to read out a block once it is smoothed."""

    stamp_ns: int
    frames: int
    prior_state: Floats
    table: Floats
    model: Floats
    monitor: Floats
    targets: tuple[list[int], Ints]
    frame_period: float
    increments: Floats


class GeometricFilter:
    """See `estimation.interface.Estimator`. Without a fix, it starts from the scatterers."""

    def __init__(self, settings: Settings, fix: Fix | None, smooth: bool = False) -> None:
        self._settings = settings
        self._belief = Belief(settings, fix, smooth=smooth)
        self._tracks = Tracks(settings, self._belief)
        self._anchoring = Anchoring(self._belief, self._tracks)
        self._gyro = Integrator(settings.imu.gyro_noise_density, _BLIND_YAW_RATE_STD)
        self._accelerometer = Integrator(settings.imu.accel_noise_density, _BLIND_ACCEL_STD)
        self._readout = readout.Readout(self._gyro, self._accelerometer)
        lag_ns = to_ns(settings.geometric.smoothing_lag)
        self._smoother: Smoother[_Held] | None = Smoother(lag_ns) if smooth else None
        self._advance, self._retract = compiled(step.advance), compiled(retraction.retract)
        self._snapshot = compiled(readout.snapshot)
        self._time_ns: int | None = None
        self._frame_period = np.nan
        self._pending: list[Frames] = []  # not yet in an update
        self._unread: list[Frames] = []  # not yet smoothed
        self._labels: set[int] = set()
        self._take_snapshot()

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        stamps, valid = samples.stamp_ns, samples.gyro_valid
        self._gyro.add(stamps[valid], samples.gyro[valid, 2], samples.gyro_variance[valid])
        valid = samples.accel_valid
        variance = samples.accel_variance[valid]
        self._accelerometer.add(stamps[valid], samples.accel[valid, 0], variance)

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames. Unless smoothing, their estimates come at once."""
        if not len(frames):
            return Estimates.of([])
        if self._time_ns is None:
            self._time_ns = int(frames.stamp_ns[0])
        waiting = Frames.concatenate([*self._pending, frames])
        blocks = cut_blocks(waiting.stamp_ns, self._time_ns, to_ns(self._settings.geometric.block))
        self._unread.append(frames)
        self._served = len(waiting) - len(frames)
        self._pending = [waiting[blocks[-1].stop :] if blocks else waiting]
        if blocks:
            self._run(waiting[: blocks[-1].stop], blocks)
        if self._smoother is None:
            self._serve(len(waiting))
        return self._read()

    def finish(self) -> Estimates:
        """Give what the smoother still holds."""
        if self._smoother is not None and self._pending:
            self._release(everything=True)
            self._served = 0
            self._serve(len(self._pending.pop()))
        return self._read()

    def counts(self) -> dict[str, int]:
        """Rejections and recoveries so far."""
        monitored = {name: int(self._belief.monitor[at]) for name, at in _MONITORED.items()}
        return {name: n for name, n in {**monitored, **self._tracks.counts}.items() if n}

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        return {path_id: track.kind for path_id, track in self._tracks.by_id.items()}

    def waiting_for(self) -> str:
        """What a cold start lacks."""
        if self._belief.has_motion:
            return ""
        return (
            "a cold start needs two static paths (three if unlabelled) with AoDs in different "
            "directions; or set initial.speed and initial.heading, or boot.rx_bearing"
        )

    def _run(self, frames: Frames, blocks: list[Block]) -> None:
        edges = np.array([(block.start_ns, block.end_ns) for block in blocks]).T
        steps = np.empty((len(blocks), at.STEP_SIZE))
        steps[:, at.STEP_TIME] = (edges[1] - edges[0]) * 1e-9
        turn, speed = self._gyro.between(*edges), self._accelerometer.between(*edges)
        steps[:, at.STEP_TURN], steps[:, at.STEP_TURN_VARIANCE] = turn[:2]
        steps[:, at.STEP_SPEED], steps[:, at.STEP_SPEED_VARIANCE] = speed[:2]
        end_ns = np.repeat(edges[1], [block.stop - block.first for block in blocks])
        ids, labels, paths = path_rows(frames, end_ns, self._settings.radio.los_phase_std)
        keys = (ids << 2 | labels).tolist()
        offsets, gaps = frames.offsets.tolist(), (np.diff(frames.stamp_ns) * 1e-9).tolist()

        for block, increments in zip(blocks, steps, strict=True):
            if self._smoother is None:
                self._serve(block.known_from)
            if block.stop - block.first > 1:
                own = gaps[block.first : block.stop - 1]
                self._frame_period = max(min(own), 0.5 * sum(own) / len(own))
            rows = slice(offsets[block.first], offsets[block.stop])
            if not self._labels.issuperset(keys[rows]):
                self._admit(ids[rows], labels[rows], paths[rows])
            self._step(block, increments, ids[rows], paths[rows])

    def _admit(self, ids: Ints, labels: Bytes, paths: Floats) -> None:
        belief = self._belief
        if belief.model[at.AOD_FROM_BODY] and not belief.has_motion and not self._tracks.by_id:
            aods = paths[(ids == step.LOS_ID) & np.isfinite(paths[:, at.ROW_AOD]), at.ROW_AOD]
            if not len(aods):
                return
            belief.seed(at.YAW, -mean_direction(aods), 1.0)
        self._tracks.admit(ids, labels, paths)

    def _step(self, block: Block, increments: Floats, ids: Ints, paths: Floats) -> None:
        belief, tracks = self._belief, self._tracks
        prior = np.empty((len(belief.state), 0 if self._smoother is None else len(belief.state)))
        correction = self._advance(
            belief.state, belief.covariance, belief.transition, belief.slot_ids, belief.table,
            belief.model, belief.monitor, increments, ids, paths, prior,
        )  # fmt: skip
        self._time_ns = block.end_ns
        if self._smoother is not None:
            self._hold(self._smoother, block, increments, prior, correction)
        if tuning.RETRACT: self._retract(
            belief.state, belief.covariance, belief.transition, belief.table, belief.model,
            increments, correction,
        )  # fmt: skip
        dt = float(increments[at.STEP_TIME])
        tracks.review(dt, self._frame_period)
        self._anchoring.review(dt, self._frame_period)
        self._labels = {path_id << 2 | track.label for path_id, track in tracks.by_id.items()}
        self._labels.add(step.LOS_ID << 2 | PathKind.LOS)
        self._take_snapshot()

    def _targets(self) -> tuple[list[int], Ints]:
        by_id = self._tracks.by_id
        ids = sorted(path_id for path_id, track in by_id.items() if track.kind == PathKind.TARGET)
        return ids, np.array([by_id[path_id].slot for path_id in ids], np.int64)

    def _take_snapshot(self) -> None:
        belief = self._belief
        self._target_ids, slots = self._targets()
        self._latest = self._snapshot(
            belief.state, belief.covariance, belief.model, belief.monitor, slots,
            self._frame_period, self._tracks.max_doppler,
        )  # fmt: skip

    def _serve(self, stop: int) -> None:
        """Let the latest snapshot serve the waiting frames before index `stop`."""
        assert self._time_ns is not None
        if stop > self._served:
            self._readout.add(self._time_ns, self._latest, self._target_ids, stop - self._served)
            self._served = stop

    def _hold(self, smoother: Smoother[_Held], block: Block, increments: Floats, prior: Floats, correction: Floats) -> None:
        belief = self._belief
        held = _Held(
            block.end_ns, block.stop - block.first, belief.state - correction, belief.table.copy(),
            belief.model.copy(), belief.monitor.copy(), self._targets(), self._frame_period, increments,
        )  # fmt: skip
        smoother.add(
            block.end_ns, held, belief.transition, prior, correction, belief.covariance.copy()
        )
        belief.transition = np.eye(len(prior))
        self._release(everything=False)

    def _release(self, *, everything: bool) -> None:
        assert self._smoother is not None
        for held, correction, covariance in self._smoother.release(everything=everything):
            state, (ids, slots) = held.prior_state + correction, held.targets
            self._retract(
                state, covariance, np.empty((len(state), 0)), held.table, held.model, held.increments, correction
            )
            rows = self._snapshot(
                state, covariance, held.model, held.monitor, slots, held.frame_period,
                self._tracks.max_doppler,
            )  # fmt: skip
            self._readout.add(held.stamp_ns, rows, ids, held.frames)

    def _read(self) -> Estimates:
        count = sum(served[1] for served in self._readout._served)
        if not count:
            return Estimates.of([])
        unread = Frames.concatenate(self._unread)
        frames, rest = unread[:count], unread[count:]
        self._unread = [rest] if len(rest) else []
        static = frames.kind == PathKind.STATIC
        estimates = self._readout.take(frames, np.bincount(frames.frame_index[static], minlength=count))
        oldest = min(int(frames.stamp_ns[-1]), self._time_ns)
        self._gyro.drop_before(oldest)
        self._accelerometer.drop_before(oldest)
        return estimates
