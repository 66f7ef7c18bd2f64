"""Draws where the receiver and the reflectors are, and how everything moves."""

from __future__ import annotations

import cmath
import copy
import math
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.simulation.motion import Course, Sway, Track, turn_radius
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.scenario import Scenario

MIN_LEG = 5.0  # m

_RX_RANGE = (30.0, 60.0)  # m
_REFLECTOR_RANGE = (15.0, 40.0)  # m
_REFLECTOR_ANGLE = (math.radians(20.0), math.radians(120.0))
_ROOMY_RADIUS = 17.0  # m; wider turns do not fit between reflectors at those ranges
_SWAY_FREQUENCY = (0.25, 0.35)  # Hz
_PLACES = 8  # that a scatterer takes in turn, with scatterer_return=new_place
_SURVEY_STEP = 0.02  # s
_LONGEST_SURVEY = 900.0  # s; open courses have parted for good by then
_ATTEMPTS = 3000


@dataclass(frozen=True)
class Layout:
    """A scene. The transmitter starts at the origin."""

    tx: Track
    rx: complex
    target_starts: Complexes
    targets: list[Course]  # each relative to its start
    places: Complexes  # [scatterer, place]
    amplitudes: Floats  # of the LoS, the targets and the scatterers


def doppler(target: Complexes, velocity: Complexes, tx: Complexes, rx: complex) -> Floats:
    """How fast a target's own motion shortens its path, in m/s."""
    inward = (tx - target) / np.abs(tx - target) + (rx - target) / np.abs(rx - target)
    return np.asarray((velocity * np.conj(inward)).real, np.float64)


def draw_layout(scenario: Scenario, duration: float, recorded: Track | None = None) -> Layout:
    """A scene in which no leg gets short: on closed courses ever, otherwise for the duration."""
    random = random_stream(scenario.seed, "motion")
    tx = _tx_course(scenario, random) if recorded is None else recorded
    targets = [_target_course(scenario, index) for index in range(scenario.targets)]
    survey = _Survey(scenario, duration, tx, targets)
    rx, starts = survey.draw_rx_and_targets()
    places = survey.draw_places(rx)
    amplitudes = random_stream(scenario.seed, "amplitudes").uniform(
        scenario.amplitude_min, scenario.amplitude_max, scenario.targets + scenario.scatterers
    )
    return Layout(tx, rx, starts, targets, places, np.concatenate(([1.0], amplitudes)))


def _sway(random: np.random.Generator, amplitude: float, *, of_rate: bool = False) -> Sway:
    """A sinusoid or, with `of_rate`, the integral of one from time 0."""
    rate, phase = TAU * random.uniform(*_SWAY_FREQUENCY), random.uniform(0.0, TAU)
    if of_rate:
        return Sway(amplitude / rate, rate, phase, -amplitude / rate * math.sin(phase))
    return Sway(amplitude, rate, phase)


def _tx_course(scenario: Scenario, random: np.random.Generator) -> Course:
    course = Course(
        scenario.tx_course,
        scenario.tx_pace,
        scenario.tx_speed,
        scenario.rx_bearing + scenario.tx_heading,
        turn_radius(scenario.tx_radius, scenario.tx_speed),
        scenario.pace_period,
    )
    if scenario.manoeuvre:
        course.speed_sway = _sway(random, 1.5, of_rate=True)
        course.yaw_sway = _sway(random, 0.4, of_rate=True)
    return course


def _target_course(scenario: Scenario, index: int) -> Course:
    random = random_stream(scenario.seed, f"motion of target {index}")
    course = Course(
        scenario.target_course,
        scenario.target_pace,
        scenario.target_speed,
        scenario.rx_bearing + (random.uniform(0.0, TAU) if index else scenario.target_heading),
        turn_radius(scenario.target_radius, scenario.target_speed),
        scenario.pace_period,
    )
    if scenario.manoeuvre:
        course.speed_sway, course.yaw_sway = _sway(random, 1.0), _sway(random, 0.5)
    return course


