"""The boot fix: speed from GNSS, and heading from the magnetometer and the RX's known bearing."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.records import GnssVelocities, MagneticSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY, NS_PER_S
from isac_imu_fusion.estimation.intake.screening import rotate
from isac_imu_fusion.estimation.interface import BodyImu, Fix

NO_MAGNETOMETER = "magnetometer readings"

_NO_GNSS = "GNSS velocities"
_MIN_COVER = 0.8  # of boot.duration, which the magnetometer's readings must span
_MAX_SPEED = 200.0  # m/s
_MAX_FIELD = 1e9  # in any unit: only the direction is used
_MAX_READINGS = 128  # more are averaged in groups first
# The paper's noise of one reading, which steadies the measured scatter when readings are few.
_MAGNETIC_STD, _GNSS_STD, _PRIOR_READINGS = math.radians(5.0), 0.1, 2
_OUTLIER_SIGMAS = 5.0
_GYRO_BIAS_STD, _ACCEL_BIAS_STD = 0.005, 0.1  # at the time of the fix
_UNSEEN_YAW_RATE, _UNSEEN_ACCELERATION = 0.5, 2.0  # where there is no IMU
_UNSEEN_JERK = 2.0  # m/s^3/sqrt(Hz), of a device that is carried
_GNSS_LAG = 0.05  # s by which a velocity may be older than its stamp
_SLOWEST_COURSE = 0.5  # m/s; a slower velocity's direction is noise
_CONTRADICTING_SIGMAS, _HARMLESS_MISS = 3.0, math.radians(3.0)
_TILT_SIGMAS = 3.0  # a smaller tilt cannot be told from the accelerometer's errors


def initial_fix(settings: Settings) -> Fix | None:
    """The fix that `initial.*` gives, if it is set."""
    start = settings.initial
    if not start.given:
        return None
    return Fix(start.speed, start.speed_std, float(wrap(start.heading)), start.heading_std)


def boot_fix(
    settings: Settings,
    now_ns: int,
    mount: Floats,
    imu: BodyImu | None,
    magnetic: MagneticSamples | None,
    gnss: GnssVelocities | None,
) -> Fix | str:
    """The motion at `now_ns` from the boot interval that ends there, or what is missing for it."""
    if magnetic is not None:
        strength = np.abs(magnetic.field).max(axis=1, initial=0.0)
        magnetic = magnetic[(strength > 0.0) & (strength < _MAX_FIELD)]
    if gnss is not None:
        gnss = gnss[np.abs(gnss.velocity).max(axis=1, initial=0.0) < _MAX_SPEED]
    if settings.platform == "free":
        return _from_gnss_alone(settings, now_ns, gnss)
    if magnetic is None or len(magnetic) == 0:
        return NO_MAGNETOMETER
    if gnss is None or len(gnss) == 0:
        return _NO_GNSS
    if now_ns - magnetic.stamp_ns[0] < _MIN_COVER * settings.boot.duration * NS_PER_S:
        return f"{settings.boot.duration:g} s of readings (boot.duration)"

    if imu is not None:
        imu = imu[imu.gyro_valid & imu.accel_valid]
    fitter = _Fitter(settings, now_ns, imu if imu is not None and len(imu) > 1 else None)
    field = rotate(magnetic.field, mount)

    # The tilt depends on the direction of travel, which takes a rough yaw to tell.
    rough_yaw, _ = fitter.yaw(magnetic.stamp_ns, field, np.array([0.0, 0.0, 1.0]))
    forward = fitter.forward_velocities(gnss, rough_yaw)
    up, tilt_variance = fitter.up(gnss.stamp_ns, forward)
    yaw, yaw_variance = fitter.yaw(magnetic.stamp_ns, field, up)
    forward = fitter.forward_velocities(gnss, yaw)
    velocity, speed_variance = fitter.velocity(gnss.stamp_ns, forward, up)

    # A tilt error leaks the field's vertical part into the heading.
    vertical = float(np.median((field @ up) ** 2 / (field**2).sum(axis=1)))
    yaw_variance += tilt_variance * vertical / max(1.0 - vertical, 1e-6)
    reversing = velocity < -3.0 * math.sqrt(speed_variance)
    course, warning = yaw + math.pi * reversing, ""
    if abs(velocity) > _SLOWEST_COURSE:
        # Iron near the magnetometer turns the yaw by any amount, and leaves its scatter small.
        measured, variance = fitter.course(gnss, abs(velocity))
        miss, doubt = abs(float(wrap(measured - course))), math.sqrt(variance + yaw_variance)
        if miss > _CONTRADICTING_SIGMAS * doubt:
            course, yaw_variance = measured, variance
        if miss > _CONTRADICTING_SIGMAS * doubt + _HARMLESS_MISS:
            warning = (
                f"the magnetometer and the GNSS course disagree by {math.degrees(miss):.0f} deg, "
                "so the boot fix takes the course: calibrate the magnetometer for nearby iron, "
                "and check boot.declination, the IMU's mounting, and that GNSS gives east and north"
            )
    heading = float(wrap(course - settings.boot.rx_bearing))
    return Fix(abs(velocity), math.sqrt(speed_variance), heading, math.sqrt(yaw_variance), warning)


def _from_gnss_alone(settings: Settings, now_ns: int, gnss: GnssVelocities | None) -> Fix | str:
    """A device that is carried or flies need not point along its course."""
    if gnss is None or len(gnss) == 0:
        return _NO_GNSS
    age = (now_ns - gnss.stamp_ns) / NS_PER_S + _GNSS_LAG
    (east, east_variance), (north, north_variance) = (
        _average(axis, age, _GNSS_STD, _UNSEEN_ACCELERATION, _UNSEEN_JERK)
        for axis in gnss.velocity.T
    )
    speed, std = math.hypot(east, north), math.sqrt(max(east_variance, north_variance))
    heading = float(wrap(math.atan2(north, east) - settings.boot.rx_bearing))
    return Fix(speed, std, heading, min(std / max(speed, 1e-9), math.pi))


class _Fitter:
    """Carries readings to the time of the fix with the IMU, and averages them there."""

    def __init__(self, settings: Settings, now_ns: int, imu: BodyImu | None) -> None:
        self._noise, self._declination = settings.imu, settings.boot.declination
        self._now_ns, self._imu = now_ns, imu

    def yaw(self, stamp_ns: Ints, field: Floats, up: Floats) -> tuple[float, float]:
        """The body's angle from east, and its variance."""
        east = np.cross(field, up)
        yaws = np.arctan2(np.cross(up, east)[:, 0], east[:, 0]) - self._declination
        yaws += self._turn_since(stamp_ns)
        centre = float(np.angle(np.exp(1j * yaws).sum()))
        bias = _UNSEEN_YAW_RATE if self._imu is None else _GYRO_BIAS_STD
        drift = bias, self._noise.most_walks.gyro
        offset, variance = _average(wrap(yaws - centre), self._age(stamp_ns), _MAGNETIC_STD, *drift)
        return centre + offset, variance

    def course(self, gnss: GnssVelocities, speed: float) -> tuple[float, float]:
        """The velocity's angle from east, and its variance."""
        turns, age = self._turn_since(gnss.stamp_ns), self._age(gnss.stamp_ns)
        courses = np.arctan2(gnss.velocity[:, 1], gnss.velocity[:, 0]) + turns
        centre = float(np.angle(np.exp(1j * courses).sum()))
        bias = _UNSEEN_YAW_RATE if self._imu is None else _GYRO_BIAS_STD
        drift = bias, self._noise.most_walks.gyro
        offset, variance = _average(wrap(courses - centre), age, _GNSS_STD / speed, *drift)
        yaw_rate = turns[0] / max(age[0], _GNSS_LAG)
        return centre + offset, variance + float(_GNSS_LAG * yaw_rate) ** 2

    def forward_velocities(self, gnss: GnssVelocities, yaw: float) -> Floats:
        """Each reading's speed, negative in reverse."""
        yaws = yaw - self._turn_since(gnss.stamp_ns)
        east, north = gnss.velocity.T
        along = east * np.cos(yaws) + north * np.sin(yaws)
        speeds = np.hypot(east, north)
        # Near standstill, noise alone would make the speed too high.
        forward: Floats = np.where(speeds < 5.0 * _GNSS_STD, along, np.copysign(speeds, along))
        return forward

    def up(self, stamp_ns: Ints, forward: Floats) -> tuple[Floats, float]:
        """The vertical in the body's axes, and the variance of its tilt."""
        if self._imu is None or len(forward) < 3:
            return np.array([0.0, 0.0, 1.0]), 0.0
        time = -self._age(stamp_ns)
        span, centred = time[-1] - time[0], time - time.mean()
        half = len(time) // 2
        slope = np.median((forward[half:] - forward[:-half]) / (time[half:] - time[:-half]))
        turning = np.median(forward) * self._imu.gyro[:, 2].mean()
        gravity = self._imu.accel.mean(axis=0) - np.array([slope, turning, 0.0])
        bias = _ACCEL_BIAS_STD**2 + self._noise.most_walks.accel**2 * span / 3.0
        variances = bias + np.array([2.0 * _GNSS_STD**2 / (centred @ centred), 0.0])
        tilted = gravity[:2] ** 2 > _TILT_SIGMAS**2 * variances
        up = np.append(gravity[:2] * tilted, max(gravity[2], 0.1 * GRAVITY))
        return up / np.linalg.norm(up), float(0.5 * variances @ tilted) / GRAVITY**2

    def velocity(self, stamp_ns: Ints, forward: Floats, up: Floats) -> tuple[float, float]:
        """The forward velocity, and its variance."""
        bias = _UNSEEN_ACCELERATION
        if self._imu is not None:
            forward = forward + self._since(stamp_ns, self._imu.accel[:, 0] - GRAVITY * up[0])
            bias = _ACCEL_BIAS_STD
        return _average(forward, self._age(stamp_ns), _GNSS_STD, bias, self._noise.most_walks.accel)

    def _age(self, stamp_ns: Ints) -> Floats:
        return np.asarray((self._now_ns - stamp_ns) / NS_PER_S)

    def _turn_since(self, stamp_ns: Ints) -> Floats:
        if self._imu is None:
            return np.zeros(len(stamp_ns))
        return self._since(stamp_ns, self._imu.gyro[:, 2])

    def _since(self, stamp_ns: Ints, rate: Floats) -> Floats:
        """The integral of an IMU axis from each stamp to now."""
        assert self._imu is not None
        times, knots = -self._age(stamp_ns), -self._age(self._imu.stamp_ns)
        grid = np.unique(np.concatenate((times, knots, [0.0])))
        rates = np.interp(grid, knots, rate)
        total = np.concatenate(([0.0], np.cumsum(0.5 * (rates[1:] + rates[:-1]) * np.diff(grid))))
        return np.asarray(np.interp(0.0, grid, total) - np.interp(times, grid, total))


