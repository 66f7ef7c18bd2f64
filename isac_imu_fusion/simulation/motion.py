"""Planar motion. Positions and velocities are complex numbers: east + 1j * north."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats

# A yaw that swings this far either way closes a figure of eight: the first zero of Bessel's J0.
_EIGHT_SWING = 2.404825557695773
_COMFORTABLE_TURN = 1.5  # m/s^2
_TIGHTEST_RADIUS = 4.0  # m


@dataclass(frozen=True)
class Motion:
    """A body that moves along its x axis, at some times."""

    position: Complexes
    yaw: Floats
    yaw_rate: Floats
    forward: Floats  # m/s, negative in reverse
    acceleration: Floats  # the rate of `forward`
    distance: Floats | float = 0.0  # m along a drawn course

    @property
    def velocity(self) -> Complexes:
        """Over ground."""
        return np.asarray(self.forward * np.exp(1j * self.yaw), np.complex128)

    @property
    def acceleration_over_ground(self) -> Complexes:
        """With the centripetal part."""
        in_body = self.acceleration + 1j * self.forward * self.yaw_rate
        return np.asarray(in_body * np.exp(1j * self.yaw), np.complex128)


class Track(Protocol):
    """Motion that starts at the origin at time 0. A shallow copy runs on independently."""

    @property
    def lap_time(self) -> float:
        """A time in which all of a closed course is visited; infinite for an open one."""

    def follow(self, times: Floats) -> Motion:
        """The motion at the next times, each within a fraction of a second of the one before."""


@dataclass(frozen=True)
class Sway:
    """A sinusoid about a mean."""

    amplitude: float = 0.0
    rate: float = 1.0  # rad/s
    phase: float = 0.0
    mean: float = 0.0

    def at(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Its integral from time 0, its value and its derivative."""
        if not self.amplitude:
            zeros = np.zeros(len(times))
            return zeros, zeros, zeros
        angle = self.rate * times + self.phase
        sine, cosine = self.amplitude * np.sin(angle), self.amplitude * np.cos(angle)
        integral = (self.amplitude * math.cos(self.phase) - cosine) / self.rate
        return integral + self.mean * times, sine + self.mean, self.rate * cosine


@dataclass
class Course:
    """A `Track` whose yaw follows from the distance covered, so that any pace keeps it closed."""

    shape: str
    pace: str
    speed: float
    yaw: float
    radius: float
    pace_period: float
    speed_sway: Sway = Sway()
    yaw_sway: Sway = Sway()
    _time: float = 0.0
    _position: complex = 0j

    @property
    def lap_time(self) -> float:
        """See `Track`."""
        if self.pace == "reversing" or self.speed == 0.0:
            return self.pace_period
        if self.shape == "straight":
            return math.inf
        length = TAU * self.radius * (_EIGHT_SWING if self.shape == "figure_eight" else 1.0)
        return 2.0 * length / self.speed + self.pace_period  # stop_and_go halves the mean speed

    def follow(self, times: Floats) -> Motion:
        """See `Track`. Positions are the velocity's integral, by Simpson's rule."""
        nodes = np.empty(2 * len(times) + 1)
        nodes[0], nodes[2::2] = self._time, times
        steps = np.diff(nodes[::2])
        nodes[1::2] = times - 0.5 * steps
        distance, forward, acceleration = self._progress(nodes)
        yaw, curvature = self._bend(distance)
        _, sway, sway_rate = self.yaw_sway.at(nodes)
        yaw, yaw_rate = yaw + sway, curvature * forward + sway_rate
        velocity = forward * np.exp(1j * yaw)
        mean_velocity = (velocity[:-1:2] + 4.0 * velocity[1::2] + velocity[2::2]) / 6.0
        position = self._position + np.cumsum(steps * mean_velocity)
        if len(times):
            self._time, self._position = times[-1], position[-1]
        at_times = (row[2::2] for row in (yaw, yaw_rate, forward, acceleration, distance))
        return Motion(position, *at_times)

    def _progress(self, times: Floats) -> Floats:
        """Rows of distance covered, forward velocity and acceleration."""
        progress = np.array([times, np.ones(len(times)), np.zeros(len(times))])
        period = self.pace_period
        if self.pace == "accelerating":
            progress += _ramp(times, period / 2)
        elif self.pace != "steady":
            # Cruise, brake, stand or reverse, pull away: a quarter of the cycle each.
            cycles, within = np.divmod(times, period)
            dip = _ramp(within - period / 8, period / 4)
            dip -= _ramp(within - 5 * period / 8, period / 4)
            dip[0] += cycles * period / 2
            progress -= dip * (2.0 if self.pace == "reversing" else 1.0)
        return self.speed * progress + np.array(self.speed_sway.at(times))

    def _bend(self, distance: Floats) -> tuple[Floats, Floats | float]:
        """Yaw and curvature."""
        if self.shape == "circle":
            return self.yaw + distance / self.radius, 1.0 / self.radius
        if self.shape == "figure_eight":
            angle = distance / (_EIGHT_SWING * self.radius)
            return self.yaw + _EIGHT_SWING * np.sin(angle), np.cos(angle) / self.radius
        return np.full(len(distance), self.yaw), 0.0


def turn_radius(chosen: float, speed: float) -> float:
    """The chosen radius or, where that is unset, a comfortable one."""
    return max(_TIGHTEST_RADIUS, speed**2 / _COMFORTABLE_TURN) if math.isnan(chosen) else chosen


def _ramp(times: Floats, length: float) -> Floats:
    """Rows of integral, value and derivative of a raised-cosine step from 0 to 1."""
    inside = np.clip(times, 0.0, length)
    rate = math.pi / length
    sine = np.sin(rate * inside)
    integral = 0.5 * (inside - sine / rate) + np.maximum(times - length, 0.0)
    return np.array([integral, 0.5 - 0.5 * np.cos(rate * inside), 0.5 * rate * sine])
