"""The transmitter as a rigid body, whose one motion feeds the IMU, the radio and the truth."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.core.attitudes import body_rates, orientations, to_body, to_parent
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.simulation.gaits import Gait, Vehicle
from isac_imu_fusion.simulation.motion import Track

_DIFFERENCE_STEP = 1e-4  # s; central differences of a gait are then right to about 1e-6
_STANDSTILL = 1e-9  # m/s


@dataclass(frozen=True)
class BodyMotion:
    """The body's origin and attitude at some times. Arrays are [time, 3], in the map frame."""

    position: Floats
    velocity: Floats
    acceleration: Floats
    rpy: Floats
    rates: Floats  # rad/s about the body's axes

    def __getitem__(self, rows: Bools | slice) -> BodyMotion:
        return BodyMotion(*(getattr(self, column.name)[rows] for column in fields(self)))

    @cached_property
    def orientation(self) -> Floats:
        """[time, 3, 3], from the body frame to the map frame."""
        return orientations(self.rpy)

    @property
    def specific_force(self) -> Floats:
        """What an accelerometer at the origin reads: R^T (a + g z)."""
        return to_body(self.orientation, self.acceleration + np.array([0.0, 0.0, GRAVITY]))

    def position_of(self, lever_arm: Floats) -> Floats:
        """Where a point of the body is: p + R l."""
        return self.position + self.orientation @ lever_arm if lever_arm.any() else self.position

    def speed_and_course_of(self, lever_arm: Floats) -> tuple[Floats, Floats]:
        """The horizontal part of v + R (w x l). At a standstill the course is the yaw."""
        velocity = self.velocity
        if lever_arm.any():
            velocity = velocity + to_parent(self.orientation, np.cross(self.rates, lever_arm))
        speed = np.hypot(velocity[:, 0], velocity[:, 1])
        course = np.arctan2(velocity[:, 1], velocity[:, 0])
        return speed, np.where(speed > _STANDSTILL, course, self.rpy[:, 2])


class Body(Protocol):
    """Motion that starts at the origin at time 0."""

    def follow(self, times: Floats) -> BodyMotion:
        """The motion at the next times, each within a fraction of a second of the one before."""


class CarriedBody:
    """A `Body` on a planar track, with a gait's offset and attitude."""

    def __init__(self, track: Track, gait: Gait) -> None:
        self._track, self._gait = copy.copy(track), gait
        self._first_offset = self._pose(np.zeros(1))[0]

    def follow(self, times: Floats) -> BodyMotion:
        course = self._track.follow(times)
        position, velocity = level(course.position), level(course.velocity)
        acceleration = level(course.acceleration_over_ground)
        offset, rpy = self._gait.pose(times, course)
        if isinstance(self._gait, Vehicle):
            rates = np.outer(course.yaw_rate, (0.0, 0.0, 1.0))
            return BodyMotion(position, velocity, acceleration, rpy, rates)
        step = _DIFFERENCE_STEP
        (before, rpy_before), (after, rpy_after) = (self._pose(times + h) for h in (-step, step))
        return BodyMotion(
            position + offset - self._first_offset,
            velocity + (after - before) / (2.0 * step),
            acceleration + (after - 2.0 * offset + before) / step**2,
            rpy,
            body_rates(rpy, (rpy_after - rpy_before) / (2.0 * step)),
        )

    def _pose(self, times: Floats) -> tuple[Floats, Floats]:
        return self._gait.pose(times, copy.copy(self._track).follow(times))


def level(points: Complexes) -> Floats:
    """East + 1j north as [..., 3] vectors with no height."""
    return np.stack((points.real, points.imag, np.zeros(points.shape)), axis=-1)
