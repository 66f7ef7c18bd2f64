"""Takes GNSS and wheel velocities from their queues to the estimator."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from isac_imu_fusion.core.records import BodyVelocities, GnssVelocities
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.estimators import aiding_sensors, takes_aiding
from isac_imu_fusion.estimation.intake.aiding_checks import AidingWatch
from isac_imu_fusion.estimation.intake.sensor_queue import SensorQueue

Readings = TypeVar("Readings", GnssVelocities, BodyVelocities)

_MAX_SPEED = 200.0  # m/s
_UNMEASURED_STD = 10.0  # m/s; drivers mark an axis that they do not measure by a huge variance
_LEAD_NS = NS_PER_S  # before its first frame, from which an estimator gets readings


def screened(readings: Readings) -> Readings:
    """The usable readings, with NaN for an axis that is not measured or a noise not stated."""
    velocity = np.where(readings.std >= _UNMEASURED_STD, np.nan, readings.velocity)
    measured = ~np.isnan(velocity)
    absurd = (np.abs(velocity) >= _MAX_SPEED) | (measured & (readings.std < 0.0))
    # Half a GNSS velocity is a receiver's fault, while wheels rarely measure every axis.
    enough = measured.all(axis=1) if isinstance(readings, GnssVelocities) else measured.any(axis=1)
    std = np.where(measured & (readings.std > 0.0), readings.std, np.nan)
    return replace(readings, velocity=velocity, std=std)[np.flatnonzero(enough & ~absurd.any(1))]


class Aiding:
    """Screens each sensor's readings, and gives them out as the frames reach them.

    GNSS is followed even while it is not used, so that `watch` can tell when it would have helped.
    """

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self.used = aiding_sensors(settings)
        self.followed = tuple(dict.fromkeys(("gnss", *self.used))) if takes_aiding(settings) else ()
        self.watch = AidingWatch(settings)
        self._counts = counts
        self._floor_ns: dict[str, int] = {}  # only later readings may go to the estimator

    def add(self, queue: SensorQueue[Readings], readings: Readings) -> None:
        """Queue what is usable of a sensor's readings."""
        if len(readings) and queue.name in self.followed:
            usable = screened(readings)
            if queue.name in self.used:
                self._counts[f"{queue.name}_invalid"] += len(readings) - len(usable)
            if len(usable):
                queue.add(usable)

    def start(self, now_ns: int) -> None:
        """A new estimator begins at this frame."""
        self._floor_ns = dict.fromkeys(self.followed, now_ns - _LEAD_NS - 1)
        self.watch.start(now_ns)

    def due(
        self, queues: Mapping[str, SensorQueue[Any]], first_ns: int, last_ns: int
    ) -> Iterator[GnssVelocities | BodyVelocities]:
        """For frames of this span: each used sensor's readings that are not later."""
        for sensor in self.followed:
            if readings := self._take(queues[sensor], first_ns, last_ns):
                self.watch.see_readings(sensor, readings.stamp_ns)
                if sensor in self.used:
                    yield readings
        self.watch.now_ns = last_ns

    def _take(self, queue: SensorQueue[Any], first_ns: int, last_ns: int) -> Any:
        parts = []
        # A long outage begins a new segment, which may be within the span.
        resumed = [s.first_ns for s in queue.segments if first_ns < s.first_ns <= last_ns]
        for stamp_ns in (first_ns, *resumed):
            if (segment := queue.segment_for(stamp_ns)) and segment.size:
                segment.discard_until(self._floor_ns[queue.name])
                if count := segment.count_until(last_ns):
                    parts.append(segment.take(count))
                    self._floor_ns[queue.name] = int(parts[-1].stamp_ns[-1])
        return type(parts[0]).concatenate(parts) if parts else None
