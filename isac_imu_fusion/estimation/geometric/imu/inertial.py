"""Reduce the IMU's samples to what one step of the filter needs."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.jit import compiled, kernel
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY, to_ns
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu import trends
from isac_imu_fusion.estimation.geometric.imu.readings import (
    CLEAR,
    MEAN,
    NOISE,
    ROWS,
    SAMPLES,
    SCATTER,
    SLOPE,
    TREND,
    ImuStep,
)
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu

_MAX_SAMPLES, _MAX_BATCHES = 200_000, 64


def unstated_walk_scale(imu: ImuSettings) -> float:
    """Walks that are not stated are learnt from above, so that the band is honest meanwhile."""
    pairs = zip(imu.most_walks, imu.least_walks, strict=True)
    return max((most / least) ** 2 if most > least else 1.0 for most, least in pairs)


class Imu:
    """The gyro and the accelerometer, which need not have valid samples at the same times."""

    def __init__(self, settings: Settings) -> None:
        imu, vehicle = settings.imu, settings.platform == "vehicle"
        blind_rate = tuning.BLIND_VEHICLE_RATE if vehicle else tuning.BLIND_RATE
        blind_force = tuning.BLIND_VEHICLE_FORCE if vehicle else tuning.BLIND_FORCE
        self._gyro = _Sensor(imu.gyro_noise_density, blind_rate, 0.0)
        self._accel = _Sensor(imu.accel_noise_density, blind_force, GRAVITY)
        self.walks = imu.least_walks.gyro**2, imu.least_walks.accel**2
        self._follow_trends = compiled(trends.follow_both)
        self._fresh: list[BodyImu] = []

    def add(self, samples: BodyImu) -> None:
        """Append samples."""
        self._fresh.append(samples)
        if len(self._fresh) > _MAX_BATCHES:
            self._file()

    def step(self, start_ns: int, end_ns: int) -> ImuStep:
        """The readings over the next span. Earlier samples are forgotten."""
        self._file()
        dt = (end_ns - start_ns) * 1e-9
        gyro, accel = self._gyro.read(start_ns, end_ns), self._accel.read(start_ns, end_ns)
        self._follow_trends(gyro, self._gyro.last, accel, self._accel.last, self.walks, dt)
        self._gyro.last, self._accel.last = gyro, accel
        return ImuStep(dt, gyro, accel)

    def lead_in(self, stamp_ns: int) -> ImuStep:
        """Run through the samples before the first frame, and return the last step."""
        self._file()
        first_ns = max(self._accel.first_ns(stamp_ns), stamp_ns - to_ns(tuning.LEVELLING_TIME))
        steps = max((stamp_ns - first_ns) // tuning.COAST_STEP_NS, 0)
        edges = [stamp_ns - k * tuning.COAST_STEP_NS for k in range(steps, 0, -1)] or [stamp_ns - 1]
        for start_ns, end_ns in zip(edges, [*edges[1:], stamp_ns], strict=True):
            step = self.step(start_ns, end_ns)
        step.gyro[CLEAR] = step.gyro[TREND]
        return step

    def _file(self) -> None:
        if self._fresh:
            new, self._fresh = BodyImu.concatenate(self._fresh), []
            self._gyro.add(new.stamp_ns, new.gyro, new.gyro_variances, new.gyro_valid)
            self._accel.add(new.stamp_ns, new.accel, new.accel_variances, new.accel_valid)


class _Sensor:
    """Three axes: interpolated between samples, and held across gaps with growing variance."""

    def __init__(self, density: float, blind_std: tuple[float, ...], resting_z: float) -> None:
        self.last = np.zeros((ROWS, 3))
        self.last[MEAN, 2], self.last[TREND] = resting_z, np.nan
        self._noise = float(density) ** 2
        self._blind = np.square(blind_std)
        self._stamps: Ints = np.zeros(0, np.int64)
        self._samples: Floats = np.zeros((0, 6))
        self._integrate = compiled(integrate)

    def add(self, stamp_ns: Ints, values: Floats, stated: Floats, valid: Bools) -> None:
        samples = np.concatenate((values, stated), axis=1)
        if np.count_nonzero(valid) < len(valid):
            stamp_ns, samples = stamp_ns[valid], samples[valid]
        self._stamps = np.concatenate((self._stamps[-_MAX_SAMPLES:], stamp_ns))
        self._samples = np.ascontiguousarray(
            np.concatenate((self._samples[-_MAX_SAMPLES:], samples))
        )

    def first_ns(self, default_ns: int) -> int:
        return int(self._stamps[0]) if len(self._stamps) else default_ns

    def read(self, start_ns: int, end_ns: int) -> Floats:
        reading = self.last.copy()
        used = self._integrate(
            self._stamps, self._samples, start_ns, end_ns, self._noise, self._blind, reading
        )
        self._stamps, self._samples = self._stamps[used:], self._samples[used:]
        return reading


@kernel
def integrate(
    stamp_ns: Ints,
    samples: Floats,
    start_ns: int,
    end_ns: int,
    noise: float,
    blind: Floats,
    reading: Floats,
) -> int:
    """Turn the last reading into this span's; return how many samples no later span needs.

    A sample is three values and their stated variances. The white noise is the stated one, or
    what the scatter between samples shows if that is more: on a vehicle, vibration dwarfs the
    data sheet's figure.
    """
    dt, index, time_ns = (end_ns - start_ns) * 1e-9, -1, start_ns
    total, variance = np.zeros(3), np.zeros(3)
    while time_ns < end_ns:
        while index + 1 < len(stamp_ns) and stamp_ns[index + 1] <= time_ns:
            index += 1
        followed = index + 1 < len(stamp_ns)
        until_ns = min(int(stamp_ns[index + 1]), end_ns) if followed else end_ns
        span = (until_ns - time_ns) * 1e-9
        age = float(time_ns - stamp_ns[index]) * 1e-9 if index >= 0 else tuning.BLIND_TIME
        bridged = followed and index >= 0 and stamp_ns[index + 1] - stamp_ns[index] <= IMU_GAP_NS
        gap = float(stamp_ns[index + 1] - stamp_ns[index]) * 1e-9 if bridged else 0.0
        for axis in range(3):
            value = samples[index, axis] if index >= 0 else reading[MEAN, axis]
            if bridged:
                change, stated = samples[index + 1, axis] - value, samples[index, 3 + axis]
                value += change * (age + 0.5 * span) / gap
                if age == 0.0 or reading[SAMPLES, axis] == 0.0:
                    _follow_scatter(reading, axis, change, gap)
                white = stated * gap if stated > 0.0 else noise
                variance[axis] += max(white, reading[SCATTER, axis]) * span
            else:
                growth = _blind_growth(age + span) - _blind_growth(age)
                variance[axis] += noise * span + blind[axis] * growth
            total[axis] += value * span
        time_ns = until_ns
    for axis in range(3):
        reading[MEAN, axis], reading[NOISE, axis] = total[axis] / dt, variance[axis]
    return max(index, 0)


@kernel
def _follow_scatter(reading: Floats, axis: int, change: float, gap: float) -> None:
    """White noise of density q gives successive samples a mean square difference of 2 q / gap."""
    unexplained = change - reading[SLOPE, axis] * gap
    count = min(reading[SAMPLES, axis] + 1.0, tuning.SCATTER_SAMPLES)
    reading[SCATTER, axis] += (0.5 * unexplained**2 * gap - reading[SCATTER, axis]) / count
    reading[SAMPLES, axis] = count


@kernel
def _blind_growth(elapsed: float) -> float:
    """The variance of the integral of a value held for so long, if it drifts by one a second."""
    early = min(elapsed, tuning.BLIND_TIME)
    return early**4 / 4.0 + (elapsed - early) * tuning.BLIND_TIME**3
