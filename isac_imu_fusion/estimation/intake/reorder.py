"""The reorder buffer: frames wait here until the other sensors have passed them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from isac_imu_fusion.core.records import Frames, GnssVelocities, ImuSamples, MagneticSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.intake.sensor_queue import FAR_NS, SLACK_NS, Segment, SensorQueue
from isac_imu_fusion.estimation.intake.spacing import imu_spacing, radio_spacing
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

MAX_FRAMES = 262_144  # 32 s at 8 kHz
MAX_IMU_SAMPLES = 65_536
MAX_BOOT_SAMPLES = 16_384
_HORIZON_NS = 11_000_000_000  # further back than any radio gap or boot interval reaches


class ReorderBuffer:
    """Decides which frames may go on. What they go on with is read from the queues."""

    def __init__(
        self, settings: Settings, counts: Counter[str], ends_soundly: Callable[[ImuSamples], bool]
    ) -> None:
        """`ends_soundly` says whether both readings of a batch's last sample are valid."""
        max_skew_ns = to_ns(settings.stream.max_skew)
        self.frames = SensorQueue[Frames](
            "frames", MAX_FRAMES, counts, lambda frames: radio_spacing(frames, settings.radio)
        )
        self.imu = SensorQueue[ImuSamples]("imu", MAX_IMU_SAMPLES, counts, imu_spacing)
        self.magnetic = SensorQueue[MagneticSamples]("magnetic", MAX_BOOT_SAMPLES, counts, proof=1)
        # GNSS has a queue for the boot fix and one for aiding, of which only one counts its faults.
        booting, aiding = (Counter(), counts) if settings.aiding.gnss else (counts, Counter[str]())
        self.gnss = SensorQueue[GnssVelocities]("gnss", MAX_BOOT_SAMPLES, booting, proof=1)
        self.velocities: dict[str, SensorQueue[Any]] = {
            name: SensorQueue(name, MAX_IMU_SAMPLES, faults, proof=2)
            for name, faults in (("gnss", aiding), ("wheels", counts))
        }
        self._judged: tuple[object, bool] = None, False  # the last batch, and how it ends
        self.awaited = ""  # the queue that holds up the oldest frame
        self.queues: list[SensorQueue[Any]] = [self.frames, self.imu, self.magnetic, self.gnss]
        self.queues += self.velocities.values()
        self._max_skew_ns, self._counts, self._ends_soundly = max_skew_ns, counts, ends_soundly

    def ingest(self) -> None:
        """Sort what has been added into segments."""
        for queue in self.queues:
            queue.ingest()

    def close(self, sensor: str) -> None:
        """No more will come of a sensor."""
        if not (queues := [queue for queue in self.queues if queue.name == sensor]):
            raise KeyError(sensor)
        for queue in queues:
            queue.close()

    def trim(self) -> None:
        """Shed what does not fit."""
        for queue in self.queues:
            # Old readings of the sparse sensors are of no use anyway.
            if queue.segments and (shed := queue.trim()) and not queue.sparse:
                self._counts[f"{queue.name}_shed"] += shed

    def cross_jump(self) -> int | None:
        """Move on to the radio's next segment if this one is used up, and give the jump's size."""
        segments = self.frames.segments
        if len(segments) < 2 or segments[0].size:
            return None
        old, new = segments.popleft(), segments[0]
        if new.first_ns <= old.last_ns:
            for queue in self.queues[1:]:
                queue.retire(max(old.first_ns, new.first_ns), old.last_ns)
        return new.first_ns - old.last_ns

    def release(self, needed: Sequence[SensorQueue[Any]], patient: bool) -> Frames | None:
        """The oldest frames that need not wait any longer.

        A `patient` caller can read any sensor ahead on demand, so that no frame has to give up.
        """
        self.awaited = ""
        if not (self.frames.segments and self.frames.segments[0].size):
            return None
        radio = self.frames.segments[0]
        oldest = radio.oldest_ns
        until = radio.last_ns
        for queue in needed:
            segment = queue.segment_for(oldest)
            ready = -(2**63) if segment is None else self._reach(queue, segment)
            if ready < oldest:
                # Only a short stretch goes without it, since by then another segment may fit.
                ready = min(self._given_up(queue, segment, radio, patient), oldest + SLACK_NS)
            if ready < oldest:
                self.awaited = queue.name
                return None
            until = min(until, ready)
        return radio.take(radio.count_until(until))

    def _reach(self, queue: SensorQueue[Any], segment: Segment[Any]) -> int:
        """The latest frame time for which no sample of this segment is still to come."""
        if queue in self.velocities.values():
            return segment.last_ns
        if queue.sparse:
            return int(segment.reaches()[-1]) if segment.size else segment.last_ns
        if segment is not queue.segments[-1]:
            return segment.last_ns
        # Estimators interpolate towards the next valid sample, unless that lies across a gap.
        if self._judged[0] is not segment.newest:
            self._judged = segment.newest, self._ends_soundly(segment.newest)
        return segment.last_ns - (1 if self._judged[1] else IMU_GAP_NS)

    def _given_up(
        self,
        queue: SensorQueue[Any],
        segment: Segment[Any] | None,
        radio: Segment[Frames],
        patient: bool,
    ) -> int:
        """The latest frame time that goes on without a sensor that has not reached it."""
        oldest = radio.oldest_ns
        ended = segment is not None and segment is not queue.segments[-1]
        astray = segment is not None and segment.is_left_behind(oldest)
        if ended and abs(queue.segments[-1].first_ns - oldest) > FAR_NS:
            # Unless the radio has jumped too, the sensor may yet return from there.
            ended, astray = radio is not self.frames.segments[-1], True
        if ended or queue.closed or (patient and astray and queue.size > queue.limit // 2):
            return radio.last_ns
        if patient:
            if segment is not None and not astray:
                segment.discard_until(oldest - _HORIZON_NS)
            return oldest - 1

        # The radio's time, as if its clock had never jumped.
        now = radio.first_ns + sum([r.last_ns - r.first_ns for r in self.frames.segments])
        heard = radio.first_ns if segment is None else max(radio.first_ns, segment.last_ns)
        returning = abs(now - queue.timeline.held_ns) <= self._max_skew_ns
        silent = now - heard > 2 * self._max_skew_ns and not returning
        if silent or radio.size > self.frames.limit // 2:
            return radio.last_ns
        return now - self._max_skew_ns - 1
