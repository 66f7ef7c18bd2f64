"""The simulated IMU, and the magnetometer and GNSS of the boot fix."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.attitudes import orientations, to_body
from isac_imu_fusion.core.records import GnssVelocities, ImuSamples, MagneticSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.propagation import World
from isac_imu_fusion.simulation.scenario import Scenario

BOOT_NS = NS_PER_S
MAGNETOMETER_RATE = 100  # Hz
GNSS_RATE = 10  # Hz

_GRADE_PERIOD = 1e-3  # s; a grade states the noise per sample at this period
_AXIS_NOISE = np.repeat([1.0, 10.0], 3)  # of gx gy gz ax ay az, over the gyro's
_PLANAR_AXES = [2, 3]  # gz and ax
# Of imu_errors=realistic, over the noise per sample. A phone's gyro gets 0.005 and 1e-4.
_TURN_ON_BIAS = 0.5  # its standard deviation
_BIAS_WALK = 0.01  # in one second
_LOW_PASS_NODES = 8
_FIELD_NORTH, _FIELD_DOWN = 22e-6, 42e-6  # T, as at middle latitudes


def ticks(begin_ns: int, end_ns: int, period_ns: int) -> Ints:
    """The multiples of a period from `begin_ns` up to but excluding `end_ns`."""
    return np.arange(-(-begin_ns // period_ns) * period_ns, end_ns, period_ns, dtype=np.int64)


def gyro_bias_walk(scenario: Scenario, gyro_sigma: float) -> float:
    """In rad/s^2/sqrt(Hz). The accelerometer's is ten times that."""
    if scenario.imu_errors == "realistic":
        return gyro_sigma * _BIAS_WALK
    return gyro_sigma * scenario.imu_bias_step / math.sqrt(_GRADE_PERIOD)


class SimulatedImu:
    """Six axes at the body's origin, with white noise and biases that walk from the first frame."""

    def __init__(self, scenario: Scenario, world: World, start_ns: int) -> None:
        self.gyro_sigma = scenario.gyro_sigma
        self._scenario = scenario
        self._start_ns = start_ns
        self._rx = complex(*world.rx[:2])
        self._tx = world.body()
        self._tx.follow(np.linspace(0.0, -BOOT_NS / NS_PER_S, 100))  # back to the first sample
        self._period_ns = to_ns(1.0 / scenario.imu_rate)
        self._mount = matrix_from_rpy(scenario.imu_mount_rpy)
        errors = random_stream(scenario.seed, "imu scale").normal(size=(2, 3, 3))
        self._gyro_gain, self._accel_gain = np.eye(3) + scenario.imu_scale_std * errors
        self._noise = random_stream(scenario.seed, "imu noise")
        self._walk = random_stream(scenario.seed, "imu bias")
        self._bias_ns: Ints = np.empty(0, np.int64)
        self._bias = np.zeros((1, 6))  # before, and then at, each of `_bias_ns`
        if scenario.imu_errors == "realistic":
            turn_on = random_stream(scenario.seed, "imu turn-on").standard_normal(6)
            self._bias[0] = turn_on * _TURN_ON_BIAS * self.gyro_sigma * _AXIS_NOISE
        self._bias[0, _PLANAR_AXES] += scenario.gyro_bias, scenario.accel_bias

    def noise_densities(self) -> tuple[float, float]:
        """Of the gyro and the accelerometer."""
        density = self.gyro_sigma * math.sqrt(_GRADE_PERIOD)
        return density, 10.0 * density

    def samples(self, begin_ns: int, end_ns: int) -> ImuSamples:
        """The next samples, between two times since the first frame."""
        elapsed_ns = ticks(begin_ns, end_ns, self._period_ns)
        shape = (len(elapsed_ns), 6)
        period = self._period_ns / NS_PER_S
        stretch, sigma = math.sqrt(period / _GRADE_PERIOD), self.gyro_sigma * _AXIS_NOISE
        walk = gyro_bias_walk(self._scenario, self.gyro_sigma) * _AXIS_NOISE
        steps = self._walk.standard_normal(shape) * walk * math.sqrt(period)
        steps[elapsed_ns <= 0] = 0.0
        self._bias_ns = elapsed_ns
        self._bias = np.cumsum(np.concatenate((self._bias[-1:], steps)), axis=0)

        body = self._low_passed(elapsed_ns / NS_PER_S - self._scenario.imu_delay)
        body = np.hstack((body[:, :3] @ self._gyro_gain, body[:, 3:] @ self._accel_gain))
        body += self._bias[1:]
        body += self._noise.standard_normal(shape) * sigma / stretch
        variance = np.tile((sigma / stretch) ** 2 * self._scenario.imu_noise_stated, (len(body), 1))
        gyro, accel = body[:, :3] @ self._mount, body[:, 3:] @ self._mount
        return ImuSamples(
            self._start_ns + elapsed_ns, gyro, accel, variance[:, :3], variance[:, 3:]
        )

    def biases(self, elapsed_ns: Ints) -> Floats:
        """The [time, 6] gyro and accelerometer biases, within the latest samples' span."""
        return self._bias[np.searchsorted(self._bias_ns, elapsed_ns, "right")]

    def _low_passed(self, times: Floats) -> Floats:
        """Two equal poles: y(t) = integral of s exp(-s) x(t - s T) ds, by Gauss-Laguerre."""
        if not (constant := 0.5 * self._scenario.imu_filter_delay):
            return self._ideal(times)
        nodes, weights = np.polynomial.laguerre.laggauss(_LOW_PASS_NODES)
        past = self._ideal((times[:, None] - constant * nodes).ravel())
        return np.asarray((weights * nodes) @ past.reshape(len(times), len(nodes), 6))

    def _ideal(self, times: Floats) -> Floats:
        motion = self._tx.follow(times)
        body = np.hstack((motion.rates, motion.specific_force))
        if self._scenario.gyro_model == "paper":
            plane = np.array([1.0, 1j, 0.0])
            los_turn_rate = (-(motion.velocity @ plane) / (self._rx - motion.position @ plane)).imag
            # Only from the first frame: before it the gyro must agree with the magnetometer.
            body[:, 2] -= los_turn_rate * (times >= 0.0)
        return body


def boot_readings(
    scenario: Scenario, world: World, start_ns: int, boot_ns: int
) -> tuple[MagneticSamples, GnssVelocities]:
    """What the magnetometer and GNSS report in the interval before the first frame."""
    elapsed_ns = ticks(-boot_ns, 0, NS_PER_S // MAGNETOMETER_RATE)
    noise = random_stream(scenario.seed, "magnetometer").standard_normal(len(elapsed_ns))
    rpy = world.body().follow(elapsed_ns / NS_PER_S - scenario.imu_delay).rpy
    rpy[:, 2] += scenario.magnetometer_std * noise
    field = to_body(orientations(rpy), np.tile((0.0, _FIELD_NORTH, -_FIELD_DOWN), (len(rpy), 1)))
    field = field @ matrix_from_rpy(scenario.imu_mount_rpy)
    magnetic = MagneticSamples(start_ns + elapsed_ns, field)

    elapsed_ns = ticks(-boot_ns, 0, NS_PER_S // GNSS_RATE)
    velocity = world.body().follow(elapsed_ns / NS_PER_S).velocity[:, :2]
    error = random_stream(scenario.seed, "gnss").normal(0.0, scenario.gnss_std, velocity.shape)
    return magnetic, GnssVelocities(start_ns + elapsed_ns, velocity + error)
