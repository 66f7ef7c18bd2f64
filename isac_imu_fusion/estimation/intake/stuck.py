"""Notices a gyro or accelerometer, or one of their axes, whose readings no longer change."""

from __future__ import annotations

import operator

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints

# How long, and for how many samples, a whole sensor and a single axis may keep their readings.
_SENSOR_NS, _SENSOR_SAMPLES = 150_000_000, 12
_AXIS_NS, _AXIS_SAMPLES = 400_000_000, 60
_LIVELY_SAMPLES = 8  # an axis that has changed within so many shows noise
_MOTION = 0.5  # m/s^2; a smaller change of the accelerometer may be that of a device at rest
_GYRO, _ACCEL = (0, 1, 2), (3, 4, 5)


class StuckDetector:
    """Ideal readings from a simulation keep still too, so there must be a sign of a real sensor.

    That is noise on other axes, earlier noise, or a reading with no zero in it. Some gyros give
    exactly zero while at rest, which passes for as long as the accelerometer is at rest too.
    """

    def __init__(self, accel_unit: float) -> None:
        """An accelerometer reading of 1 stands for `accel_unit` m/s^2."""
        self._motion = _MOTION / max(accel_unit, 1e-12)
        self.lived = [False] * 6  # whether each axis has ever changed
        self._last: list[float] = []
        self._changed_ns, self._age = [0] * 6, [0] * 6  # the time of each change; samples since
        self._accel_at_zero: list[float] = []
        self._moved = False

    def judge(self, stamp_ns: Ints, readings: Floats) -> Bools | None:
        """Which readings are stuck, if any: [sample, axis] of the gyro and accelerometer."""
        if self._last and not np.count_nonzero(readings[1:] == readings[:-1]):
            first, last = readings[0].tolist(), readings[-1].tolist()
            if all(map(operator.ne, first, self._last)):
                self.lived, self._last, self._age = [True] * 6, last, [0] * 6
                self._changed_ns, self._accel_at_zero = [int(stamp_ns[-1])] * 6, last[3:]
                self._moved = False
                return None
        stuck = np.zeros(readings.shape, np.bool_)
        rows = _telling_rows(readings)
        samples = zip(rows.tolist(), stamp_ns[rows].tolist(), readings[rows].tolist(), strict=True)
        for row, now_ns, reading in samples:
            if axes := self._next(now_ns, reading):
                stuck[row] = axes
        return stuck if np.count_nonzero(stuck) else None

    def _next(self, now_ns: int, reading: list[float]) -> list[bool] | None:
        age, first = self._age, not self._last
        for axis, value in enumerate(reading):
            if first or value != self._last[axis]:  # a NaN counts as a change
                self.lived[axis] = not first
                self._changed_ns[axis], age[axis] = now_ns, 0
            else:
                age[axis] += 1
        self._last = reading
        if min(age[:3]) == 0:
            self._accel_at_zero, self._moved = reading[3:], False
        if max(age) < _SENSOR_SAMPLES:
            return None
        shifts = (abs(a - b) for a, b in zip(reading[3:], self._accel_at_zero, strict=True))
        self._moved = self._moved or max(shifts) > self._motion
        stuck = self._stuck(now_ns, _GYRO, _ACCEL) + self._stuck(now_ns, _ACCEL, _GYRO)
        return stuck if any(stuck) else None

    def _stuck(self, now_ns: int, axes: tuple[int, ...], others: tuple[int, ...]) -> list[bool]:
        def held(which: tuple[int, ...], least_ns: int, samples: int) -> bool:
            return all(
                self._age[a] >= samples and now_ns - self._changed_ns[a] >= least_ns for a in which
            )

        if not held(axes, _SENSOR_NS, _SENSOR_SAMPLES):
            lively = sum(self._age[axis] < _LIVELY_SAMPLES for axis in axes)
            noisy = lively == 2 and all(self._age[axis] < _LIVELY_SAMPLES for axis in others)
            return [noisy and held((axis,), _AXIS_NS, _AXIS_SAMPLES) for axis in axes]
        sizes = [abs(self._last[axis]) for axis in axes]
        if all(self.lived[axis] for axis in axes):
            resting = axes is _GYRO and max(sizes) == 0.0 and not self._moved
            return [not resting or held(others, _SENSOR_NS, _SENSOR_SAMPLES)] * 3
        dead = all(self.lived[axis] for axis in others)
        return [dead or min(sizes) > 1e-9] * 3


def _telling_rows(readings: Floats) -> Ints:
    """All samples, or those at either end if no axis keeps its reading for long in between."""
    rows, half = np.arange(len(readings)), _SENSOR_SAMPLES // 2
    if len(rows) < 8 * _SENSOR_SAMPLES:
        return rows
    # A reading that lasts for _SENSOR_SAMPLES fills one of these groups.
    groups = readings[: len(rows) // half * half].reshape(-1, half, 6)
    if (groups == groups[:, :1]).all(axis=1).any():
        return rows
    return np.concatenate((rows[:half], rows[(len(groups) - 2) * half :]))
