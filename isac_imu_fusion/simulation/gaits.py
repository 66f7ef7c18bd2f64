"""How a transmitter is carried along its planar course: in a vehicle, in a hand or by a drone."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.simulation.motion import Motion
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.scenario import Scenario

_WOBBLE_RATES = TAU * np.array([0.9, 1.3])  # rad/s, of roll and pitch

_HILL_LENGTH, _STEEPEST_ROAD = 180.0, 0.035  # m from crest to crest, and rad
_BUMP_LENGTHS = np.array([6.5, 5.5])  # m of road, in which the body heaves and nods once
_HEAVE, _NOD = 0.005, 0.003  # m and rad
_DIVE, _LEAN = 0.004, 0.008  # rad for each m/s^2 along the course and across it

_STEP_RATE = TAU * 1.8  # rad/s
_STEP_SPEEDS = np.array([0.15, 0.1, 0.25])  # m/s forward, sideways and up
_SLOWEST_WALK = 0.3  # m/s; the steps fade out below this
_LARGEST_HAND_YAW, _HAND_SWING, _LARGEST_HAND_PITCH = 1.0, 0.4, 0.6  # rad

_FASTEST_CLIMB = 2.0  # m/s
_CLIMB_RATE = TAU / 40.0  # rad/s; the drone comes down again, so that a long run stays in its scene
_FASTEST_SPIN = 0.3  # rad/s
_DRAG = 0.3  # m/s^2 for each m/s


class Gait(Protocol):
    """A smooth function of time and of the course, so that it can be differentiated."""

    def pose(self, times: Floats, course: Motion) -> tuple[Floats, Floats]:
        """The body's [time, 3] offset from the course in the map frame, and its unwrapped rpy."""


class Vehicle:
    """Level, and pointing along the course."""

    def pose(self, times: Floats, course: Motion) -> tuple[Floats, Floats]:
        rpy = np.zeros((len(times), 3))
        rpy[:, 2] = course.yaw
        return np.zeros((len(times), 3)), rpy


class Car:
    """It follows a hilly, uneven road on springs: it dives as it brakes and leans out of a turn."""

    def __init__(self, random: np.random.Generator) -> None:
        self._hill_phase = random.uniform(0.0, TAU)
        self._bump_phases = random.uniform(0.0, TAU, 2)

    def pose(self, times: Floats, course: Motion) -> tuple[Floats, Floats]:
        distance = np.broadcast_to(course.distance, times.shape)
        hill = TAU * distance / _HILL_LENGTH + self._hill_phase
        heave, nod = np.sin(TAU * distance[:, None] / _BUMP_LENGTHS + self._bump_phases).T
        offset = np.zeros((len(times), 3))
        offset[:, 2] = _STEEPEST_ROAD * _HILL_LENGTH / TAU * np.sin(hill) + _HEAVE * heave
        # A positive pitch lowers the nose, and a positive roll lifts the left side.
        pitch = _NOD * nod - np.arctan(_STEEPEST_ROAD * np.cos(hill)) - _DIVE * course.acceleration
        roll = _LEAN * course.forward * course.yaw_rate
        return offset, np.stack((roll, pitch, course.yaw), axis=1)


class Hand:
    """A pitched device that points off the course, bobs with each step and swings once a stride."""

    def __init__(self, random: np.random.Generator) -> None:
        self._yaw = random.uniform(-_LARGEST_HAND_YAW, _LARGEST_HAND_YAW)
        self._pitch = random.uniform(-_LARGEST_HAND_PITCH, _LARGEST_HAND_PITCH)
        self._swing_phase = random.uniform(0.0, TAU)
        self._step_phases = random.uniform(0.0, TAU, 3)

    def pose(self, times: Floats, course: Motion) -> tuple[Floats, Floats]:
        effort = np.tanh(course.forward / _SLOWEST_WALK) ** 2
        steps = np.sin(_STEP_RATE * times[:, None] + self._step_phases)
        forward, left, up = effort * (steps * _STEP_SPEEDS / _STEP_RATE).T
        level = (forward + 1j * left) * np.exp(1j * course.yaw)
        swing = effort * _HAND_SWING * np.sin(0.5 * _STEP_RATE * times + self._swing_phase)
        rpy = np.zeros((len(times), 3))
        rpy[:, 1], rpy[:, 2] = self._pitch, course.yaw + self._yaw + swing
        return np.stack((level.real, level.imag, up), axis=1), rpy


class Drone:
    """A multirotor that yaws freely. Its z axis, the thrust, lies along a + g z + drag v."""

    def __init__(self, random: np.random.Generator) -> None:
        self._climb = random.uniform(0.0, _FASTEST_CLIMB)
        self._yaw = random.uniform(-math.pi, math.pi)
        self._spin = random.uniform(-_FASTEST_SPIN, _FASTEST_SPIN)

    def pose(self, times: Floats, course: Motion) -> tuple[Floats, Floats]:
        offset = np.zeros((len(times), 3))
        offset[:, 2] = self._climb / _CLIMB_RATE * np.sin(_CLIMB_RATE * times)
        climb = self._climb * np.cos(_CLIMB_RATE * times)
        yaw = self._yaw + self._spin * times
        level = (course.acceleration_over_ground + _DRAG * course.velocity) * np.exp(-1j * yaw)
        lift = GRAVITY - _CLIMB_RATE**2 * offset[:, 2] + _DRAG * climb
        roll = np.arctan2(-level.imag, np.hypot(level.real, lift))
        return offset, np.stack((roll, np.arctan2(level.real, lift), yaw), axis=1)


class Wobbling:
    """Another gait, with sinusoids added to its roll and pitch."""

    def __init__(self, gait: Gait, amplitude: float, random: np.random.Generator) -> None:
        self._gait, self._amplitude = gait, amplitude
        self._phases = random.uniform(0.0, TAU, 2)

    def pose(self, times: Floats, course: Motion) -> tuple[Floats, Floats]:
        offset, rpy = self._gait.pose(times, course)
        rpy[:, :2] += self._amplitude * np.sin(_WOBBLE_RATES * times[:, None] + self._phases)
        return offset, rpy


def draw_gait(scenario: Scenario) -> Gait:
    """The scenario's gait. A recorded trajectory has all of its motion already."""
    random = random_stream(scenario.seed, "gait")
    gait: Gait = Car(random) if scenario.outing else Vehicle()
    if scenario.tx_motion != "vehicle" and not scenario.recording:
        gait = Hand(random) if scenario.tx_motion == "hand" else Drone(random)
    return Wobbling(gait, scenario.tx_wobble, random) if scenario.tx_wobble else gait
