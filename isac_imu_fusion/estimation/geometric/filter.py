"""The geometric filter as an estimator: frames in, an estimate per frame out."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.geometric import snapshot, tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import (
    Reports,
    Span,
    Waiting,
    earliest_end,
    frame_period,
    mean_report,
    next_block,
)
from isac_imu_fusion.estimation.geometric.inertial import Imu
from isac_imu_fusion.estimation.geometric.monitors import COUNTED, LOS_ID, new_totals
from isac_imu_fusion.estimation.geometric.readings import TREND, ImuStep
from isac_imu_fusion.estimation.geometric.readout import NO_TARGETS, Instant, Readout, View
from isac_imu_fusion.estimation.geometric.smoother import Smoother
from isac_imu_fusion.estimation.geometric.start import first_belief
from isac_imu_fusion.estimation.geometric.tracker import Tracker
from isac_imu_fusion.estimation.interface import BodyImu, Fix


class GeometricFilter:
    """See `estimation.interface.Estimator`. Without a fix, it starts from the scatterers."""

    def __init__(self, settings: Settings, fix: Fix | None, smooth: bool = False) -> None:
        self._settings, self._fix, self._smooth = settings, fix, smooth
        self._imu, self._readout = Imu(settings), Readout()
        self._counts: Counter[str] = Counter()
        self._totals = new_totals(has_fix=fix is not None)
        blocks = settings.geometric.vehicle_blocks if settings.platform == "vehicle" else 1
        self._block_ns = to_ns(settings.geometric.block)
        self._steady_ns = min(blocks * self._block_ns, tuning.MAX_STEP_NS)
        self._waiting: Waiting | None = None  # the frames that are not yet in an update
        self._tracker: Tracker | None = None
        self._smoother: Smoother | None = None
        self._instant: Instant | None = None
        self._view = View(0, snapshot.blank(0, math.nan), NO_TARGETS)
        self._up = np.zeros(3)
        self._origin_ns = self._time_ns = self._frame_ns = 0  # first frame, state, its last frame
        self._served = 0  # of the waiting frames

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        self._imu.add(samples)

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames. Unless smoothing, their estimates come at once."""
        if not len(frames):
            return self._readout.take()
        with np.errstate(all="ignore"):  # a failure shows in the state, and restarts the filter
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
            if self._smoother is not None:
                self._serve_smoothed(self._smoother.release(everything=True))
            if self._smooth and self._waiting is not None:
                left = len(self._waiting.stamps())
                self._readout.serve(self._view, left)
                self._waiting.drop(left)
            return self._readout.take()

    def counts(self) -> dict[str, int]:
        """Rejections and recoveries so far."""
        counted = {name: int(self._totals[0][name]) for name in COUNTED}
        return {name: int(n) for name, n in {**counted, **self._counts}.items() if n}

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        return {} if self._tracker is None else self._tracker.tracks.kinds()

    def scene(self) -> SceneEstimate | None:
        """The map after the latest update, once the motion is known."""
        if self._tracker is None or self._instant is None or not self._instant.has_motion:
            return None
        return self._tracker.scene(self._instant)

    def waiting_for(self) -> str:
        """What a cold start lacks."""
        tracker = self._tracker
        if tracker.belief.has_motion if tracker else self._fix:
            return ""
        return (
            "two static paths (three if unlabelled) with AoDs in different directions, for a "
            "cold start; or set initial.speed and initial.heading, or boot.rx_bearing"
        )

    def _begin(self, stamp_ns: int) -> Waiting:
        """Level the body, and let the fix alone serve the frames before the first update."""
        self._origin_ns = self._time_ns = self._frame_ns = stamp_ns
        imu, self._up = self._imu.lead_in(stamp_ns)
        belief = self._first_belief(imu, (math.nan, math.nan))
        instant = Instant(
            stamp_ns, belief.has_motion, belief.state, belief.spread(), belief.layout,
            belief.monitors, belief.totals, imu._replace(dt=tuning.COAST_STEP_NS * 1e-9),
            belief.model, {}, NO_TARGETS,
        )  # fmt: skip
        self._view, self._waiting = self._readout.view(instant), Waiting(stamp_ns)
        return self._waiting

    def _due_ns(self) -> int:
        """Blocks stay short while paths come and go, since each block has room for only so many."""
        steady = self._tracker is None or self._tracker.tracks.opened < 2
        longest_ns = self._steady_ns if steady else self._block_ns
        return earliest_end(self._origin_ns, self._time_ns, longest_ns)

    def _first_belief(self, imu: ImuStep, los_report: tuple[float, float]) -> Belief:
        age = (self._time_ns - self._origin_ns) * 1e-9
        return first_belief(
            self._settings, self._totals, self._fix, imu, self._up, los_report, age, self._smooth
        )

    def _step(self, span: Span, stamps: Ints, reports: Reports) -> None:
        imu, totals = self._imu.step(span.start_ns, span.end_ns), self._totals[0]
        if len(stamps):
            totals["frame_period"] = frame_period(stamps, self._frame_ns, totals["frame_period"])
            self._frame_ns = int(stamps[-1])
        try:
            tracker = self._tracker or self._start(imu, reports)
            instant = tracker.step(span, imu, reports, (span.end_ns - self._origin_ns) * 1e-9)
            self._instant, self._view = instant, self._readout.view(instant)
            self._imu.walks = instant.model.gyro_walk, instant.model.accel_walk
            if self._smoother is not None:
                self._smoother.add(instant, len(stamps))
                self._serve_smoothed(self._smoother.release())
        except (ArithmeticError, ValueError):  # which includes a covariance that is not positive
            self._recover(span, imu)
        self._time_ns = span.end_ns

    def _start(self, imu: ImuStep, reports: Reports) -> Tracker:
        belief = self._first_belief(imu, mean_report(reports.rows[reports.ids == LOS_ID]))
        self._tracker = Tracker(self._settings, belief, self._counts)
        if self._smooth:
            self._smoother = Smoother(belief.history, to_ns(self._settings.geometric.smoothing_lag))
        return self._tracker

    def _recover(self, span: Span, imu: ImuStep) -> None:
        """Begin again at the next block, from a wide fix around the last estimate."""
        self._counts["numerical_restarts"] += 1
        last, self._fix = self._view.rows[0], None
        speed, speed_std = last[snapshot.SPEED], last[snapshot.SPEED_STD]
        if speed + speed_std < tuning.MAX_RECOVERED_SPEED:
            heading_std = last[snapshot.HEADING_STD] + tuning.STRAY_ERROR
            speed_std += tuning.STRAY_ERROR * (speed + 1.0)
            self._fix = Fix(speed, speed_std, last[snapshot.HEADING], heading_std)
        self._view = View(
            span.end_ns, snapshot.blank(0, self._totals[0]["frame_period"]), NO_TARGETS
        )
        if self._smoother is not None:
            self._serve_smoothed(self._smoother.abandon())
        if self._smooth:
            self._readout.serve(self._view, span.stop - span.first)
        self._tracker = self._smoother = self._instant = None
        self._totals[0]["nis"] = self._totals[0]["angle_scale"] = 1.0
        self._up = imu.accel[TREND]

    def _serve_until(self, frames: int) -> None:
        if not self._smooth and frames > self._served:
            self._readout.serve(self._view, frames - self._served)
            self._served = frames

    def _serve_smoothed(self, steps: list[tuple[Instant, int]]) -> None:
        for instant, frames in steps:
            self._readout.serve(self._readout.view(instant), frames)
