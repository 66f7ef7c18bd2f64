"""A recorded trajectory with its IMU log, along which only the radio is simulated."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.simulation.motion import Motion
from isac_imu_fusion.simulation.number_table import read_columns
from isac_imu_fusion.simulation.scenario import Scenario

_SPLINE_DEGREE = 5  # so that the acceleration is smooth too
_LEAST_ROWS = _SPLINE_DEGREE + 1
_STANDSTILL = 0.05  # m/s; below this the course, and so the yaw rate, is mostly noise


class RecordedTrack:
    """A smoothing spline through the positions, moved and turned to start as the scenario says.

    The body is taken to point along the course.
    """

    lap_time = math.inf

    def __init__(self, scenario: Scenario) -> None:
        from scipy.interpolate import UnivariateSpline

        path = Path(scenario.recording).expanduser() / "reference.csv"
        times, *axes = read_columns(path, ("t", "x", "y"), _LEAST_ROWS).T
        if (np.diff(times) == 0.0).any():
            raise InputError(f"{path}: two positions have the same time")
        self.before = scenario.recording_start  # s of the recording before the first frame
        self.after = float(times[-1] - times[0]) - self.before
        self.start_time = float(times[0]) + self.before
        if self.after <= 0.0:
            raise InputError(
                f"recording_start is {self.before:g} s, but {path} lasts {np.ptp(times):g} s"
            )
        misfit = len(times) * scenario.recording_position_std**2
        self._splines = [
            UnivariateSpline(times - self.start_time, axis - axis[0], k=_SPLINE_DEGREE, s=misfit)
            for axis in axes
        ]
        self._origin = self._derivative(np.zeros(1), 0)
        course = np.angle(self._derivative(np.zeros(1), 1))
        self._turn = np.exp(1j * (scenario.rx_bearing + scenario.tx_heading - course))

    def follow(self, times: Floats) -> Motion:
        """See `Track`."""
        position = self._turn * (self._derivative(times, 0) - self._origin)
        velocity = self._turn * self._derivative(times, 1)
        speed, yaw = np.abs(velocity), np.angle(velocity)
        in_body = self._turn * self._derivative(times, 2) * np.exp(-1j * yaw)
        yaw_rate = in_body.imag / np.maximum(speed, _STANDSTILL)
        return Motion(position, yaw, yaw_rate, speed, in_body.real)

    def _derivative(self, times: Floats, order: int) -> Complexes:
        east, north = (spline(times, order) for spline in self._splines)
        return np.asarray(east + 1j * north, np.complex128)


class RecordedImu:
    """The log's samples as they are: in the sensor's axes, with no variance stated."""

    gyro_sigma = math.nan

    def __init__(self, scenario: Scenario, track: RecordedTrack, start_ns: int) -> None:
        path = Path(scenario.recording).expanduser() / "imu.csv"
        log = read_columns(path, ("t", "gx", "gy", "gz", "ax", "ay", "az"), _LEAST_ROWS)
        times = log[:, 0] - track.start_time
        if times[-1] <= 0.0 or times[0] >= track.after:
            raise InputError(f"{path} does not overlap reference.csv after recording_start")
        self._elapsed_ns = np.round((times + scenario.imu_delay) * NS_PER_S).astype(np.int64)
        self._samples = ImuSamples.of(start_ns + self._elapsed_ns, log[:, 1:4], log[:, 4:])
        self._mount = matrix_from_rpy(scenario.imu_mount_rpy)

    def noise_densities(self) -> tuple[float, float]:
        """Of the gyro and the accelerometer, from the scatter between successive samples.

        Vibration is included, as a filter meets it as noise.
        """
        period = np.diff(self._elapsed_ns).mean() / NS_PER_S
        planar = (self._samples.gyro @ self._mount[2], self._samples.accel @ self._mount[0])
        gyro, accel = (float(np.diff(axis).std() * math.sqrt(period / 2.0)) for axis in planar)
        return gyro, accel

    def samples(self, begin_ns: int, end_ns: int) -> ImuSamples:
        """The samples between two times since the first frame."""
        begin, end = np.searchsorted(self._elapsed_ns, (begin_ns, end_ns))
        return self._samples[begin:end]

    def biases(self, elapsed_ns: Ints) -> Floats:
        """Unknown."""
        return np.full((len(elapsed_ns), 6), np.nan)
