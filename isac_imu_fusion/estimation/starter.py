"""Decides at which frame an estimator starts, and with what fix."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.boot import NO_MAGNETOMETER, boot_fix, initial_fix
from isac_imu_fusion.estimation.estimators import needs_fix, stands_still
from isac_imu_fusion.estimation.intake.reorder import ReorderBuffer
from isac_imu_fusion.estimation.intake.screening import body_imu
from isac_imu_fusion.estimation.intake.sensor_queue import SensorQueue
from isac_imu_fusion.estimation.intake.timeline import Batch
from isac_imu_fusion.estimation.interface import Fix

_RETRY_NS = 100_000_000
# How long an estimator that can do without a fix still waits for one: for the magnetometer's
# first reading, and for the whole fix after the boot interval.
_PATIENCE_NS = 200_000_000, 500_000_000

NO_FIX = (
    "a fix: set initial.speed and initial.heading, or set boot.rx_bearing and supply a "
    "magnetometer and GNSS velocities; the geometric estimator can start without one"
)


def wants_boot(settings: Settings) -> bool:
    """Whether the fix is to come from the magnetometer and GNSS."""
    has_bearing = not math.isnan(settings.boot.rx_bearing)
    return has_bearing and not settings.initial.given and not stands_still(settings)


def blank_rows(frames: Frames) -> Estimates:
    """The rows of frames that come before the start: one for each target, or else one."""
    targets = frames.with_paths(frames.kind == PathKind.TARGET.value)
    rows = np.maximum(targets.path_count, 1)
    target_id = np.full(rows.sum(), NO_TARGET)
    target_id[np.repeat(targets.path_count > 0, rows)] = targets.path_id
    return Estimates.of(np.repeat(frames.stamp_ns, rows), target_id=target_id)


class Starter:
    """One attempt to start, from a segment's first frame on."""

    def __init__(self, settings: Settings) -> None:
        self.fix: Fix | None = initial_fix(settings)
        self.waiting_for = NO_FIX if needs_fix(settings) and self.fix is None else ""
        self.warning = ""
        self.next_try_ns = -(2**63)
        self.booting = wants_boot(settings)
        if self.booting:
            self.waiting_for = "a boot fix from the magnetometer and GNSS"
        self._settings = settings
        self._first_ns: int | None = None

    def try_at(self, now_ns: int, buffer: ReorderBuffer, mount: Floats) -> bool:
        """Whether the estimator can start at this frame. If not, `next_try_ns` moves on."""
        self.next_try_ns = now_ns + _RETRY_NS
        if not self.booting:
            return not self.waiting_for
        if self._first_ns is None:
            self._first_ns = now_ns
        duration_ns = to_ns(self._settings.boot.duration)
        raw = _window(buffer.imu, now_ns, duration_ns)
        result = boot_fix(
            self._settings,
            now_ns,
            mount,
            None if raw is None else body_imu(raw, self._settings.imu, mount, Counter()),
            _window(buffer.magnetic, now_ns, duration_ns),
            _window(buffer.gnss, now_ns, duration_ns),
        )
        if isinstance(result, Fix):
            self.fix, self.warning = result, result.warning
        else:
            patience = (
                _PATIENCE_NS[0] if result == NO_MAGNETOMETER else duration_ns + _PATIENCE_NS[1]
            )
            if needs_fix(self._settings) or now_ns - self._first_ns < patience:
                self.waiting_for = f"{result} for the boot fix; or set initial.speed and .heading"
                return False
            self.warning = (
                f"started without a boot fix, for lack of {result}; supply them, or unset "
                "boot.rx_bearing"
            )
        self.booting, self.waiting_for = False, ""
        return True

    def sensors(self, buffer: ReorderBuffer) -> list[SensorQueue[Any]]:
        """The queues that frames must wait for."""
        if self.booting:
            return [buffer.imu, buffer.magnetic, buffer.gnss]
        return [] if stands_still(self._settings) else [buffer.imu]


def _window(queue: SensorQueue[Batch], now_ns: int, duration_ns: int) -> Batch | None:
    segment = queue.segment_for(now_ns)
    if segment is None:
        return None
    segment.discard_until(now_ns - duration_ns - 1)
    count = segment.count_until(now_ns)
    if queue.sparse:
        count = min(count, int(segment.reaches().searchsorted(now_ns)) + 1)
    return segment.samples[:count] if count else None
