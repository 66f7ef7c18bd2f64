"""The geometric filter as an estimator: blocks in, an estimate per frame out."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.anchoring import Anchoring
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import (
    Block,
    cut_blocks,
    frame_period,
    keys_by_block,
    path_rows,
)
from isac_imu_fusion.estimation.geometric.inertial import Integrator
from isac_imu_fusion.estimation.geometric.readout import Readout
from isac_imu_fusion.estimation.geometric.reporting import LiveReporter, SmoothingReporter
from isac_imu_fusion.estimation.geometric.retraction import retract
from isac_imu_fusion.estimation.geometric.step import advance
from isac_imu_fusion.estimation.geometric.sway import SwayMeter
from isac_imu_fusion.estimation.geometric.tracks import Tracks, label_key
from isac_imu_fusion.estimation.interface import BodyImu, Fix

_BLIND_YAW_RATE_STD = 1.0  # rad/s
_BLIND_ACCEL_STD = 4.0  # m/s^2
_MONITORED = {
    "phase_outliers": at.PHASE_OUTLIERS,
    "aod_outliers": at.AOD_OUTLIERS,
    "cycle_slips": at.CYCLE_SLIPS,
    "gated_innovations": at.REJECTED,
}


class GeometricFilter:
    """See `estimation.interface.Estimator`. Without a fix, it starts from the scatterers."""

    def __init__(self, settings: Settings, fix: Fix | None, smooth: bool = False) -> None:
        self._settings = settings
        self._belief = Belief(settings, fix, smooth=smooth)
        self._tracks = Tracks(settings, self._belief)
        self._anchoring = Anchoring(self._belief, self._tracks)
        self._gyro = Integrator(settings.imu.gyro_noise_density, _BLIND_YAW_RATE_STD)
        self._accelerometer = Integrator(settings.imu.accel_noise_density, _BLIND_ACCEL_STD)
        self._sway_meter, self._sway = SwayMeter(settings.imu), Integrator(0.0, 0.0)
        self._readout = Readout(self._gyro, self._accelerometer)
        self._advance, self._retract = compiled(advance), compiled(retract)
        self._smooth = smooth
        self._reporter: LiveReporter | None = None
        self._block_ns = to_ns(settings.geometric.block)
        self._origin_ns = 0  # of the first frame
        self._time_ns = 0  # of the state
        self._pending: list[Frames] = []  # not yet in an update

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        stamps, valid = samples.stamp_ns, samples.gyro_valid
        self._gyro.add(stamps[valid], samples.gyro[valid, 2], samples.gyro_variance[valid])
        sway = self._sway_meter.measure(stamps[valid], samples.gyro[valid])
        self._sway.add(stamps[valid], sway, np.zeros(len(sway)))
        valid = samples.accel_valid
        variance = samples.accel_variance[valid]
        self._accelerometer.add(stamps[valid], samples.accel[valid, 0], variance)

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames. Unless smoothing, their estimates come at once."""
        if not len(frames):
            return Estimates.of([])
        reporter = self._reporter or self._start(int(frames.stamp_ns[0]))
        self._readout.expect(frames)
        waiting = Frames.concatenate([*self._pending, frames])
        blocks = cut_blocks(waiting.stamp_ns, self._origin_ns, self._time_ns, self._block_ns)
        used = blocks[-1].stop if blocks else 0
        if blocks:
            self._run(waiting[:used], blocks, reporter)
        reporter.reach(len(waiting))
        reporter.consumed(used)
        self._pending = [waiting[used:]] if used < len(waiting) else []
        estimates = self._readout.take()
        if len(estimates):
            needed_ns = min(int(estimates.stamp_ns[-1]), self._time_ns)
            for integrator in (self._gyro, self._accelerometer, self._sway):
                integrator.drop_before(needed_ns)
        return estimates

    def finish(self) -> Estimates:
        """Give what the smoother still holds."""
        if self._reporter is not None:
            self._reporter.finish(sum(map(len, self._pending)))
            self._pending = []
        return self._readout.take()

    def counts(self) -> dict[str, int]:
        """Rejections and recoveries so far."""
        monitored = {name: int(self._belief.monitor[i]) for name, i in _MONITORED.items()}
        return {name: n for name, n in {**monitored, **self._tracks.counts}.items() if n}

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        return {path_id: track.kind for path_id, track in self._tracks.by_id.items()}

    def waiting_for(self) -> str:
        """What a cold start lacks."""
        if self._belief.has_motion:
            return ""
        return (
            "two static paths (three if unlabelled) with AoDs in different directions, for a "
            "cold start; or set initial.speed and initial.heading, or boot.rx_bearing"
        )

    def _start(self, stamp_ns: int) -> LiveReporter:
        parts = self._belief, self._tracks, self._readout, stamp_ns
        lag_ns = to_ns(self._settings.geometric.smoothing_lag)
        self._reporter = SmoothingReporter(*parts, lag_ns) if self._smooth else LiveReporter(*parts)
        self._origin_ns = self._time_ns = stamp_ns
        return self._reporter

    def _run(self, frames: Frames, blocks: list[Block], reporter: LiveReporter) -> None:
        edges = np.array([(block.start_ns, block.end_ns) for block in blocks]).T
        steps = np.empty((len(blocks), at.STEP_SIZE))
        steps[:, at.STEP_TIME] = (edges[1] - edges[0]) * 1e-9
        turn, speed = self._gyro.between(*edges), self._accelerometer.between(*edges)
        steps[:, at.STEP_TURN], steps[:, at.STEP_TURN_VARIANCE] = turn[:2]
        steps[:, at.STEP_SPEED], steps[:, at.STEP_SPEED_VARIANCE] = speed[:2]
        steps[:, at.STEP_SWAY] = self._sway.between(*edges)[0]
        end_ns = np.repeat(edges[1], [block.stop - block.first for block in blocks])
        ids, labels, paths = path_rows(frames, end_ns, self._settings.radio.los_phase_std)
        keys = keys_by_block(label_key(ids, labels.astype(np.int64)), frames, blocks)

        tracks = self._tracks
        for block, step, present in zip(blocks, steps, keys, strict=True):
            if block.stop - block.first > 1:
                tracks.frame_period = frame_period(frames.stamp_ns[block.first : block.stop])
            rows = slice(frames.offsets[block.first], frames.offsets[block.stop])
            if not tracks.label_keys.issuperset(present):
                tracks.admit(ids[rows], labels[rows], paths[rows])
            self._step(block, step, ids[rows], paths[rows], reporter)

    def _step(
        self, block: Block, step: Floats, ids: Ints, paths: Floats, reporter: LiveReporter
    ) -> None:
        belief = self._belief
        prior = np.empty((len(belief.state), len(belief.state) if self._smooth else 0))
        correction = self._advance(
            belief.state, belief.covariance, belief.transition, belief.slot_ids, belief.table,
            belief.model, belief.monitor, step, ids, paths, prior,
        )  # fmt: skip
        reporter.updated(block, prior, correction)
        self._retract(
            belief.state, belief.covariance, belief.transition, belief.table, belief.model,
            correction,
        )  # fmt: skip
        dt, self._time_ns = (block.end_ns - block.start_ns) * 1e-9, block.end_ns
        self._tracks.review(dt)
        self._anchoring.review(dt)
        reporter.settled(block.end_ns)