def _average(
    values: Floats, age: Floats, usual_std: float, bias_std: float, bias_walk: float
) -> tuple[float, float]:
    """Generalised least squares: an older reading has gathered more of the IMU's drift."""
    deviation = np.abs(values - np.median(values))
    inliers = deviation <= _OUTLIER_SIGMAS * max(1.4826 * float(np.median(deviation)), usual_std)
    values, age = values[inliers], age[inliers]
    # Differences of neighbours show the noise without the drift.
    scatter = 0.5 * np.sum(np.diff(values) ** 2) + _PRIOR_READINGS * usual_std**2
    noise = scatter / (len(values) - 1 + _PRIOR_READINGS)

    starts = np.arange(0, len(values), -(-len(values) // _MAX_READINGS))
    sizes = np.diff(np.append(starts, len(values)))
    values, age = np.add.reduceat(values, starts) / sizes, np.add.reduceat(age, starts) / sizes
    newer, older = np.minimum.outer(age, age), np.maximum.outer(age, age)
    drift = bias_std**2 * newer * older + bias_walk**2 * newer**2 * (3.0 * older - newer) / 6.0
    weights = np.linalg.solve(np.diag(noise / sizes) + drift, np.ones(len(values)))
    return float(weights @ values / weights.sum()), float(1.0 / weights.sum())
