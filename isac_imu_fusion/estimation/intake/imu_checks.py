"""Checks of the IMU's units, scale and mounting on its first seconds, as in `checks`."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy, rpy_from_matrix
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY, NS_PER_S
from isac_imu_fusion.estimation.intake.checks import MIN_SAMPLES, Findings, listed
from isac_imu_fusion.estimation.intake.screening import accel_scale, gyro_scale

SPAN_NS = 2_000_000_000  # later on, a bias walk may have swamped gravity
_BRAKING, _GRIP = 4.0, 7.0  # m/s^2 that a vehicle keeps up for seconds; and that its tyres allow
_USUAL_SPEED = 10.0  # m/s, where no start is given
# By platform: the most by which motion changes the size of the specific force for seconds, in
# m/s^2, and the fastest lasting turn, in rad/s.
_LOAD = {"vehicle": 1.0, "free": 2.5}
_FASTEST_TURN = {"vehicle": 4.0, "free": 7.0}
# Vibration raises the noise of both sensors, and a wrong unit only that of one. On a car and in the
# hand, the gyro's noise over the accelerometer's is 0.01 to 0.22, and 57 times that in degrees.
_MOST_TURN_PER_SHAKE = 0.5
_LEAST_ROUGH = 0.15  # third over first differences, each scaled so that white noise gives 1
_SLOWEST_FOR_NOISE = 0.025  # s; between slower samples, motion cannot be told from noise


def check_imu(samples: ImuSamples, settings: Settings, mount: Floats | None = None) -> Findings:
    """Units, gravity and mounting. `mount` is the rotation from TF, in place of `imu.mount_rpy`."""
    if len(samples) < MIN_SAMPLES or settings.platform == "fixed":
        return {}
    imu = settings.imu
    if mount is None:
        mount = matrix_from_rpy(imu.mount_rpy)
    times = samples.stamp_ns.astype(np.float64) / NS_PER_S
    lag = min(len(times) // 2, 64)  # longer than a burst of stamps
    period = float(np.clip(np.median(times[lag:] - times[:-lag]) / lag, 1e-4, 0.05))
    samples = samples[: round(SPAN_NS / NS_PER_S / period)]
    span = len(samples) * period
    gyro = _readings(samples.gyro, samples.gyro_variance) * gyro_scale(imu)
    accel = _readings(samples.accel, samples.accel_variance) * accel_scale(imu)

    findings: Findings = {}
    shaking = math.inf
    if len(accel) >= MIN_SAMPLES:
        doubt = 3.0 * imu.most_walks.accel * math.sqrt(span / 3.0)
        motion = _manoeuvre(gyro, span, settings)
        findings.update(_check_gravity(accel, doubt, motion, settings, mount))
        shaking = _white_noise(accel) * (GRAVITY if "accel_unit" in findings else 1.0) or math.inf
    if len(gyro) >= MIN_SAMPLES and imu.gyro_unit == "rad/s":
        rate = float(np.percentile(np.linalg.norm(gyro, axis=1), 75))
        noise = imu.gyro_noise_density / math.sqrt(period)
        slack = 5.0 * (imu.most_walks.gyro * math.sqrt(span) + noise)
        most_noise = max(5.0 * noise, _MOST_TURN_PER_SHAKE * shaking, 0.02)
        rough = _white_noise(gyro, order=3) > _LEAST_ROUGH * _white_noise(gyro)
        noisy = period <= _SLOWEST_FOR_NOISE and rough and _white_noise(gyro) > most_noise
        if noisy or rate > _FASTEST_TURN[settings.platform] + slack:
            findings["gyro_unit"] = (
                f"the gyro reads {rate:.3g} with noise of {_white_noise(gyro):.2g}, as if in "
                "degrees: set imu.gyro_unit to deg/s, or else raise imu.gyro_noise_density"
            )
    return findings


def _readings(values: Floats, variance: Floats) -> Floats:
    return np.compress((np.abs(values).max(axis=1) < 1e6) & (variance[:, 0] != -1.0), values, 0)


def _white_noise(values: Floats, order: int = 1) -> float:
    """The noise of one reading on one axis, unmoved by spikes and by repeated samples.

    Differences of a higher order leave out more of a smooth motion.
    """
    changes = np.abs(np.diff(values, order, axis=0))
    changes = changes[changes > 0.0]
    gain = math.sqrt(math.comb(2 * order, order))
    return 1.4826 * float(np.median(changes)) / gain if len(changes) else 0.0


def _manoeuvre(gyro: Floats, span: float, settings: Settings) -> float:
    """The most horizontal acceleration that a vehicle may have kept up for this span."""
    speed = settings.initial.speed if settings.initial.given else _USUAL_SPEED
    turning = speed * float(np.linalg.norm(np.median(gyro, axis=0))) if len(gyro) else 0.0
    return min(math.hypot(_BRAKING / min(span, 1.0), 1.3 * turning), _GRIP)


def _check_gravity(
    accel: Floats, doubt: float, motion: float, settings: Settings, mount: Floats
) -> Findings:
    """`doubt` is how far the bias may have moved each axis, and `motion` a manoeuvre."""
    imu, level = settings.imu, settings.platform == "vehicle"
    force = np.median(accel, axis=0)
    size = float(np.linalg.norm(force) if level else np.median(np.linalg.norm(accel, axis=1)))
    up = mount @ force
    reads = f"the accelerometer reads {size:.3g} m/s^2 on average"
    if size > 4.0 * GRAVITY + 2.0 * doubt:
        remedy = "set imu.accel_unit to m/s^2" if imu.accel_unit == "g" else _rescale(imu, size)
        return {"accel_unit": f"{reads}, far more than gravity: {remedy}"}
    if not imu.gravity_included:
        if (up[2] if level else size) >= min(0.5 * GRAVITY + doubt, 0.8 * GRAVITY):
            return {"gravity": f"{reads}, so gravity is there: set imu.gravity_included to true"}
        raw = "platform free finds the vertical from gravity: supply the raw accelerometer"
        return {} if level else {"gravity": f"{raw}, and leave imu.gravity_included true"}
    # A scale keeps the force along one axis and steady, as what is left without gravity is not.
    upright = not level or float(np.abs(force).max()) > 0.9 * size
    steady = float(np.median(np.abs(np.linalg.norm(accel, axis=1) - size))) < 0.1 * size
    vertical = not level or abs(up[2]) > 0.5 * size
    if size < 0.5 * GRAVITY and not (size > 2.0 + doubt and upright and steady and vertical):
        in_g = "if it is in g, set imu.accel_unit to g"
        removed = "if gravity has been removed, set imu.gravity_included to false"
        if imu.accel_unit != "g" and 0.7 < size < 1.4 and vertical:
            return {"accel_unit": f"{reads}, not 9.81: {in_g}; {removed}"}
        also = f"; {in_g}" if imu.accel_unit != "g" and 0.5 < size < 2.0 else ""
        return {"gravity": f"{reads}, not 9.81: {removed}{also}"}
    miss = min(abs(size - GRAVITY), abs(up[2] - GRAVITY) if level else math.inf)
    if miss > _LOAD[settings.platform] + doubt:
        return {"accel_scale": f"{reads}, but gravity is 9.81: {_rescale(imu, size)}"}
    if not level or (up[2] > 0.0 and math.hypot(*up[:2]) < min(motion + doubt, 0.9 * size)):
        return {}
    return {"mount": _mount_advice(force, imu, mount)}


def _rescale(imu: ImuSettings, size: float) -> str:
    scale = listed(np.array(imu.accel_scale) * GRAVITY / size, ".3g")
    return f"check the range and unit that its driver assumes, or set imu.accel_scale to {scale}"


def _mount_advice(force: Floats, imu: ImuSettings, mount: Floats) -> str:
    size = float(np.linalg.norm(force))
    tilt = math.degrees(math.acos(np.clip((mount @ force)[2] / size, -1.0, 1.0)))
    roll, pitch = math.atan2(force[1], force[2]), math.asin(-force[0] / size)
    # Gravity says nothing of the yaw. Most mountings are square, and motion blurs the rest.
    angles = [_snapped(roll), _snapped(pitch), rpy_from_matrix(mount)[2]]
    if abs(angles[1]) == math.pi / 2.0:
        angles[0] = 0.0
    advice = (
        f"gravity lies {tilt:.0f} deg from the body's z axis, which contradicts the mounting: set "
        f"imu.mount_rpy (or TF) to {listed(angles)}, with the yaw that points x forward"
    )
    if tilt > 150.0:
        negated = listed(-np.array(imu.accel_scale), "g").strip("[]").replace(" ", "")
        return (
            f"{advice}; but if the sensor is not upside down, the accelerometer alone is negated, "
            f"as on iOS: then set imu.accel_scale to {negated} instead"
        )
    return f"{advice}; or set platform to free if the device is carried or flies"


def _snapped(angle: float) -> float:
    square = round(angle / (math.pi / 2.0)) * math.pi / 2.0
    if abs(angle - square) > 0.3:
        return angle
    return math.pi if square == -math.pi else square
