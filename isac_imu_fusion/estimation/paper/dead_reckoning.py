"""The paper's IMU measurements: speed and heading integrated in open loop from the fix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.records import Series
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu, Fix

# What a vehicle may do unseen during a gap, as standard deviations.
_UNSEEN_ACCELERATION = 2.0  # m/s^2
_UNSEEN_YAW_RATE = 0.5  # rad/s
_MIN_VARIANCE = 1e-12
_GAP = IMU_GAP_NS / NS_PER_S


@dataclass(frozen=True, eq=False)
class Integral:
    """One integrated IMU axis at each frame."""

    value: Floats
    variance: Floats
    rate: Floats  # the latest reading; NaN in a gap
    rate_variance: Floats


@dataclass(frozen=True, eq=False)
class _Knots(Series):
    rate: Floats
    rate_variance: Floats  # white, of this one reading
    value: Floats
    variance: Floats  # from white noise and gaps


class _Axis:
    """Trapezoids between samples. After the last one its reading is held, up to a gap's length."""

    def __init__(self, start: float, std: float, density: float, walk: float, unseen: float):
        self._start, self._std = start, std
        self._density, self._walk, self._unseen = density, walk, unseen
        self._waiting: list[tuple[Ints, Floats, Floats]] = []
        self._knots: _Knots | None = None
        self._start_ns = 0

    def add(self, stamp_ns: Ints, rate: Floats, stated_variance: Floats) -> None:
        self._waiting.append((stamp_ns, rate, stated_variance))

    def at(self, stamp_ns: Ints) -> Integral:
        knots = self._extended(int(stamp_ns[0]))
        index = np.searchsorted(knots.stamp_ns, stamp_ns, "right") - 1
        self._knots = knots[int(index[-1]) :]
        since = (stamp_ns - knots.stamp_ns[index]) / NS_PER_S
        age = (stamp_ns - self._start_ns) / NS_PER_S
        rate = knots.rate[index]
        variance = knots.variance[index] + self._density**2 * since + self._gap_variance(since)
        return Integral(
            knots.value[index] + rate * np.minimum(since, _GAP),
            np.maximum(variance + self._walk**2 * age**3 / 3.0, _MIN_VARIANCE),
            np.where(since <= _GAP, rate, np.nan),
            np.where(since <= _GAP, knots.rate_variance[index] + self._walk**2 * age, np.nan),
        )

    def _gap_variance(self, interval: Floats) -> Floats:
        return np.where(interval > _GAP, (self._unseen * interval) ** 2, 0.0)

    def _extended(self, first_frame_ns: int) -> _Knots:
        if self._knots is not None and not self._waiting:
            return self._knots
        parts = self._waiting or [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))]
        stamps, rate, stated = (np.concatenate(column) for column in zip(*parts, strict=True))
        self._waiting = []
        knots = self._knots
        if knots is None:
            self._start_ns = first_frame_ns
            earlier = int(np.searchsorted(stamps, first_frame_ns, "right"))
            recent = earlier > 0 and first_frame_ns - stamps[earlier - 1] <= IMU_GAP_NS
            reading = rate[earlier - 1] if recent else 0.0
            first = (reading, self._density**2 / _GAP, self._start, self._std**2)
            knots = _Knots(np.array([first_frame_ns]), *(np.array([item]) for item in first))
            stamps, rate, stated = stamps[earlier:], rate[earlier:], stated[earlier:]

        interval = np.diff(np.concatenate((knots.stamp_ns[-1:], stamps))) / NS_PER_S
        before = np.concatenate((knots.rate[-1:], rate))[:-1]
        area = np.where(interval > _GAP, before * _GAP, 0.5 * (before + rate) * interval)
        white = np.where(stated > 0.0, stated, self._density**2 / interval)
        spread = white * interval**2 + self._gap_variance(interval)
        value = np.cumsum(np.concatenate((knots.value[-1:], area)))[1:]
        variance = np.cumsum(np.concatenate((knots.variance[-1:], spread)))[1:]
        return _Knots.concatenate([knots, _Knots(stamps, rate, white, value, variance)])


class DeadReckoning:
    """Forward velocity and heading, with the variances of the paper's IMU noise model."""

    def __init__(self, imu: ImuSettings, fix: Fix) -> None:
        accel = imu.accel_noise_density, imu.most_walks.accel, _UNSEEN_ACCELERATION
        gyro = imu.gyro_noise_density, imu.most_walks.gyro, _UNSEEN_YAW_RATE
        self._speed = _Axis(fix.speed, fix.speed_std, *accel)
        self._heading = _Axis(fix.heading, fix.heading_std, *gyro)

    def add(self, samples: BodyImu) -> None:
        """Take the next samples."""
        stamps, accel, gyro = samples.stamp_ns, samples.accel_valid, samples.gyro_valid
        self._speed.add(stamps[accel], samples.accel[accel, 0], samples.accel_variance[accel])
        self._heading.add(stamps[gyro], samples.gyro[gyro, 2], samples.gyro_variance[gyro])

    def at(self, stamp_ns: Ints) -> tuple[Integral, Integral]:
        """Speed and heading at the next frames; the very first frame is the time of the fix."""
        return self._speed.at(stamp_ns), self._heading.at(stamp_ns)
