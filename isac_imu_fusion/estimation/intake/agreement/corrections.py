"""The ordinary mistakes of sign, axis and scale, each as the change that would undo it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.checks import listed

GYRO_SWAP = "gyro_swap"

_RARE = 5.0
_GYRO_FACTORS = (0.25, 0.5, 2.0, 4.0, 8.0)  # a driver that assumes the wrong range
_CARRIER_FACTORS = [1.2**power for power in range(-16, 17) if abs(power) > 1]


@dataclass(frozen=True, eq=False)
class Correction:
    """The matrices act on readings in the body's axes."""

    kind: str  # of those of one kind, only the best is reported
    advice: str
    gyro: Floats = field(default_factory=lambda: np.eye(3))
    accel: Floats = field(default_factory=lambda: np.eye(3))
    closing: float = 1.0  # multiplies the speeds that phases give
    aod: float = 1.0
    trusts_start: bool = True
    rarity: float = 0.0  # in chi-square, so that an unusual mistake wins no tie


def corrections(settings: Settings, mount: Floats) -> list[Correction]:
    """All that are tried. The first changes nothing, and on a vehicle the last doubts the start."""
    radio = settings.radio
    found = [Correction("none", ""), *_of_signs(settings, mount), *_of_mountings(settings, mount)]
    found += _of_swaps(mount)
    for factor in _GYRO_FACTORS:
        scale = listed(np.array(settings.imu.gyro_scale) * factor, "g")
        advice = f"the gyro reads {1 / factor:g} times the truth (set imu.gyro_scale to {scale})"
        found.append(Correction("gyro_scale", advice, gyro=factor * np.eye(3)))
    if settings.imu.gyro_unit == "deg/s":
        advice = "the gyro reads in rad/s (set imu.gyro_unit to rad/s)"
        found.append(Correction("gyro_scale", advice, gyro=math.degrees(1.0) * np.eye(3)))
    other = str(not radio.negate_aod).lower()
    advice = f"the AoDs have the opposite sign (set radio.negate_aod to {other})"
    found.append(Correction("aod", advice, aod=-1.0))
    if settings.platform == "vehicle":
        found.append(Correction("phase", phase_advice(settings), closing=-1.0))
        for factor in _CARRIER_FACTORS:
            found.append(Correction("carrier", carrier_advice(settings, factor), closing=factor))
        advice = "initial.speed or initial.heading is wrong"
        found.append(Correction("start", advice, trusts_start=False))
    return found


def phase_advice(settings: Settings) -> str:
    """For phases that rise as a path grows."""
    other = str(not settings.radio.negate_phase).lower()
    return f"the phases have the opposite sign (set radio.negate_phase to {other})"


def carrier_advice(settings: Settings, factor: float) -> str:
    """For true speeds that are `factor` times those that the phases give."""
    carrier = settings.radio.carrier_frequency / factor / 1e9
    return f"the carrier is roughly {carrier:.2g} GHz (check radio.carrier_frequency)"


def _of_signs(settings: Settings, mount: Floats) -> list[Correction]:
    imu, vehicle, found = settings.imu, settings.platform == "vehicle", []
    for sensor, name, body_axes in (
        ("gyro", "gyro", (2,) if vehicle else (0, 1, 2)),
        ("accel", "accelerometer", (0, 1) if vehicle else ()),
    ):
        for body_axis in body_axes:
            axis = int(np.abs(mount[body_axis]).argmax())
            signs = np.where(np.arange(3) == axis, -1.0, 1.0)
            scale = listed(signs * getattr(imu, f"{sensor}_scale"), "g")
            advice = (
                f"the {name}'s {'xyz'[axis]} axis has the opposite sign (set imu.{sensor}_scale "
                f"to {scale})"
            )
            flip = mount @ np.diag(signs) @ mount.T
            gyro, accel = (flip, np.eye(3)) if sensor == "gyro" else (np.eye(3), flip)
            found.append(Correction(f"{sensor}_{axis}", advice, gyro, accel))
    negated = listed(-np.array(imu.gyro_scale), "g")
    advice = f"all the gyro's axes have the opposite sign (set imu.gyro_scale to {negated})"
    found.append(Correction("gyro_all", advice, gyro=-np.eye(3)))
    if vehicle and mount[2, 2] < -0.5:
        # Gravity along -z was taken for a sensor that is upside down, about x or about y.
        for signs in np.array([[1.0, -1.0, -1.0], [-1.0, 1.0, -1.0]]):
            advice = (
                "the IMU is not upside down, but its accelerometer alone is negated, as on iOS "
                f"(set imu.accel_scale to {listed(-np.array(imu.accel_scale), 'g')} and "
                f"imu.mount_rpy to {_rpy(np.diag(signs) @ mount)})"
            )
            found.append(Correction("ios", advice, np.diag(signs), -np.diag(signs)))
    return found


def _of_swaps(mount: Floats) -> list[Correction]:
    """Columns in another order, which no setting mends."""
    found = []
    for first, second in itertools.combinations(range(3), 2):
        order = [{first: second, second: first}.get(axis, axis) for axis in range(3)]
        swap = mount @ np.eye(3)[order] @ mount.T
        axes = f"{'xyz'[first]} and {'xyz'[second]} axes are swapped (put them in order)"
        found.append(Correction(GYRO_SWAP, f"the gyro's {axes}", gyro=swap, rarity=_RARE))
        if swap[2, 2] > 0.9:  # gravity would show the others
            advice = f"the accelerometer's {axes}"
            found.append(Correction("accel_swap", advice, accel=swap, rarity=_RARE))
    return found


def _of_mountings(settings: Settings, mount: Floats) -> list[Correction]:
    """Every square turn of the sensor. On a vehicle gravity leaves only turns about z."""
    found = []
    for degrees in (45, 135, -135, -45) if settings.platform == "vehicle" else ():
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
        advice = (
            f"the IMU is turned by roughly {degrees} deg (set imu.mount_rpy, or TF, to about "
            f"{_rpy(turn @ mount)})"
        )
        found.append(Correction("mount", advice, turn, turn, rarity=_RARE))
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1.0, -1.0), repeat=3):
            turn = np.eye(3)[list(order)] * signs
            upright = turn[2, 2] == 1.0
            if np.linalg.det(turn) < 0.0 or np.trace(turn) == 3.0:
                continue
            if settings.platform == "vehicle" and not upright:
                continue
            way = {(-1, 0): "backwards", (0, 1): "to the left", (0, -1): "to the right"}
            how = f"faces {way[int(turn[0, 0]), int(turn[1, 0])]}" if upright else "is turned"
            advice = f"the IMU {how} (set imu.mount_rpy, or TF, to {_rpy(turn @ mount)})"
            found.append(Correction("mount", advice, turn, turn))
    return found


def _rpy(matrix: Floats) -> str:
    """By hand, since importing a library for it would hold up a live stream."""
    yaw = math.atan2(matrix[1, 0], matrix[0, 0]) if abs(matrix[2, 0]) < 1.0 - 1e-9 else 0.0
    sideways = math.cos(yaw) * matrix[1] - math.sin(yaw) * matrix[0]
    pitch = math.atan2(-matrix[2, 0], math.hypot(matrix[0, 0], matrix[1, 0]))
    angles = math.atan2(-sideways[2], sideways[1]), pitch, yaw
    return listed(math.pi if angle < 1e-4 - math.pi else angle for angle in angles)