class _Survey:
    """Tries places against the tracks, which it follows once beforehand."""

    def __init__(
        self, scenario: Scenario, duration: float, tx: Track, targets: list[Course]
    ) -> None:
        self._scenario = scenario
        self._random = random_stream(scenario.seed, "layout")
        self._wavelength = SPEED_OF_LIGHT / scenario.carrier_frequency
        lap_time = max(track.lap_time for track in (tx, *targets))
        self._closed = math.isfinite(lap_time)
        horizon = min(lap_time if self._closed else duration, _LONGEST_SURVEY)
        times = np.linspace(0.0, horizon, math.ceil(horizon / _SURVEY_STEP) + 1)
        self._tx = copy.copy(tx).follow(times).position
        self._targets = [copy.copy(target).follow(times) for target in targets]
        self._lengths: list[Floats] = []
        radii = [
            c.radius for c in (tx, *targets) if isinstance(c, Course) and c.shape != "straight"
        ]
        needed = max([_ROOMY_RADIUS, *radii]) / _ROOMY_RADIUS
        self._scale = needed if math.isnan(scenario.scene_scale) else scenario.scene_scale

    def draw_rx_and_targets(self) -> tuple[complex, Complexes]:
        """The receiver, drawn anew with each try for the first target, and the targets' starts."""
        starts: list[complex] = []
        rx = 0j
        for _ in range(_ATTEMPTS):
            if not starts:
                distance = self._scale * self._random.uniform(*_RX_RANGE)
                rx = cmath.rect(distance, self._scenario.rx_bearing)
                self._lengths = [np.abs(rx - self._tx)]
                if self._lengths[0].min() < MIN_LEG:
                    continue
            if self._targets:
                start = self._draw_point()
                if self._target_fits(len(starts), start, rx):
                    starts.append(start)
            if len(starts) == len(self._targets):
                return rx, np.array(starts, np.complex128)
        raise self._no_room("receiver and targets")

    def draw_places(self, rx: complex) -> Complexes:
        """The scatterers' places."""
        count = _PLACES if self._scenario.scatterer_return == "new_place" else 1
        places = [self._draw_place(rx) for _ in range(count * self._scenario.scatterers)]
        return np.array(places, np.complex128).reshape(count, -1).T

    def _draw_place(self, rx: complex) -> complex:
        for _ in range(_ATTEMPTS):
            place = self._draw_point()
            if self._claim(np.full(1, place), rx):
                return place
        raise self._no_room("scatterers")

    def _draw_point(self) -> complex:
        angle = self._random.uniform(*_REFLECTOR_ANGLE) * self._random.choice((-1.0, 1.0))
        distance = self._scale * self._random.uniform(*_REFLECTOR_RANGE)
        return cmath.rect(distance, self._scenario.rx_bearing + angle)

    def _target_fits(self, index: int, start: complex, rx: complex) -> bool:
        scenario, motion = self._scenario, self._targets[index]
        position = start + motion.position
        shift = np.abs(doppler(position, motion.velocity, self._tx, rx))
        # A relative error means little where the Doppler is near zero.
        if scenario.target_pace == "steady" and np.median(shift) < 0.5 * scenario.target_speed:
            return False
        if shift.max() / self._wavelength > scenario.max_doppler:
            return False
        if self._closed and _closest_approach(position, self._tx) < MIN_LEG:
            return False
        return self._claim(position, rx)

    def _claim(self, position: Complexes, rx: complex) -> bool:
        """Whether a reflector's legs are long, and its path's length apart from the others."""
        tx_leg, rx_leg = np.abs(position - self._tx), np.abs(position - rx)
        if min(tx_leg.min(), rx_leg.min()) < MIN_LEG:
            return False
        separation = self._scenario.min_path_separation
        if separation:
            length = tx_leg + rx_leg
            if any(np.abs(length - other).min() < separation for other in self._lengths):
                return False
            self._lengths.append(length)
        return True

    def _no_room(self, what: str) -> SettingsError:
        return SettingsError(
            f"no place was found for the {what} with every leg over {MIN_LEG:g} m and a clear "
            "Doppler; change scene_scale, the courses or duration, or relax max_doppler or "
            "min_path_separation"
        )


def _closest_approach(one: Complexes, other: Complexes) -> float:
    """A lower bound on the distance between two courses, whose laps may meet in any phase."""
    stride = len(one) // 400 + 1
    one, other = one[::stride], other[::stride]
    slack = 0.5 * (np.abs(np.diff(one)).max() + np.abs(np.diff(other)).max())
    return float(np.abs(one[:, None] - other).min() - slack)
