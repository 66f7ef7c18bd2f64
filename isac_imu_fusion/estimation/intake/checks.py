"""Checks of stamps and of the IMU's units and mounting, on the first seconds of data.

Each gives its findings as `{key: text}`, where the text names the cause and the setting that helps.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy, rpy_from_matrix
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY, NS_PER_S
from isac_imu_fusion.estimation.intake.screening import accel_scale, gyro_scale
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

Findings = dict[str, str]

USE_ARRIVAL = "(live or from a bag) set stream.stamp_source to arrival"
SPAN_NS = 2_000_000_000  # later on, a bias walk may have swamped gravity
MIN_SAMPLES = 8
_SLOWEST_STEP = {"radio": 0.06, "imu": 0.5}  # s; a longer usual step is not in seconds
_FASTEST_IMU_STEP = 1e-5  # s
_MANOEUVRE = 4.0  # m/s^2, the most that a vehicle keeps up for seconds
_FASTEST_TURN = 4.0  # rad/s, likewise
# Vibration raises the noise of both sensors, and a wrong unit only that of one. On a car and in the
# hand, the gyro's noise over the accelerometer's is 0.01 to 0.22, and 57 times that in degrees.
_MOST_TURN_PER_SHAKE = 0.5


def check_start(settings: Settings) -> Findings:
    """Half a fix, which is of no use."""
    if unset := settings.initial.missing_half:
        return {"initial": f"{unset} is not set, so the rest of initial.* is not used"}
    return {}


def check_stamps(sensor: str, stamp_ns: Ints) -> Findings:
    """Stamps, in their order of arrival, that stand still or are not in seconds.

    `sensor` is `radio` or `imu`.
    """
    name = "IMU" if sensor == "imu" else sensor
    key = f"{sensor}_stamps"
    if len(stamp_ns) < MIN_SAMPLES:
        return {}
    # In a radio message with a zero header, only the first frame's stamp is zero.
    if np.count_nonzero(stamp_ns == 0) >= 3 and np.median(np.abs(stamp_ns)) < NS_PER_S // 10:
        distinct = len(np.unique(stamp_ns))
        if distinct < 0.4 * len(stamp_ns):
            return {
                key: f"the {name} stamps are zero: have the driver stamp its messages, "
                f"or {USE_ARRIVAL}"
            }
    steps = np.diff(stamp_ns.astype(np.float64)) / NS_PER_S
    if np.count_nonzero(steps) < 0.01 * len(steps):
        return {
            key: f"the {name} stamps stand still: have the driver stamp each sample, "
            f"or {USE_ARRIVAL}"
        }
    if np.mean(steps < 0.0) > 0.25:
        return {key: f"the {name} data is out of order: sort it by time"}
    step = float(np.median(np.abs(steps[steps != 0.0])))
    if step > _SLOWEST_STEP[sensor]:
        power = min(math.ceil(math.log(step / _SLOWEST_STEP[sensor], 1000.0)), 3)
        unit = ("milliseconds", "microseconds", "nanoseconds")[power - 1]
        return {
            key: f"the {name} stamps are {step:.4g} s apart, as if {unit} were taken for seconds: "
            f"convert them, or {USE_ARRIVAL}"
        }
    if sensor == "imu" and step < _FASTEST_IMU_STEP and np.percentile(np.abs(steps), 99) < 1e-4:
        return {
            key: f"the IMU stamps are only {step:.3g} s apart, so their unit is wrong: "
            f"convert them, or {USE_ARRIVAL}"
        }
    if sensor == "imu" and step * NS_PER_S > IMU_GAP_NS:
        return {"imu_rate": f"the IMU runs at {1 / step:.3g} Hz: raise its rate to 50 Hz or more"}
    return {}


def epoch_advice(radio_ns: int, imu_ns: int, settings: Settings) -> str:
    """The finding for two streams that do not overlap, from raw stamps of the same moment."""
    offset = (radio_ns - imu_ns) / NS_PER_S
    left = offset - settings.imu.time_offset
    side = "behind" if left > 0 else "ahead of"
    advice = (
        f"the IMU's stamps are {abs(left):.3f} s {side} the radio's, so the two do not share an "
        f"epoch: set imu.time_offset to {offset:.6f}, or {USE_ARRIVAL}"
    )
    if 0 < left < 10.0:
        advice += "; if its samples only arrive late, raise stream.max_skew"
    return advice


def check_imu(samples: ImuSamples, settings: Settings, mount: Floats | None = None) -> Findings:
    """Units, gravity and mounting. `mount` is the rotation from TF, in place of `imu.mount_rpy`."""
    if len(samples) < MIN_SAMPLES:
        return {}
    imu = settings.imu
    if mount is None:
        mount = matrix_from_rpy(imu.mount_rpy)
    steps = np.diff(samples.stamp_ns.astype(np.float64)) / NS_PER_S
    period = float(np.clip(np.median(steps), 1e-4, 0.05))
    samples = samples[: round(SPAN_NS / NS_PER_S / period)]
    span = len(samples) * period
    gyro = _readings(samples.gyro, samples.gyro_variance) * gyro_scale(imu)
    accel = _readings(samples.accel, samples.accel_variance) * accel_scale(imu)

    findings: Findings = {}
    shaking = 0.0
    if len(accel) >= MIN_SAMPLES:
        doubt = 3.0 * imu.accel_bias_walk * math.sqrt(span / 3.0)
        findings.update(_check_gravity(np.median(accel, axis=0), doubt, settings, mount))
        shaking = _white_noise(accel) * (GRAVITY if "accel_unit" in findings else 1.0)
    if len(gyro) >= MIN_SAMPLES and imu.gyro_unit == "rad/s":
        rate = float(np.percentile(np.linalg.norm(gyro, axis=1), 75))
        noise = imu.gyro_noise_density / math.sqrt(period)
        fast = rate > _FASTEST_TURN + 5.0 * (imu.gyro_bias_walk * math.sqrt(span) + noise)
        noisy = _white_noise(gyro) > max(5.0 * noise, _MOST_TURN_PER_SHAKE * shaking, 0.02)
        if fast or noisy:
            findings["gyro_unit"] = (
                f"the gyro reads {rate:.3g} with noise of {_white_noise(gyro):.2g}, as if in "
                "degrees: set imu.gyro_unit to deg/s, or else raise imu.gyro_noise_density"
            )
    return findings


def _readings(values: Floats, variance: Floats) -> Floats:
    return np.compress((np.abs(values).max(axis=1) < 1e6) & (variance[:, 0] != -1.0), values, 0)


def _white_noise(values: Floats) -> float:
    """The noise of one reading on one axis, unmoved by spikes and by repeated samples."""
    changes = np.abs(np.diff(values, axis=0))
    changes = changes[changes > 0.0]
    return 1.048 * float(np.median(changes)) if len(changes) else 0.0


def _check_gravity(force: Floats, doubt: float, settings: Settings, mount: Floats) -> Findings:
    """`doubt` is how far the bias may have moved each axis."""
    imu, size = settings.imu, float(np.linalg.norm(force))
    up = mount @ force
    reads = f"the accelerometer reads {size:.3g} m/s^2 on average"
    if size > 4.0 * GRAVITY + 2.0 * doubt:
        remedy = "set imu.accel_unit to m/s^2" if imu.accel_unit == "g" else "convert it to m/s^2"
        return {"accel_unit": f"{reads}, far more than gravity: {remedy}"}
    if not imu.gravity_included:
        if up[2] < min(0.5 * GRAVITY + doubt, 0.8 * GRAVITY):
            return {}
        return {"gravity": f"{reads}, so gravity is there: set imu.gravity_included to true"}
    if size < 0.5 * GRAVITY:
        in_g = "if it is in g, set imu.accel_unit to g"
        removed = "if gravity has been removed, set imu.gravity_included to false"
        if imu.accel_unit != "g" and 0.7 < size < 1.4 and (abs(up[2]) > 0.5 * size):
            return {"accel_unit": f"{reads}, not 9.81: {in_g}; {removed}"}
        also = f"; {in_g}" if imu.accel_unit != "g" and 0.5 < size < 2.0 else ""
        return {"gravity": f"{reads}, not 9.81: {removed}{also}"}
    if up[2] > 0.0 and math.hypot(up[0], up[1]) < min(_MANOEUVRE + doubt, 0.9 * size):
        return {}
    tilt = math.degrees(math.acos(np.clip(up[2] / size, -1.0, 1.0)))
    roll, pitch = math.atan2(force[1], force[2]), math.asin(-force[0] / size)
    # Gravity says nothing of the yaw. Most mountings are square, and motion blurs the rest.
    angles = [_snapped(roll), _snapped(pitch), rpy_from_matrix(mount)[2]]
    if abs(angles[1]) == math.pi / 2.0:
        angles[0] = 0.0
    suggestion = ", ".join(f"{angle + 0.0:.4f}" for angle in angles)
    return {
        "mount": f"gravity lies {tilt:.0f} deg from the body's z axis, which contradicts the "
        f"mounting: set imu.mount_rpy (or TF) to [{suggestion}], with the yaw that points x forward"
    }


def _snapped(angle: float) -> float:
    square = round(angle / (math.pi / 2.0)) * math.pi / 2.0
    if abs(angle - square) > 0.3:
        return angle
    return math.pi if square == -math.pi else square
