"""Draws where the receiver and the reflectors are, and how everything moves."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.simulation.body import CarriedBody, level
from isac_imu_fusion.simulation.gaits import Gait, draw_gait
from isac_imu_fusion.simulation.mirrors import mirror_images
from isac_imu_fusion.simulation.motion import Course, Sway, Track, turn_radius
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.propagation import doppler, norm
from isac_imu_fusion.simulation.scenario import Scenario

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
    gait: Gait
    rx: Floats  # [3]
    target_starts: Floats  # [target, 3]
    targets: list[Course]  # each relative to its start
    places: Floats  # [scatterer, place, 3]
    images: Floats  # [mirror, 3], of the RX in the ground and the walls
    amplitudes: Floats  # of the LoS, the targets and the scatterers


def draw_layout(scenario: Scenario, duration: float, recorded: Track | None = None) -> Layout:
    """A scene in which no leg gets short: on closed courses ever, otherwise for the duration."""
    random = random_stream(scenario.seed, "motion")
    tx = _tx_course(scenario, random) if recorded is None else recorded
    targets = [_target_course(scenario, index) for index in range(scenario.targets)]
    gait = draw_gait(scenario)
    survey = _Survey(scenario, duration, tx, gait, targets)
    rx, starts = survey.draw_rx_and_targets()
    places = survey.draw_places(rx)
    images = mirror_images(scenario, rx, survey.occupied(rx, starts, places))
    return Layout(tx, gait, rx, starts, targets, places, images, draw_amplitudes(scenario))


def draw_amplitudes(scenario: Scenario) -> Floats:
    """Of the LoS, the targets and the scatterers."""
    amplitudes = random_stream(scenario.seed, "amplitudes").uniform(
        scenario.amplitude_min, scenario.amplitude_max, scenario.targets + scenario.scatterers
    )
    return np.append(1.0, amplitudes)


def _sway(random: np.random.Generator, amplitude: float, *, of_rate: bool = False) -> Sway:
    """A sinusoid or, with `of_rate`, the integral of one from time 0."""
    rate, phase = TAU * random.uniform(*_SWAY_FREQUENCY), random.uniform(0.0, TAU)
    if of_rate:
        return Sway(amplitude / rate, rate, phase, -amplitude / rate * math.sin(phase))
    return Sway(amplitude, rate, phase)


def sway_at(random: np.random.Generator, amplitude: float, frequency: float) -> Sway:
    """A sinusoid of this frequency in Hz, with a random phase."""
    return Sway(amplitude, TAU * frequency, random.uniform(0.0, TAU))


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
    elif scenario.sway:
        course.speed_sway = _sway(random, 0.15 * scenario.tx_speed)
        course.yaw_sway = _sway(random, 0.25)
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
    elif scenario.sway:
        course.speed_sway = sway_at(random, 0.2 * scenario.target_speed, 0.5)
        course.yaw_sway = sway_at(random, 0.5, 0.3)
    return course


class _Survey:
    """Tries places against the tracks, which it follows once beforehand."""

    def __init__(
        self, scenario: Scenario, duration: float, tx: Track, gait: Gait, targets: list[Course]
    ) -> None:
        self._scenario = scenario
        self._random = random_stream(scenario.seed, "layout")
        self._wavelength = SPEED_OF_LIGHT / scenario.carrier_frequency
        lap_time = max(track.lap_time for track in (tx, *targets))
        self._closed = math.isfinite(lap_time)
        horizon = min(lap_time if self._closed else duration, _LONGEST_SURVEY)
        times = np.linspace(0.0, horizon, math.ceil(horizon / _SURVEY_STEP) + 1)
        self._tx = CarriedBody(tx, gait).follow(times).position
        self._targets = [copy.copy(target).follow(times) for target in targets]
        self._lengths: list[Floats] = []
        radii = [
            c.radius for c in (tx, *targets) if isinstance(c, Course) and c.shape != "straight"
        ]
        needed = max([_ROOMY_RADIUS, *radii]) / _ROOMY_RADIUS
        self._scale = needed if math.isnan(scenario.scene_scale) else scenario.scene_scale

    def draw_rx_and_targets(self) -> tuple[Floats, Floats]:
        """The receiver, drawn anew with each try for the first target, and the targets' starts."""
        scenario = self._scenario
        (rx_height,) = self._heights("rx", scenario.rx_heights, 1)
        heights = self._heights("target", scenario.target_heights, scenario.targets)
        starts: list[Floats] = []
        rx = np.zeros(3)
        for _ in range(_ATTEMPTS):
            if not starts:
                rx = self._point(self._random.uniform(*_RX_RANGE), 0.0, rx_height)
                self._lengths = [norm(rx - self._tx)]
                if self._lengths[0].min() < scenario.min_leg:
                    continue
            if self._targets:
                start = self._draw_point(heights[len(starts)])
                if self._target_fits(len(starts), start, rx):
                    starts.append(start)
            if len(starts) == len(self._targets):
                return rx, np.array(starts).reshape(-1, 3)
        raise self._no_room("receiver and targets")

    def draw_places(self, rx: Floats) -> Floats:
        """The scatterers' places."""
        scenario = self._scenario
        count = _PLACES if scenario.scatterer_return == "new_place" else 1
        heights = self._heights(
            "scatterer", scenario.scatterer_heights, count * scenario.scatterers
        )
        places = [self._draw_place(rx, height) for height in heights]
        return np.array(places).reshape(count, -1, 3).transpose(1, 0, 2)

    def occupied(self, rx: Floats, starts: Floats, places: Floats) -> Floats:
        """Every [point, 3] at which something ever is."""
        motions = zip(starts, self._targets, strict=True)
        courses = (start + level(motion.position) for start, motion in motions)
        return np.vstack((self._tx, rx, places.reshape(-1, 3), *courses))

    def _heights(self, what: str, limits: tuple[float, float], count: int) -> Floats:
        return random_stream(self._scenario.seed, f"{what} heights").uniform(*limits, count)

    def _draw_place(self, rx: Floats, height: float) -> Floats:
        for _ in range(_ATTEMPTS):
            place = self._draw_point(height)
            if self._claim(place[None], rx):
                return place
        raise self._no_room("scatterers")

    def _draw_point(self, height: float) -> Floats:
        angle = self._random.uniform(*_REFLECTOR_ANGLE) * self._random.choice((-1.0, 1.0))
        return self._point(self._random.uniform(*_REFLECTOR_RANGE), angle, height)

    def _point(self, distance: float, angle: float, height: float) -> Floats:
        distance, angle = self._scale * distance, self._scenario.rx_bearing + angle
        return np.array([distance * math.cos(angle), distance * math.sin(angle), height])

    def _target_fits(self, index: int, start: Floats, rx: Floats) -> bool:
        scenario, motion = self._scenario, self._targets[index]
        position = start + level(motion.position)
        shift = np.abs(doppler(position, level(motion.velocity), self._tx, rx))
        # A relative error means little where the Doppler is near zero.
        if scenario.target_pace == "steady" and np.median(shift) < 0.5 * scenario.target_speed:
            return False
        if shift.max() / self._wavelength > scenario.max_doppler:
            return False
        if self._closed and _closest_approach(position, self._tx) < scenario.min_leg:
            return False
        return self._claim(position, rx)

    def _claim(self, position: Floats, rx: Floats) -> bool:
        """Whether a reflector's legs are long, and its path's length apart from the others."""
        tx_leg, rx_leg = norm(position - self._tx), norm(position - rx)
        if min(tx_leg.min(), rx_leg.min()) < self._scenario.min_leg:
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
            f"no place was found for the {what} with every leg over {self._scenario.min_leg:g} m "
            "and a clear Doppler; change scene_scale, the courses or duration, or relax min_leg, "
            "max_doppler or min_path_separation"
        )


def _closest_approach(one: Floats, other: Floats) -> float:
    """A lower bound on the distance between two courses, whose laps may meet in any phase."""
    stride = len(one) // 400 + 1
    one, other = one[::stride], other[::stride]
    slack = 0.5 * sum(norm(np.diff(course, axis=0)).max() for course in (one, other))
    return float(norm(one[:, None] - other).min() - slack)
