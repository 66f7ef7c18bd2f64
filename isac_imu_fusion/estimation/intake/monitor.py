"""Watches the stream's input, and words what is wrong with it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Generic

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import Frames, ImuSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.intake.checks import (
    USE_ARRIVAL,
    Findings,
    check_imu,
    check_stamps,
    check_start,
    epoch_advice,
)
from isac_imu_fusion.estimation.intake.radio_checks import check_radio
from isac_imu_fusion.estimation.intake.reorder import ReorderBuffer
from isac_imu_fusion.estimation.intake.timeline import Batch
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu

_SAMPLE_SIZE = 2000
_WITHOUT_IMU_NS = 300_000_000  # how long frames go without the IMU before that is a warning
_MOST_WITHOUT_IMU = 0.25  # of a whole recording's frames
_MOST_MISPLACED = 0.02  # likewise
_STALLED_SAMPLES = 5000  # more than a late burst, or the replay of JUMP_BACK_NS, would bring


class _Sample(Generic[Batch]):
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
        self.latest_ns = int(batch.stamp_ns[-1])
        if self.size < _SAMPLE_SIZE:
            self._parts.append(batch[: _SAMPLE_SIZE - self.size])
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
        self._frames = _Sample[Frames]("radio", lambda frames, _: check_radio(frames, settings))
        self._imu = _Sample[ImuSamples]("imu", lambda imu, mount: check_imu(imu, settings, mount))
        self._outage_ns = 0
        self._imu_ns: int | None = None  # the latest usable sample that the estimator has
        self._paired_ns: int | None = None  # the latest frame that it has
        self._covered_ns = 0  # the latest frame that had the IMU, or else the first
        self._imu_arrived_at_ns: int | None = None  # `_paired_ns` when IMU samples last came

    def see_frames(self, frames: Frames) -> None:
        """Frames as they arrive."""
        self._frames.add(frames)

    def see_imu(self, samples: ImuSamples) -> None:
        """IMU samples as they arrive."""
        if self._needs_imu:
            self._imu.add(samples)
        self._imu_arrived_at_ns = self._paired_ns

    def see_restart(self) -> None:
        """The estimator starts again."""
        self._imu_ns = self._paired_ns = self._imu_arrived_at_ns = None

    def see_outage(self, silence_ns: int) -> None:
        """After this long without radio frames, the estimator starts from a fix that is old."""
        self._outage_ns = silence_ns

    def see_pairing(self, frames: Frames, imu: BodyImu | None) -> None:
        """Frames as the estimator gets them, and the IMU samples that it got just before."""
        stamps = frames.stamp_ns
        if self._paired_ns is None:
            self._covered_ns = int(stamps[0])
        else:
            self._counts["radio_gaps"] += int(stamps[0] - self._paired_ns > IMU_GAP_NS)
        if stamps[-1] - stamps[0] > IMU_GAP_NS:
            self._counts["radio_gaps"] += int(np.count_nonzero(np.diff(stamps) > IMU_GAP_NS))
        self._paired_ns = int(stamps[-1])
        if not self._needs_imu:
            self._covered_ns = self._paired_ns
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
            self._covered_ns = self._paired_ns
            return
        nearest = known[np.maximum(np.searchsorted(known, stamps + IMU_GAP_NS, "right") - 1, 0)]
        covered = stamps[np.abs(stamps - nearest) <= IMU_GAP_NS]
        self._counts["frames_without_imu"] += len(stamps) - len(covered)
        if len(covered):
            self._covered_ns = int(covered[-1])

    def warnings(self, mount: Floats, buffer: ReorderBuffer, counts: Counter[str]) -> Findings:
        """What is wrong, or has been."""
        found = {**self._frames.findings(mount), **self._imu.findings(mount)}
        for sensor, name, queue in (("radio", "radio", buffer.frames), ("imu", "IMU", buffer.imu)):
            if queue.timeline.dropped_in_a_row > _STALLED_SAMPLES:
                found.setdefault(
                    f"{sensor}_stamps",
                    f"the {name} stamps have stopped advancing: have the driver stamp each "
                    f"sample, or {USE_ARRIVAL}",
                )
        if "imu_stamps" not in found and "radio_stamps" not in found:
            found.update(self._without_imu())
        found.update(_from_counts(counts) | check_start(self._settings))
        if buffer.frames.closed:
            found.update(_in_the_end(counts))
        if self._outage_ns and self._settings.initial.given:
            found["stale_fix"] = (
                f"after {self._outage_ns / NS_PER_S:.3g} s without radio frames, estimation began "
                "again from initial.speed and initial.heading, which may no longer hold"
            )
        return found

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


def _from_counts(counts: Counter[str]) -> Findings:
    found: Findings = {}
    if counts["frames_shed"]:
        found["overload"] = (
            f"{counts['frames_shed']} radio frames were shed, since they came faster than they "
            "were processed: free the CPU, install Numba, or lower the rate"
        )
    if counts["imu_shed"]:
        found["imu_shed"] = (
            f"{counts['imu_shed']} IMU samples were shed, since no radio frames came to use them"
        )
    most = 0.5 * max(counts["imu_samples"], 20)
    for field, name in (("gyro", "angular velocity"), ("accel", "linear acceleration")):
        if counts[f"{field}_absent"] > most:
            found[f"{field}_absent"] = (
                f"the IMU's {name} is ignored, since its covariance starts with -1; if the "
                "readings are good, set imu.use_covariance to false"
            )
        if counts[f"{field}_invalid"] > most:
            found[f"{field}_invalid"] = (
                f"the IMU's {name} is mostly rejected, since an axis is not finite or far too "
                f"large: give 0 for an axis that is not measured, and check imu.{field}_unit"
            )
        if counts[f"{field}_absurd_variance"] > most:
            found[f"{field}_variance"] = (
                f"the IMU's {name} is rejected, since its covariance is absurd; if the readings "
                "are good, set imu.use_covariance to false"
            )
    return found


def _in_the_end(counts: Counter[str]) -> Findings:
    """What is said of a whole recording."""
    found: Findings = {}
    alone = counts["frames_without_imu"] / max(counts["frames_processed"], 1)
    if alone > _MOST_WITHOUT_IMU:
        found["imu_cover"] = (
            f"{alone:.0%} of the frames had no IMU samples near them: if both recordings "
            "should cover the same time, check imu.time_offset"
        )
    if counts["motion_restarts"]:
        found["contradiction"] = (
            "the scatterers contradicted the TX's motion, which was then taken from them anew: "
            "check initial.speed and initial.heading, radio.carrier_frequency, the IMU's "
            "mounting, and the signs of the phases and AoDs"
        )
    dropped = counts["frames_late"] + counts["frames_wild_stamps"]
    if dropped > _MOST_MISPLACED * counts["frames"]:
        found["frames_misplaced"] = (
            f"{dropped} radio frames have no estimate, since their stamps were out of order: "
            "they came late, or the clock stepped back"
        )
    return found
