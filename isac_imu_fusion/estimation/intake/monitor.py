"""Watches the stream's input, and words what is wrong with it."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from typing import Any, Generic

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.records import Frames, ImuSamples, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.intake.agreement.referee import Referee
from isac_imu_fusion.estimation.intake.checks import (
    SENSOR_NAMES,
    USE_ARRIVAL,
    Findings,
    check_stamps,
    check_start,
    epoch_advice,
    jump_finding,
)
from isac_imu_fusion.estimation.intake.count_checks import (
    from_absences,
    from_alarms,
    from_disturbances,
    from_estimator,
    from_shares,
    from_totals,
)
from isac_imu_fusion.estimation.intake.imu_checks import check_imu
from isac_imu_fusion.estimation.intake.imu_screen import ImuScreen
from isac_imu_fusion.estimation.intake.radio_checks import check_radio
from isac_imu_fusion.estimation.intake.reorder import ReorderBuffer
from isac_imu_fusion.estimation.intake.sensor_queue import SensorQueue
from isac_imu_fusion.estimation.intake.timeline import Batch
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, Alarm, BodyImu

_LOS = np.uint8(PathKind.LOS)
_SAMPLE_SIZE = 2000
_WITHOUT_IMU_NS = 300_000_000  # how long frames go without the IMU before that is a warning
_RECENT_NS = 5_000_000_000
_MANY_RESTARTS = 4  # within that time
# Findings that explain no symptom, and symptoms that tell the user what became of the estimates.
_HARMLESS = {
    "radio_regridded",
    "imu_regridded",
    "aod_correlation",
    "frames_repeated",
    "imu_repeated",
}
_ALWAYS_SAID = {"phase_outliers", "aod_outliers", "doppler_bound"}
_STALLED_SAMPLES = 5000  # more than a late burst, or the replay of JUMP_BACK_NS, would bring


class _FirstSamples(Generic[Batch]):
    """The first samples of a sensor as they arrived, and what the checks make of them."""

    def __init__(self, sensor: str, check: Callable[[Batch, Floats], Findings]) -> None:
        self.size = 0
        self.latest_ns: int | None = None
        self._sensor = sensor
        self._check: Callable[[Batch, Floats], Findings] = check
        self._parts: list[Batch] = []
        self._findings: Findings = {}
        self._checked: tuple[int, bytes] | None = None
        self._least = 1

    def add(self, batch: Batch) -> None:
        self.latest_ns = batch.stamp_ns.item(-1)
        if (room := _SAMPLE_SIZE - self.size) > 0:
            self._parts.append(batch if len(batch) <= room else batch[:room])
            self.size += len(self._parts[-1])

    def findings(self, mount: Floats) -> Findings:
        if self.size >= self._least and self._checked != (self.size, mount.tobytes()):
            self._checked = self.size, mount.tobytes()
            batch = type(self._parts[0]).concatenate(self._parts)
            self._parts[:] = [batch]
            stamps = check_stamps(self._sensor, batch.stamp_ns)
            self._findings = {**stamps, **self._check(batch, mount)}
            if stamps and self.size == _SAMPLE_SIZE:
                # Look again later: the driver may be mended while this goes on running.
                self._parts.clear()
                self.size, self._least, self._checked = 0, _SAMPLE_SIZE, None
        return self._findings


class Monitor:
    """Seeing data is cheap; the checks run when the warnings are asked for."""

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._needs_imu = needs_imu(settings)
        self._frames = _FirstSamples[Frames](
            "radio", lambda frames, _: check_radio(frames, settings)
        )
        self._imu = _FirstSamples[ImuSamples](
            "imu", lambda imu, mount: check_imu(imu, settings, mount)
        )
        self.imu_screen, self.referee = ImuScreen(settings, counts), Referee(settings)
        self.failure = ""  # the estimator's last
        self.alarms: list[Alarm] = []  # its latest
        self._first_ns: int | None = None  # of the first frame that it got
        self._outage_ns = 0
        self._paired_time = 0  # ns of frames so far, through every restart
        self._history = deque([(0, Counter[str]())])  # the counts at some of those times
        self._restarts: deque[int] = deque(maxlen=_MANY_RESTARTS)
        self._imu_ns: int | None = None  # the latest usable sample that the estimator has
        self._paired_ns: int | None = None  # the latest frame that it has
        self._covered_ns = 0  # the latest frame that had the IMU, or else the first
        self._imu_arrived_at_ns: int | None = None  # `_paired_ns` when IMU samples last came

    def see_frames(self, frames: Frames) -> None:
        """Frames as they arrive."""
        self._frames.add(frames)

    def see_screened(self, frames: Frames) -> None:
        """Frames in order, without the paths that cannot be used."""
        aods = frames.aod[frames.kind != _LOS]
        without_aod = int(np.count_nonzero(np.isnan(aods)))
        self._counts["frames_processed"] += len(frames)
        self._counts["paths_without_aod"] += without_aod
        self._counts["paths_with_aod"] += len(aods) - without_aod

    def see_imu(self, samples: ImuSamples) -> None:
        """IMU samples as they arrive."""
        if self._needs_imu:
            self._imu.add(samples)
        self._imu_arrived_at_ns = self._paired_ns

    def see_restart(self, *, asked: bool) -> None:
        """The estimator starts again: because the user `asked`, or after a jump."""
        if not asked:
            self._restarts.append(self._paired_time)
        self.referee.conclude()
        self.imu_screen.restart()
        self._imu_ns = self._paired_ns = self._imu_arrived_at_ns = None

    def see_outage(self, silence_ns: int) -> None:
        """After this long without radio frames, the estimator starts from a fix that is old."""
        self._outage_ns = silence_ns

    def see_pairing(self, frames: Frames, imu: BodyImu | None) -> None:
        """Frames as the estimator gets them, and the IMU samples that it got just before."""
        stamps = frames.stamp_ns
        first_ns, last_ns = int(stamps[0]), int(stamps[-1])
        if self._first_ns is None:
            self._first_ns = first_ns
        if self._paired_ns is None:
            self._covered_ns = self._paired_ns = first_ns
        if last_ns - self._paired_ns > IMU_GAP_NS:
            steps = np.diff(stamps, prepend=self._paired_ns)
            self._counts["radio_gaps"] += int(np.count_nonzero(steps > IMU_GAP_NS))
        self._paired_time += last_ns - self._paired_ns
        self._paired_ns = last_ns
        if self._needs_imu:
            self.referee.see(frames, imu)
            self._see_cover(stamps, imu)
        else:
            self._covered_ns = last_ns

    def _see_cover(self, stamps: Ints, imu: BodyImu | None) -> None:
        latest_ns, last_ns = self._imu_ns, stamps.item(-1)
        if imu is not None and latest_ns is not None and imu.gyro_valid.item(-1):
            newest_ns = imu.stamp_ns.item(-1)
            if max(newest_ns, last_ns) - min(latest_ns, stamps.item(0)) <= IMU_GAP_NS:
                self._imu_ns, self._covered_ns = newest_ns, last_ns
                return
        known = np.array([] if self._imu_ns is None else [self._imu_ns], np.int64)
        if imu is not None:
            known = np.concatenate((known, imu.stamp_ns[imu.gyro_valid | imu.accel_valid]))
        if len(known) == 0:
            self._counts["frames_without_imu"] += len(stamps)
            return
        self._imu_ns = int(known[-1])
        gaps = int(np.count_nonzero(known[1:] - known[:-1] > IMU_GAP_NS))
        self._counts["imu_gaps"] += gaps
        if not gaps and known[0] - IMU_GAP_NS <= stamps[0] and stamps[-1] <= known[-1] + IMU_GAP_NS:
            self._covered_ns = int(stamps[-1])
            return
        nearest = known[np.maximum(np.searchsorted(known, stamps + IMU_GAP_NS, "right") - 1, 0)]
        covered = stamps[np.abs(stamps - nearest) <= IMU_GAP_NS]
        self._counts["frames_without_imu"] += len(stamps) - len(covered)
        if len(covered):
            self._covered_ns = int(covered[-1])

    def warnings(self, mount: Floats, buffer: ReorderBuffer, counts: Counter[str]) -> Findings:
        """What is wrong, or has been. A symptom is left out where its cause is known."""
        settings, ended = self._settings, buffer.frames.closed
        causes = _of_clocks(buffer) | self._frames.findings(mount) | self._imu.findings(mount)
        if counts["paths_with_aod"]:
            causes.pop("no_aod", None)  # the first frames came before the first report
        causes |= self.imu_screen.findings(mount)
        if "imu_stamps" not in causes and "radio_stamps" not in causes:
            causes |= self._without_imu()
        recent = counts if ended else self._recent(counts)
        causes = from_shares(recent, ended=ended) | causes
        lasting = ended or self._paired_time > _RECENT_NS
        causes = from_absences(counts, settings, lasting=lasting) | causes
        if not causes.keys() - _HARMLESS:
            causes |= from_disturbances(recent) or self.referee.findings()
        symptoms = from_alarms(recent, self.alarms, self._first_ns or 0, settings) | from_estimator(
            recent
        )
        if causes.keys() - _HARMLESS:
            symptoms = {key: text for key, text in symptoms.items() if key in _ALWAYS_SAID}
        elif symptoms and (hint := self.referee.hint()):
            first = next(iter(symptoms))
            symptoms[first] += f". {hint}"
        found = causes | symptoms | from_totals(counts, self.failure) | check_start(settings)
        if len(self._restarts) == self._restarts.maxlen and (
            self._paired_time - self._restarts[0] < _RECENT_NS
        ):
            found["restarts"] = (
                "estimation keeps starting afresh, since the radio's stamps jump or its sequence "
                "numbers fall back: check its clock, and that only one radio publishes"
            )
        if self._outage_ns and settings.initial.given:
            found["stale_fix"] = (
                f"after {self._outage_ns / NS_PER_S:.3g} s without radio frames, estimation began "
                "again from initial.speed and initial.heading, which may no longer hold"
            )
        return found

    def _recent(self, counts: Counter[str]) -> Counter[str]:
        """The counts of the last seconds, so that a live warning begins and ends with its fault."""
        history, now = self._history, self._paired_time
        if now - history[-1][0] >= NS_PER_S:
            history.append((now, counts.copy()))
        while len(history) > 1 and now - history[1][0] >= _RECENT_NS:
            history.popleft()
        return counts - history[0][1]

    def _without_imu(self) -> Findings:
        if self._paired_ns is None or self._paired_ns - self._covered_ns < _WITHOUT_IMU_NS:
            return {}
        silence_ns = self._paired_ns - self._covered_ns
        radio_ns, imu_ns = self._frames.latest_ns, self._imu.latest_ns
        if radio_ns is not None and imu_ns is not None:
            apart = abs(radio_ns - imu_ns - to_ns(self._settings.imu.time_offset))
            arrived_ns, skew_ns = self._imu_arrived_at_ns, to_ns(self._settings.stream.max_skew)
            arriving = arrived_ns is not None and self._paired_ns - arrived_ns < _WITHOUT_IMU_NS
            # An IMU that has merely fallen silent is no further behind than its silence is long.
            if apart > (skew_ns if arriving else silence_ns + 4 * skew_ns):
                return {"epoch": epoch_advice(radio_ns, imu_ns, self._settings)}
        seconds = silence_ns / NS_PER_S
        return {"no_imu": f"frames have gone without usable IMU samples for {seconds:.1f} s"}


def _of_clocks(buffer: ReorderBuffer) -> Findings:
    found: Findings = {}
    queues: dict[str, SensorQueue[Any]] = {"radio": buffer.frames, "imu": buffer.imu}
    for sensor, queue in queues.items():
        if queue.timeline.dropped_in_a_row > _STALLED_SAMPLES:
            found[f"{sensor}_stamps"] = (
                f"the {SENSOR_NAMES[sensor]} stamps have stopped advancing: have the driver stamp "
                f"each sample, or {USE_ARRIVAL}"
            )
        found |= queue.regridder.findings(sensor) if queue.regridder else {}
        # When a bag loops, both clocks go back, though one may be heard to do so first.
        alone = queue.jumps_back - min(other.jumps_back for other in queues.values())
        if queue.unpadded_jumps > 1 or (buffer.imu.segments and alone > int(not queue.closed)):
            found |= jump_finding(sensor, queue.jumps_back, queue.unpadded_jumps)
    return found
