"""Measured velocities: GNSS over the ground, and wheel odometry in the body's axes.

A reading is some tenths of a second old when it is used. The velocity of that time is today's, less
what the IMU has added since.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import BodyVelocities, GnssVelocities
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.geometric import noise, tuning
from isac_imu_fusion.estimation.geometric.imu.readings import SIGNAL, ImuStep
from isac_imu_fusion.estimation.geometric.kalman import Measurements
from isac_imu_fusion.estimation.geometric.measurements.rows import Prediction
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import cross, rotation, skew
from isac_imu_fusion.estimation.geometric.states import strapdown
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ATTITUDE,
    GNSS_DELAY,
    GNSS_ERROR,
    GNSS_LEVER,
    LEVER_ARM,
    NORTH_YAW,
    TX_SIZE,
    VELOCITY,
    WHEEL_DELAY,
    WHEEL_SCALE,
)

_MOST_WAITING = 10_000


class Past(NamedTuple):
    """The IMU's motion at the time of a reading."""

    velocity: Floats  # in the level frame
    by_state: Floats
    accel: Floats
    attitude: Floats
    rate: Floats  # in the body's axes


def prior(variance: Floats, model: Model) -> None:
    """Of the sensors' blocks. North is unknown, and gets its prior once the platform moves."""
    if (at := model.gnss_at) != ABSENT:
        variance[at + GNSS_DELAY] = tuning.AIDING_DELAY_STD**2
        variance[at + GNSS_LEVER :][:2] = np.square(
            tuning.VEHICLE_LEVER_STD if model.vehicle else tuning.LEVER_STD
        )[:2]
        variance[at + GNSS_ERROR :][:2] = tuning.GNSS_ERROR_STD**2
    if (at := model.wheels_at) != ABSENT:
        variance[at + WHEEL_SCALE] = tuning.WHEEL_SCALE_STD**2
        variance[at + WHEEL_DELAY] = tuning.AIDING_DELAY_STD**2


class Sensor:
    """One sensor's queue and its noise. A subclass says what it measures."""

    name: str

    def __init__(self, model: Model, std: float, delay_at: int) -> None:
        self.waiting: deque[tuple[int, Floats, Floats]] = deque(maxlen=_MOST_WAITING)
        self.model, self.std, self.delay_at, self.noise_scale = model, std, delay_at, 1.0
        self.latest: tuple[int, Floats] | None = None
        self.rejected_since_ns: int | None = None
        self.miss = 0.0  # m/s, of the last reading

    def restart(self) -> None:
        """The belief is a new one."""
        self.rejected_since_ns = None

    def compare(
        self, value: Floats, variance: Floats, past: Past, prediction: Prediction
    ) -> Measurements:
        """A row for each axis of a reading."""
        raise NotImplementedError

    def body_velocity(self, value: Floats) -> Floats | None:
        """What a reading says of the velocity in the body's axes, for a cold start."""
        raise NotImplementedError


class Gnss(Sensor):
    """East and north, at an antenna near the radio's."""

    name = "gnss"
    _oriented = False

    def restart(self) -> None:
        super().restart()
        self._oriented = False

    def compare(
        self, value: Floats, variance: Floats, past: Past, prediction: Prediction
    ) -> Measurements:
        at, state, swing = self.model.gnss_at, prediction.state, past.attitude @ skew(past.rate)
        velocity = (
            past.velocity + swing @ state[LEVER_ARM] + swing[:, :2] @ state[at + GNSS_LEVER :][:2]
        )
        by_state = past.by_state
        by_state[:, LEVER_ARM], by_state[:, at + GNSS_LEVER : at + GNSS_LEVER + 2] = (
            swing,
            swing[:, :2],
        )
        by_state[:, self.delay_at] = -past.accel
        if not self._oriented:
            doubt = np.trace(by_state[:2] @ prediction.covariance @ by_state[:2].T) + variance.sum()
            if min(value @ value, velocity[:2] @ velocity[:2]) * tuning.DIRECTION_STD**2 < doubt:
                # With north unknown, a reading only says how far from rest the platform is.
                return Measurements(by_state[:2], -velocity[:2], variance + 4.0 * (value @ value))
            self._oriented = True
            state[at + NORTH_YAW] = math.atan2(velocity[1], velocity[0]) - math.atan2(
                value[1], value[0]
            )
            prediction.covariance[at + NORTH_YAW, at + NORTH_YAW] += tuning.YAW_STD**2
        by_state[:2, at + NORTH_YAW] = velocity[1], -velocity[0]
        to_east = rotation(np.array([0.0, 0.0, -state[at + NORTH_YAW]]))[:2]
        by_state = to_east @ by_state
        by_state[:, at + GNSS_ERROR : at + GNSS_ERROR + 2] = np.eye(2)
        return Measurements(
            by_state, value - to_east @ velocity - state[at + GNSS_ERROR :][:2], variance
        )

    def body_velocity(self, value: Floats) -> Floats | None:
        return np.array([math.hypot(*value), 0.0, 0.0]) if self.model.vehicle else None


