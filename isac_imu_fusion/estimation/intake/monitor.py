"""Watches the stream's input, and words what is wrong with it."""

from __future__ import annotations

from collections import Counter
from typing import Generic

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import Frames, ImuSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.intake.checks import (
    Findings,
    check_imu,
    check_radio,
    check_stamps,
    epoch_advice,
)
from isac_imu_fusion.estimation.intake.reorder import ReorderBuffer
from isac_imu_fusion.estimation.intake.timeline import JUMP_AHEAD_NS, Batch
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu

_SAMPLE_FRAMES, _SAMPLE_IMU = 2000, 2000
_WITHOUT_IMU_NS = 300_000_000  # how long frames go without the IMU before that is a warning
_STALLED_SAMPLES = 5000  # more than a late burst, or the replay of JUMP_BACK_NS, would bring


class _Sample(Generic[Batch]):
    """The first samples of a sensor, as they arrived."""

    def __init__(self, limit: int) -> None:
        self.size = 0
        self._limit = limit
        self._parts: list[Batch] = []

    def add(self, batch: Batch) -> None:
        if self.size < self._limit:
            self._parts.append(batch[: self._limit - self.size])
            self.size += len(self._parts[-1])

    def joined(self) -> Batch:
        self._parts = [type(self._parts[0]).concatenate(self._parts)]
        return self._parts[0]


class Monitor:
    """Seeing data is cheap; the checks run when the warnings are asked for."""

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._needs_imu = needs_imu(settings)
        self._frames: _Sample[Frames] = _Sample(_SAMPLE_FRAMES)
        self._imu: _Sample[ImuSamples] = _Sample(_SAMPLE_IMU)
        self._findings: Findings = {}
        self._checked: tuple[int, int, bytes] | None = None
        self._latest_raw_ns = {"frames": 0, "imu": 0}
        self._outage_ns = 0
        self._imu_ns: int | None = None  # the latest usable sample that the estimator has
        self._paired_ns: int | None = None  # the latest frame that it has
        self._covered_ns = 0  # the latest frame that had the IMU, or else the first
        self._imu_arrived_at_ns: int | None = None  # `_paired_ns` when IMU samples last came

    def see_frames(self, frames: Frames) -> None:
        """Frames as they arrive."""
        self._frames.add(frames)
        self._latest_raw_ns["frames"] = int(frames.stamp_ns[-1])

    def see_imu(self, samples: ImuSamples) -> None:
        """IMU samples as they arrive."""
        if self._needs_imu:
            self._imu.add(samples)
        self._latest_raw_ns["imu"] = int(samples.stamp_ns[-1])
        self._imu_arrived_at_ns = self._paired_ns

    def see_restart(self) -> None:
        """The estimator starts again."""
        self._imu_ns = self._paired_ns = self._imu_arrived_at_ns = None

    def see_outage(self, silence_ns: int) -> None:
        """The radio alone fell silent for so long that the estimator starts again."""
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
        state = self._frames.size, self._imu.size, mount.tobytes()
        if state != self._checked:
            self._checked, self._findings = state, self._check(mount)
        found = dict(self._findings)
        for sensor, name, track in (("radio", "radio", buffer.frames), ("imu", "IMU", buffer.imu)):
            if track.timeline.dropped_in_a_row > _STALLED_SAMPLES:
                found.setdefault(
                    f"{sensor}_stamps",
                    f"the {name} stamps have stopped advancing: have the driver stamp each "
                    "sample, or set stream.stamp_source to arrival",
                )
        if "imu_stamps" not in found and "radio_stamps" not in found:
            found.update(self._without_imu())
        found.update(_from_counts(counts))
        if self._outage_ns > JUMP_AHEAD_NS and self._settings.initial.given:
            found["stale_fix"] = (
                f"after {self._outage_ns / NS_PER_S:.3g} s without radio frames, estimation began "
                "again from initial.speed and initial.heading, which may no longer hold"
            )
        return found

    def _check(self, mount: Floats) -> Findings:
        found: Findings = {}
        if self._frames.size:
            frames = self._frames.joined()
            found.update(check_stamps("radio", frames.stamp_ns))
            found.update(check_radio(frames, self._settings))
        if self._imu.size:
            samples = self._imu.joined()
            found.update(check_stamps("imu", samples.stamp_ns))
            found.update(check_imu(samples, self._settings, mount))
        return found

    def _without_imu(self) -> Findings:
        if self._paired_ns is None or self._paired_ns - self._covered_ns < _WITHOUT_IMU_NS:
            return {}
        radio_ns, imu_ns = self._latest_raw_ns["frames"], self._latest_raw_ns["imu"]
        apart = abs(radio_ns - imu_ns - to_ns(self._settings.imu.time_offset))
        arriving = self._imu_arrived_at_ns is not None and (
            self._paired_ns - self._imu_arrived_at_ns < _WITHOUT_IMU_NS
        )
        skew_ns = to_ns(self._settings.stream.max_skew)
        long_ago = self._imu.size and apart > self._paired_ns - self._covered_ns + 4 * skew_ns
        if (arriving and apart > skew_ns) or long_ago:
            return {"epoch": epoch_advice(radio_ns, imu_ns, self._settings)}
        seconds = (self._paired_ns - self._covered_ns) / NS_PER_S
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
        if counts[f"{field}_absurd_variance"] > most:
            found[f"{field}_variance"] = (
                f"the IMU's {name} is rejected, since its covariance is absurd; if the readings "
                "are good, set imu.use_covariance to false"
            )
    return found
