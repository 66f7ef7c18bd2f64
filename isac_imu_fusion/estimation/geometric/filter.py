"""The geometric filter as an estimator: frames in, an estimate per frame out."""

from __future__ import annotations

import math
from collections import Counter, deque

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import BodyVelocities, Frames, GnssVelocities, PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.geometric import start, tuning
from isac_imu_fusion.estimation.geometric.imu.inertial import Imu, unstated_walk_scale
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.measurements.aiding import Aiding
from isac_imu_fusion.estimation.geometric.measurements.blocks import (
    Reports,
    Span,
    Waiting,
    earliest_end,
    frame_period,
    mean_report,
    next_block,
)
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.output import snapshot
from isac_imu_fusion.estimation.geometric.output.readout import NO_TARGETS, Instant, Readout, View
from isac_imu_fusion.estimation.geometric.output.smoother import Smoother
from isac_imu_fusion.estimation.geometric.run import Run
from isac_imu_fusion.estimation.geometric.tracking.records import COUNTED, LOS_ID, new_totals
from isac_imu_fusion.estimation.interface import Alarm, BodyImu, Fix

_ALARMS_KEPT = 8


class GeometricFilter:
    """See `estimation.interface.Estimator`. Without a fix, it starts from the scatterers."""

    def __init__(self, settings: Settings, fix: Fix | None, smooth: bool = False) -> None:
        self._settings, self._fix, self._model = settings, fix, Model.of(settings)
        self._imu, self._readout = Imu(settings), Readout()
        self._counts: Counter[str] = Counter()
        self._alarms: deque[Alarm] = deque(maxlen=_ALARMS_KEPT)
        self._totals = new_totals()
        self._totals["walk_scale"] = unstated_walk_scale(settings.imu)
        self._aiding = Aiding(settings, self._model, self._counts)
        blocks = settings.geometric.vehicle_blocks if settings.platform == "vehicle" else 1
        self._block_ns = to_ns(settings.geometric.block)
        self._steady_ns = min(blocks * self._block_ns, tuning.MAX_STEP_NS)
        self._waiting: Waiting | None = None  # the frames that are not yet in an update
        self._run: Run | None = None
        self._smoother = Smoother(to_ns(settings.geometric.smoothing_lag)) if smooth else None
        self._instant: Instant | None = None
        self._view = View(0, snapshot.blank(0, math.nan), NO_TARGETS)
        self._origin_ns = self._time_ns = self._frame_ns = 0  # first frame, state, its last frame
        self._served = 0  # of the waiting frames

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        self._imu.add(samples)

    def add_velocities(self, readings: GnssVelocities | BodyVelocities) -> None:
        """Take the next readings of an aiding sensor."""
        self._aiding.add(readings)

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames. Unless smoothing, their estimates come at once."""
        if not len(frames):
            return self._readout.take()
        with np.errstate(all="ignore"):  # a failure shows in the state
            waiting = self._waiting or self._begin(frames.stamp_ns.item(0))
            waiting.add(frames)
            self._readout.expect(frames)
            if frames.stamp_ns.item(-1) >= self._due_ns():
                stamps, used = waiting.stamps(), 0
                while span := next_block(stamps, used, self._time_ns, self._due_ns()):
                    # A frame is served from the last update that needed no later frame.
                    self._serve_until(span.known_from)
                    first, used = span.first, span.stop
                    self._step(span, stamps[first:used], waiting.reports_of(first, used))
                waiting.drop(used)
                self._served -= used
            self._serve_until(waiting.count)
            return self._readout.take()

    def finish(self) -> Estimates:
        """Give what the smoother still holds."""
        with np.errstate(all="ignore"):
            if self._smoother is not None and self._waiting is not None:
                self._serve_smoothed(self._smoother.release(everything=True))
                left = len(self._waiting.stamps())
                self._readout.serve(self._view, left)
                self._waiting.drop(left)
            return self._readout.take()

    def counts(self) -> dict[str, int]:
        """Rejections and recoveries so far."""
        counted = {name: int(self._totals[0][name]) for name in COUNTED}
        return {name: int(n) for name, n in {**counted, **self._counts}.items() if n}

    def alarms(self) -> list[Alarm]:
        """When and why the integrity check has lately begun again."""
        return list(self._alarms)

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        return {} if self._run is None else self._run.tracks.kinds()

    def scene(self) -> SceneEstimate | None:
        """The map after the latest update, once the motion is known."""
        if self._run is None or self._instant is None or not self._instant.has_motion:
            return None
        return self._run.scene(self._instant)

    def waiting_for(self) -> str:
        """What a cold start lacks."""
        if self._run.belief.has_motion if self._run else self._fix:
            return ""
        return (
            "two static paths (three if unlabelled) with AoDs in different directions, for a "
            "cold start; or set initial.speed and initial.heading, or boot.rx_bearing"
        )

    def _begin(self, stamp_ns: int) -> Waiting:
        """Level the body, and let the fix alone serve the frames before the first update."""
        self._origin_ns = self._time_ns = self._frame_ns = stamp_ns
        imu = self._imu.lead_in(stamp_ns)._replace(dt=tuning.COAST_STEP_NS * 1e-9)
        run = self._first_run(imu, (math.nan, math.nan))
        self._view, self._waiting = (
            self._readout.view(run.instant(stamp_ns, imu)),
            Waiting(stamp_ns),
        )
        return self._waiting

    def _due_ns(self) -> int:
        """Blocks stay short while paths come and go, since each block has room for only so many."""
        steady = self._run is None or self._run.tracks.opened < 2
        longest_ns = self._steady_ns if steady else self._block_ns
        return earliest_end(self._origin_ns, self._time_ns, longest_ns)

    def _first_run(self, imu: ImuStep, los_report: tuple[float, float]) -> Run:
        return self._new_run(
            start.from_fix(self._fix, los_report, imu, self._model, self._totals), imu
        )

    def _new_run(self, begin: start.Start, imu: ImuStep) -> Run:
        belief = start.new_belief(begin, self._settings, self._model, self._totals, imu)
        return Run(self._settings, begin, belief, self._aiding, self._counts)

    def _step(self, span: Span, stamps: Ints, reports: Reports) -> None:
        total, model = self._totals[0], self._model
        self._imu.walks = (
            total["walk_scale"] * model.gyro_walk,
            total["walk_scale"] * model.accel_walk,
        )
        imu = self._imu.step(span.start_ns, span.end_ns)
        if len(stamps):
            total["frame_period"] = frame_period(stamps, self._frame_ns, total["frame_period"])
            self._frame_ns = int(stamps[-1])
        run = self._run = self._run or self._first_run(
            imu, mean_report(reports.rows[reports.ids == LOS_ID])
        )
        step, instant = run.step(span, imu, reports, (span.end_ns - self._origin_ns) * 1e-9)
        self._instant, self._view, self._time_ns = instant, self._readout.view(instant), span.end_ns
        if self._smoother is not None:
            self._smoother.add(step, instant, len(stamps))
            self._serve_smoothed(self._smoother.release())
        if model.vehicle and not start.is_vehicle(model, self._totals):
            self._counts["vehicle_contradictions"] += len(stamps)
        if verdict := run.integrity.check(imu, span.end_ns):
            self._counts["motion_restarts" if verdict.cause else "cold_starts"] += 1
            if verdict.cause:
                self._alarms.append(Alarm(span.end_ns, verdict.cause))
                total["walk_scale"] **= 0.5  # a wrong motion passes for a poor IMU
            self._run = self._new_run(verdict.start, imu)

    def _serve_until(self, frames: int) -> None:
        if self._smoother is None and frames > self._served:
            self._readout.serve(self._view, frames - self._served)
            self._served = frames

    def _serve_smoothed(self, steps: list[tuple[Instant, int]]) -> None:
        for instant, frames in steps:
            self._readout.serve(self._readout.view(instant), frames)