class Wheels(Sensor):
    """The body's origin in its own axes, with an error of scale."""

    name = "wheels"

    def compare(
        self, value: Floats, variance: Floats, past: Past, prediction: Prediction
    ) -> Measurements:
        at, to_body = self.model.wheels_at, past.attitude.T
        own = to_body @ past.velocity
        velocity, scale = (
            own - cross(past.rate, self.model.imu_position),
            1.0 + prediction.state[at + WHEEL_SCALE],
        )
        by_state = to_body @ past.by_state
        by_state[:, ATTITUDE] += to_body @ skew(past.velocity)
        by_state[:, self.delay_at] = cross(past.rate, own) - to_body @ past.accel
        by_state[:, at + WHEEL_SCALE] = velocity
        return Measurements(by_state, value - scale * velocity, variance)

    def body_velocity(self, value: Floats) -> Floats | None:
        return np.nan_to_num(value) if self.model.vehicle or np.isfinite(value[:2]).all() else None


class Aiding:
    """The sensors that the settings ask for, and the IMU's recent past."""

    def __init__(self, settings: Settings, model: Model, counts: Counter[str]) -> None:
        self.sensors: dict[type, Sensor] = {}
        stated = settings.aiding
        if stated.gnss:
            self.sensors[GnssVelocities] = Gnss(model, stated.gnss_std, model.gnss_at + GNSS_DELAY)
        if stated.wheels:
            self.sensors[BodyVelocities] = Wheels(
                model, stated.wheels_std, model.wheels_at + WHEEL_DELAY
            )
        self._latency_ns, self._gate, self._counts = to_ns(stated.latency), model.gate, counts
        # At each step's end: the stamp, all that the IMU has added, the attitude and the rate.
        self._past: deque[tuple[int, Floats, Floats, Floats]] = deque()

    def add(self, readings: GnssVelocities | BodyVelocities) -> None:
        """Queue one sensor's readings."""
        if (sensor := self.sensors.get(type(readings))) is not None:
            std = np.where(np.isnan(readings.std), sensor.std, readings.std)
            sensor.waiting.extend(
                zip(readings.stamp_ns.tolist(), readings.velocity, std**2, strict=True)
            )

    def restart(self) -> None:
        """The belief is a new one."""
        self._past.clear()
        for sensor in self.sensors.values():
            sensor.restart()

    def measure(
        self, prediction: Prediction, before: Floats, imu: ImuStep, now_ns: int, has_motion: bool
    ) -> list[Measurements]:
        """The rows of each sensor's newest reading that is due, in a step from `before`."""
        state, past = prediction.state, self._past
        added = state[VELOCITY] - before[VELOCITY] + (past[-1][1] if past else 0.0)
        past.append((now_ns, added, state[ATTITUDE], imu.gyro[SIGNAL]))
        while past[0][0] < now_ns - self._latency_ns - NS_PER_S:
            past.popleft()
        rows = []
        for sensor in self.sensors.values():
            reading = None
            while sensor.waiting and sensor.waiting[0][0] <= now_ns - self._latency_ns:
                reading = sensor.waiting.popleft()
            if reading is None:
                continue
            sensor.latest = stamp_ns, value = reading[:2]
            then = self._at(stamp_ns - to_ns(state[sensor.delay_at]), state, imu)
            if has_motion and then is not None:
                measured = sensor.compare(value, sensor.noise_scale * reading[2], then, prediction)
                rows += self._gated(sensor, measured, prediction, now_ns)
        return rows

    def _at(self, stamp_ns: int, state: Floats, imu: ImuStep) -> Past | None:
        stamps = np.array([entry[0] for entry in self._past])
        if len(stamps) < 2 or stamp_ns < stamps[0]:
            return None
        later = min(max(int(stamps.searchsorted(stamp_ns)), 1), len(stamps) - 1)
        (begin_ns, begin, _, _), (end_ns, end, turned, rate) = (
            self._past[later - 1],
            self._past[later],
        )
        accel, attitude = (end - begin) * NS_PER_S / (end_ns - begin_ns), rotation(turned)
        attitude = attitude @ rotation(rate * (stamp_ns - end_ns) / NS_PER_S)
        velocity = (
            state[VELOCITY] - self._past[-1][1] + end - accel * (end_ns - stamp_ns) / NS_PER_S
        )
        by_state = np.zeros((3, len(state)))
        by_tx = strapdown.acceleration(state, rotation(state[ATTITUDE]), imu.accel[SIGNAL])[1]
        by_state[:, :TX_SIZE] = by_tx * (stamp_ns - stamps[-1]) / NS_PER_S
        by_state[:, VELOCITY] = np.eye(3)
        return Past(velocity, by_state, accel, attitude, rate)

    def _gated(
        self, sensor: Sensor, measured: Measurements, prediction: Prediction, now_ns: int
    ) -> list[Measurements]:
        known = np.isfinite(measured.residuals)
        gradients, residuals, variances = measured = Measurements(
            *(part[known] for part in measured)
        )
        if not len(residuals):
            return []
        spread = gradients @ prediction.covariance @ gradients.T + np.diag(variances)
        squared, sensor.miss = (
            residuals @ np.linalg.solve(spread, residuals),
            math.hypot(*residuals),
        )
        self._counts[f"{sensor.name}_compared"] += 1
        surprise = min(float(squared) / len(residuals), 4.0)
        sensor.noise_scale = noise.adapted(
            sensor.noise_scale, surprise, tuning.AIDING_GAIN, 1.0, 100.0
        )
        if squared > self._gate:
            self._counts[f"{sensor.name}_outliers"] += 1
            sensor.rejected_since_ns = sensor.rejected_since_ns or now_ns
            return []
        sensor.rejected_since_ns = None
        return [measured]
