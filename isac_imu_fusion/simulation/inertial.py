"""The simulated IMU, and the magnetometer and GNSS of the boot fix."""

from __future__ import annotations

import copy
import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.records import GnssVelocities, ImuSamples, MagneticSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.units import GRAVITY, NS_PER_S, to_ns
from isac_imu_fusion.simulation.layout import Layout
from isac_imu_fusion.simulation.motion import Track
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.scenario import Scenario

BOOT_NS = NS_PER_S
MAGNETOMETER_RATE = 100  # Hz
GNSS_RATE = 10  # Hz

_GRADE_PERIOD = 1e-3  # s; a grade states the noise per sample at this period
_AXIS_NOISE = np.repeat([1.0, 10.0], 3)  # of gx gy gz ax ay az, over the gyro's
_PLANAR_AXES = [2, 3]  # gz and ax
_FIELD_NORTH, _FIELD_DOWN = 22e-6, 42e-6  # T, as at middle latitudes


def ticks(begin_ns: int, end_ns: int, period_ns: int) -> Ints:
    """The multiples of a period from `begin_ns` up to but excluding `end_ns`."""
    return np.arange(-(-begin_ns // period_ns) * period_ns, end_ns, period_ns, dtype=np.int64)


class SimulatedImu:
    """Six axes with white noise and a bias that walks from the first frame on, as in the paper."""

    def __init__(self, scenario: Scenario, layout: Layout, start_ns: int) -> None:
        self.gyro_sigma = scenario.gyro_sigma
        self._scenario = scenario
        self._start_ns = start_ns
        self._rx = layout.rx
        self._tx = copy.copy(layout.tx)
        self._tx.follow(np.linspace(0.0, -BOOT_NS / NS_PER_S, 100))  # back to the first sample
        self._period_ns = to_ns(1.0 / scenario.imu_rate)
        self._mount = matrix_from_rpy(scenario.imu_mount_rpy)
        self._noise = random_stream(scenario.seed, "imu noise")
        self._walk = random_stream(scenario.seed, "imu bias")
        self._bias_ns: Ints = np.empty(0, np.int64)
        self._bias = np.zeros((1, 6))  # before, and then at, each of `_bias_ns`
        self._bias[0, _PLANAR_AXES] = scenario.gyro_bias, scenario.accel_bias

    def noise_densities(self) -> tuple[float, float]:
        """Of the gyro and the accelerometer."""
        density = self.gyro_sigma * math.sqrt(_GRADE_PERIOD)
        return density, 10.0 * density

    def samples(self, begin_ns: int, end_ns: int) -> ImuSamples:
        """The next samples, between two times since the first frame."""
        elapsed_ns = ticks(begin_ns, end_ns, self._period_ns)
        shape = (len(elapsed_ns), 6)
        stretch = math.sqrt(self._period_ns / NS_PER_S / _GRADE_PERIOD)
        sigma = self.gyro_sigma * _AXIS_NOISE
        steps = self._walk.standard_normal(shape) * sigma * self._scenario.imu_bias_step * stretch
        steps[elapsed_ns <= 0] = 0.0
        self._bias_ns = elapsed_ns
        self._bias = np.cumsum(np.concatenate((self._bias[-1:], steps)), axis=0)

        body = self._ideal(elapsed_ns / NS_PER_S) + self._bias[1:]
        body += self._noise.standard_normal(shape) * sigma / stretch
        variance = np.tile((sigma / stretch) ** 2, (len(body), 1))
        gyro, accel = body[:, :3] @ self._mount, body[:, 3:] @ self._mount
        return ImuSamples(
            self._start_ns + elapsed_ns, gyro, accel, variance[:, :3], variance[:, 3:]
        )

    def bias(self, elapsed_ns: Ints) -> Floats:
        """The [time, (gyro z, accel x)] biases at times within the latest samples' span."""
        return self._bias[np.searchsorted(self._bias_ns, elapsed_ns, "right")][:, _PLANAR_AXES]

    def _ideal(self, times: Floats) -> Floats:
        motion = self._tx.follow(times)
        body = np.zeros((len(times), 6))
        body[:, 2] = motion.yaw_rate
        body[:, 3] = motion.acceleration
        body[:, 4] = motion.forward * motion.yaw_rate
        body[:, 5] = GRAVITY
        if self._scenario.gyro_model == "paper":
            # Only from the first frame: before it the gyro must agree with the magnetometer.
            los_turn_rate = (-motion.velocity / (self._rx - motion.position)).imag
            body[:, 2] -= los_turn_rate * (times >= 0.0)
        return body


def boot_readings(
    scenario: Scenario, tx: Track, start_ns: int, boot_ns: int
) -> tuple[MagneticSamples, GnssVelocities]:
    """What the magnetometer and GNSS report in the interval before the first frame."""
    elapsed_ns = ticks(-boot_ns, 0, NS_PER_S // MAGNETOMETER_RATE)
    noise = random_stream(scenario.seed, "magnetometer").standard_normal(len(elapsed_ns))
    yaw = copy.copy(tx).follow(elapsed_ns / NS_PER_S).yaw + scenario.magnetometer_std * noise
    down = np.full(len(yaw), -_FIELD_DOWN)
    field = np.stack((_FIELD_NORTH * np.sin(yaw), _FIELD_NORTH * np.cos(yaw), down), axis=1)
    field = field @ matrix_from_rpy(scenario.imu_mount_rpy)
    magnetic = MagneticSamples(start_ns + elapsed_ns, field)

    elapsed_ns = ticks(-boot_ns, 0, NS_PER_S // GNSS_RATE)
    velocity = copy.copy(tx).follow(elapsed_ns / NS_PER_S).velocity
    error = random_stream(scenario.seed, "gnss").normal(0.0, scenario.gnss_std, (len(velocity), 2))
    measured = np.stack((velocity.real, velocity.imag), axis=1) + error
    return magnetic, GnssVelocities(start_ns + elapsed_ns, measured)
