"""The stream: measurements in, in any order and with their faults; estimates out.

The fusion node and the offline command both drive it, and so give the same numbers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
    PathKind,
)
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.estimators import (
    check_choice,
    make_estimator,
    needs_fix,
    stands_still,
)
from isac_imu_fusion.estimation.health import INTERNAL, TOTALS, Health
from isac_imu_fusion.estimation.intake.aiding import Aiding
from isac_imu_fusion.estimation.intake.monitor import Monitor
from isac_imu_fusion.estimation.intake.path_ids import outer_ids, with_inner_ids, with_outer_ids
from isac_imu_fusion.estimation.intake.placement import Placement
from isac_imu_fusion.estimation.intake.reorder import ReorderBuffer
from isac_imu_fusion.estimation.intake.screening import clean_frames, ends_soundly
from isac_imu_fusion.estimation.intake.timeline import JUMP_AHEAD_NS
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu, Estimator, Fix
from isac_imu_fusion.estimation.starter import Starter, blank_rows, wants_boot
from isac_imu_fusion.estimation.supervisor import Supervisor

_REORDERED_MESSAGES = 8  # a sequence number that falls further back shows a restart


class FusionStream:
    """Orders, checks and fuses measurements. `add_*` only buffers; `poll` does the work.

    The estimates do not depend on how the input is batched or interleaved, as long as no sensor
    trails the radio by more than `stream.max_skew`. It is not safe for use from several threads.
    """

    def __init__(self, settings: Settings, *, smooth: bool = False) -> None:
        check_choice(settings, smooth)
        self.settings = settings
        self._smooth = smooth
        self._placement = Placement(settings)
        self._still = stands_still(settings)
        self._offset_ns = to_ns(settings.imu.time_offset)
        self._boots = wants_boot(settings)
        self._counts: Counter[str] = Counter()
        self._monitor = Monitor(settings, self._counts)
        self._aiding = Aiding(settings, self._counts)
        self._read_ahead = self._aiding.used
        self._resets = 0
        self._started = False
        self._nothing = Estimates.of([])
        self._finished: list[Estimates] = []
        self._estimator: Supervisor | None = None
        self._clear()

    def add_frames(self, frames: Frames, sequence: int | None = None) -> None:
        """Buffer radio frames. With the message's `sequence`, losses and restarts show."""
        if sequence is not None:
            self._note_sequence(sequence)
        if len(frames):
            self._counts["frames"] += len(frames)
            self._counts["paths"] += len(frames.path_id)
            self._monitor.see_frames(frames)
            self._buffer.frames.add(frames)

    def add_imu(self, samples: ImuSamples) -> None:
        """Buffer IMU samples, in the sensor's axes."""
        self._counts["imu_samples"] += len(samples)
        if len(samples) and not self._still:
            self._monitor.see_imu(samples)
            if self._offset_ns:
                samples = replace(samples, stamp_ns=samples.stamp_ns + self._offset_ns)
            self._buffer.imu.add(samples)

    def add_magnetic(self, samples: MagneticSamples) -> None:
        """Buffer magnetometer samples, which only the boot fix uses."""
        self._counts["magnetic_samples"] += len(samples)
        if len(samples) and self._boots:
            self._buffer.magnetic.add(replace(samples, stamp_ns=samples.stamp_ns + self._offset_ns))

    def add_gnss(self, samples: GnssVelocities) -> None:
        """Buffer GNSS velocities, for the boot fix and for `aiding.gnss`."""
        self._counts["gnss_samples"] += len(samples)
        if len(samples) and self._boots:
            self._buffer.gnss.add(samples)
        self._aiding.add(self._buffer.velocities["gnss"], samples)

    def add_wheels(self, samples: BodyVelocities) -> None:
        """Buffer velocities in the body frame, for `aiding.wheels`."""
        self._counts["wheels_samples"] += len(samples)
        self._aiding.add(self._buffer.velocities["wheels"], samples)

    def await_unused_gnss(self) -> None:
        """Have patient polls ask for GNSS without `aiding.gnss` too, to tell if it would help."""
        self._read_ahead = self._aiding.followed

    def poll(self, *, patient: bool = False) -> Estimates:
        """The estimates of the frames that are ready; there may be none.

        If `patient`, frames never give up on a sensor: the caller supplies the one named by
        `awaited`, or closes it. Only then do they wait for the sensors of `aiding.*`.
        """
        buffer = self._buffer
        buffer.ingest()
        aiding = (buffer.velocities[sensor] for sensor in self._read_ahead if patient)
        ahead = [queue for queue in aiding if not queue.closed]
        while True:
            if (jump_ns := buffer.cross_jump()) is not None:
                self._restart(asked=False)
                self._jump_ns = jump_ns
            elif frames := buffer.release(self._starter.sensors(buffer) + ahead, patient):
                self._process(clean_frames(frames, self.settings.radio, self._counts))
            else:
                break
        buffer.trim()
        return self._take_finished()

    @property
    def awaited(self) -> str:
        """What held frames back in the last poll: imu, magnetic, gnss, wheels, or nothing."""
        return self._buffer.awaited

    def close(self, sensor: str) -> None:
        """No more will come of `frames`, `imu`, `magnetic`, `gnss` or `wheels`."""
        self._buffer.close(sensor)

    def finish(self) -> Estimates:
        """The remaining estimates, at the end of the data."""
        for queue in self._buffer.queues:
            queue.close()
        last = self.poll()
        if self._estimator is not None:
            self._keep(self._estimator.finish())
        self._monitor.referee.conclude()
        return Estimates.concatenate([last, self._take_finished()])

    def reset(self) -> None:
        """Forget all measurements and start afresh. Counts, warnings and the mounting stay."""
        self._restart()
        self._clear()

    def set_mount(self, rpy: Sequence[float]) -> None:
        """Take the IMU's orientation in the body frame from TF, unless `imu.mount_rpy` is set."""
        roll, pitch, yaw = rpy
        self.set_mounting(Mounting(imu_rpy=(roll, pitch, yaw)))

    def set_mounting(self, mounting: Mounting) -> None:
        """Take the IMU's and the antenna's poses from TF, wherever the settings give none."""
        if self._placement.update(mounting, self._counts) and self._estimator and not self._still:
            self._restart()  # it has integrated the wrong axes

    def count(self, name: str, n: int = 1) -> None:
        """Record a fault that the caller has seen, so that `health` reports it too."""
        self._counts[name] += n

    def health(self) -> Health:
        """Counts, warnings and what the stream waits for."""
        counts = self._counts.copy()
        waiting_for = self._starter.waiting_for
        if self._estimator is not None:
            counts.update(self._estimator.counts())
            waiting_for = self._estimator.waiting_for()
            self._monitor.failure = self._estimator.failure or self._monitor.failure
            self._monitor.alarms = self._estimator.alarms() or self._monitor.alarms
        elif not waiting_for:
            waiting_for = "IMU samples" if self.awaited else "radio frames"
        warnings = self._monitor.warnings(self._placement.imu_rotation, self._buffer, counts)
        if axes := self._placement.aod_axes:
            warnings |= axes.findings()
        if self._starter.warning:
            warnings["boot_fix"] = self._starter.warning
        warnings |= self._aiding.watch.findings(ended=self._buffer.frames.closed)
        return Health(
            counts={
                name: n for name, n in sorted(counts.items()) if n and name not in TOTALS + INTERNAL
            },
            warnings=warnings,
            waiting_for=waiting_for,
            resets=self._resets,
            totals={name: counts[name] for name in TOTALS},
            buffered_frames=self._buffer.frames.size,
            started=self._started,
        )

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for."""
        kinds = {} if self._estimator is None else self._estimator.path_kinds()
        ids = outer_ids(np.array(list(kinds), np.int64))
        return dict(zip(ids.tolist(), kinds.values(), strict=True))

    def scene(self) -> SceneEstimate | None:
        """The estimator's latest map and calibration, if it keeps them."""
        if self._estimator is None or (scene := self._estimator.scene()) is None:
            return None
        paths = scene.paths
        ids = outer_ids(paths.path_id), outer_ids(paths.object_id)
        return replace(scene, paths=replace(paths, path_id=ids[0], object_id=ids[1]))

    def _keep(self, estimates: Estimates) -> None:
        self._aiding.watch.see_estimates(estimates)
        self._finished.append(estimates)

    def _take_finished(self) -> Estimates:
        parts, self._finished = [part for part in self._finished if len(part)], []
        if not parts:
            return self._nothing
        return with_outer_ids(Estimates.concatenate(parts))

    def _clear(self) -> None:
        self._buffer = ReorderBuffer(
            self.settings,
            self._counts,
            lambda samples: ends_soundly(samples, self.settings.imu, self._placement.imu_rotation),
        )
        self._sequence: int | None = None
        self._begin_run()

    def _begin_run(self) -> None:
        self._starter = Starter(self.settings)
        self._jump_ns = 0  # of the radio's clock, just before this run
        self._imu_floor_ns = -(2**63)  # the estimator can use no sample up to this time

    def _restart(self, *, asked: bool = True) -> None:
        if self._estimator is not None:
            self._keep(self._estimator.finish())
            self._counts.update(self._estimator.counts())
        self._estimator = None
        self._resets += 1
        self._monitor.see_restart(asked=asked)
        self._begin_run()

    def _note_sequence(self, sequence: int) -> None:
        previous, self._sequence = self._sequence, sequence
        if previous is None:
            return
        if sequence > previous + 1:
            self._counts["messages_lost"] += sequence - previous - 1
        elif previous - _REORDERED_MESSAGES <= sequence < previous and sequence > 0:
            self._sequence = previous
        elif sequence < previous:
            # A restarted radio numbers its paths anew.
            self._buffer.frames.expect_restart()

    def _process(self, frames: Frames) -> None:
        self._monitor.see_screened(frames)
        if self._estimator is None:
            frames = self._start(frames)
        if self._estimator is not None and len(frames):
            self._estimate(self._estimator, self._judge_aod_axes(self._estimator, frames))

    def _judge_aod_axes(self, estimator: Supervisor, frames: Frames) -> Frames:
        """Estimate up to each verdict on what AoDs count from, and return the frames left."""
        placement, axes = self._placement, self._placement.aod_axes
        while axes and axes.due_ns is not None and axes.due_ns <= frames.stamp_ns[-1]:
            if cut := int(frames.stamp_ns.searchsorted(axes.due_ns)):
                self._estimate(estimator, frames[:cut])
            frames, now_ns, before = frames[cut:], int(frames.stamp_ns[cut]), axes.from_base
            axes.judge(now_ns)
            if axes.from_base != before:
                self._monitor.referee.restart(placement.settings, placement.imu_rotation)
                if self.settings.estimator == "geometric":  # the others take AoDs from the LoS
                    self._finished.append(estimator.start_over(now_ns, placement.settings))
        return frames

    def _estimate(self, estimator: Supervisor, frames: Frames) -> None:
        if (cut := self._buffer.frames.late_grid_start(frames.stamp_ns)) is not None:
            # What the estimator has learnt from bunched stamps is wrong.
            if cut:
                self._estimate(estimator, frames[:cut])
            frames = frames[cut:]
            self._keep(estimator.start_over(int(frames.stamp_ns[0])))
            self._monitor.referee.discard()
        imu = self._hand_over_imu(estimator, frames)
        self._monitor.see_pairing(frames, imu)
        if axes := self._placement.aod_axes:
            axes.see(frames, imu)
        span_ns = frames.stamp_ns.item(0), frames.stamp_ns.item(-1)
        for readings in self._aiding.due(self._buffer.velocities, *span_ns):
            estimator.add_velocities(readings)
        self._keep(estimator.process(with_inner_ids(frames)))

    def _new_estimator(self, settings: Settings, fix: Fix | None) -> Estimator:
        return make_estimator(settings, fix, self._smooth)

    def _start(self, frames: Frames) -> Frames:
        """Give blank rows until the estimator can start, and return the frames from there on."""
        stamps, starter = frames.stamp_ns, self._starter
        lead_ns = to_ns(self.settings.boot.duration)
        self._doubt_fix(int(stamps[0]))
        while (first := int(np.searchsorted(stamps, starter.next_try_ns))) < len(stamps):
            if starter.try_at(int(stamps[first]), self._buffer, self._placement.imu_rotation):
                placement = self._placement
                if placement.aod_axes:
                    placement.aod_axes.begin(frames[first : first + 1], starter.fix)
                self._estimator = Supervisor(placement.settings, starter.fix, self._new_estimator)
                self._monitor.referee.restart(placement.settings, placement.imu_rotation)
                self._aiding.start(int(stamps[first]))
                self._started = True
                break
        start_ns = int(stamps[min(first, len(stamps) - 1)])
        segment = self._buffer.imu.segment_for(start_ns)
        if segment is not None and not segment.is_left_behind(start_ns):
            segment.discard_until(start_ns - lead_ns - 1)
        if first:
            self._counts["frames_before_start"] += first
            self._finished.append(blank_rows(frames[:first]))
        return frames[first:]

    def _doubt_fix(self, now_ns: int) -> None:
        """If the IMU ran on through a long radio outage, the TX has moved on from `initial.*`."""
        segment = self._buffer.imu.segment_for(now_ns)
        ran_on = segment is not None and segment.used and segment.fits(now_ns)
        stale = ran_on and self._jump_ns > JUMP_AHEAD_NS
        if stale and not needs_fix(self.settings):
            self._starter.fix = None
        self._monitor.see_outage(self._jump_ns if stale and self._starter.fix else 0)

    def _hand_over_imu(self, estimator: Supervisor, frames: Frames) -> BodyImu | None:
        first_ns, last_ns = int(frames.stamp_ns[0]), int(frames.stamp_ns[-1])
        segment = self._buffer.imu.segment_for(first_ns)
        given = None
        if segment is not None and not segment.is_left_behind(first_ns):
            if segment.size and segment.oldest_ns <= self._imu_floor_ns:
                self._counts["imu_too_late"] += segment.discard_until(self._imu_floor_ns)
            if count := segment.count_until(last_ns + IMU_GAP_NS):
                mount = self._placement.imu_rotation
                given = self._monitor.imu_screen.screen(segment.take(count), mount)
                estimator.add_imu(given)
                segment.used = segment.used or segment.fits(first_ns)
                self._imu_floor_ns = int(given.stamp_ns[-1])
        self._imu_floor_ns = max(self._imu_floor_ns, last_ns)
        return given
