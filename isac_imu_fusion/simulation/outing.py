"""The scene of an outing, whose reflectors are drawn beside the route as the TX gets there."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.simulation.body import Body, CarriedBody, level
from isac_imu_fusion.simulation.gaits import draw_gait
from isac_imu_fusion.simulation.layout import Layout, draw_amplitudes, sway_at
from isac_imu_fusion.simulation.motion import Course
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.propagation import doppler, norm
from isac_imu_fusion.simulation.route import draw_route
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.scene import Scene

# Horizontal distances in m, before `scene_scale`. A reflector's is taken halfway through its stay.
_RX_RANGE, _RX_CLEARANCE = (20.0, 80.0), 15.0
_SCATTERER_RANGE, _TARGET_RANGE = (12.0, 40.0), (10.0, 30.0)
_SLOWEST_TARGET = 0.15  # of target_speed
_SURVEY_STEP = 0.05  # s
_ATTEMPTS = 3000


@dataclass(frozen=True)
class _Stay:
    """One reflector. Its course counts time and place from its beginning."""

    number: int
    begin: float
    end: float
    start: Floats
    course: Course | None  # of a target


class Outing(Scene):
    """Each column of targets and scatterers holds one reflector after another, with a new id."""

    def __init__(self, scenario: Scenario) -> None:
        route, gait = draw_route(scenario), draw_gait(scenario)
        lap = CarriedBody(route, gait).follow(np.arange(0.0, route.lap_time, _SURVEY_STEP))
        rx, none = _draw_rx(scenario, lap.position), np.zeros((0, 3))
        amplitudes = draw_amplitudes(scenario)
        super().__init__(scenario, Layout(route, gait, rx, none, [], none[None], none, amplitudes))
        self._coming = [
            _stays(scenario, self.body(), rx, column) for column in range(1, len(amplitudes))
        ]
        self._present = [next(stays) for stays in self._coming]

    def _locate(self, times: Floats, spells: Ints, points: Floats, velocities: Floats) -> Ints:
        ids = np.tile(np.arange(len(self.kinds), dtype=np.int64), (len(times), 1))
        for index, stay in enumerate(self._present):
            first = 0
            while True:
                rows = slice(first, first := int(times.searchsorted(stay.end)))
                ids[rows, 1 + index] += stay.number * len(self.kinds)
                points[rows, 1 + index] = stay.start
                if stay.course is not None:
                    motion = stay.course.follow(times[rows] - stay.begin)
                    points[rows, 1 + index] += level(motion.position)
                    velocities[rows, index] = level(motion.velocity)
                if first == len(times):
                    break
                stay = self._present[index] = next(self._coming[index])
        return ids


def _stays(scenario: Scenario, tx: Body, rx: Floats, column: int) -> Iterator[_Stay]:
    """One column's reflectors. The first stays are staggered, so that they leave one by one."""
    moving, life = column <= scenario.targets, scenario.reflector_life
    place, count = (
        (column - 1, scenario.targets)
        if moving
        else (column - 0.5 - scenario.targets, scenario.scatterers)
    )
    random = random_stream(scenario.seed, f"{'target' if moving else 'scatterer'} stays {place}")
    number, begin, end = 0, 0.0, life * (1.0 - place / count)
    while True:
        times = np.linspace(begin, end, math.ceil((end - begin) / _SURVEY_STEP) + 1)
        draw = _draw_target if moving else _draw_scatterer
        yield _Stay(
            number, begin, end, *draw(scenario, random, times, tx.follow(times).position, rx)
        )
        number, begin, end = number + 1, end, end + life


def _draw_rx(scenario: Scenario, lap: Floats) -> Floats:
    random = random_stream(scenario.seed, "layout")
    bearing = np.array([math.cos(scenario.rx_bearing), math.sin(scenario.rx_bearing), 0.0])
    for attempt in range(_ATTEMPTS):
        # A large block may leave no room nearby, so the range grows.
        distance = _scale(scenario) * random.uniform(*_RX_RANGE) * (1.0 + 0.01 * attempt)
        rx = distance * bearing
        clearance = max(scenario.min_leg, _scale(scenario) * _RX_CLEARANCE)
        if norm((lap - rx)[:, :2]).min() > clearance:
            rx[2] = random.uniform(*scenario.rx_heights)
            return rx
    raise _no_room(scenario, "the receiver")


def _draw_scatterer(
    scenario: Scenario, random: np.random.Generator, times: Floats, tx: Floats, rx: Floats
) -> tuple[Floats, None]:
    for _ in range(_ATTEMPTS):
        place = _beside(scenario, random, tx, _SCATTERER_RANGE, scenario.scatterer_heights)
        if _shortest_leg(place, tx, rx) > scenario.min_leg:
            return place, None
    raise _no_room(scenario, "a scatterer")


def _draw_target(
    scenario: Scenario, random: np.random.Generator, times: Floats, tx: Floats, rx: Floats
) -> tuple[Floats, Course]:
    # Evenly in the logarithm: there are as many walkers as cars.
    speed = scenario.target_speed * _SLOWEST_TARGET ** random.uniform()
    for _ in range(_ATTEMPTS):
        course = Course("straight", "steady", speed, random.uniform(0.0, TAU), math.nan, math.inf)
        course.speed_sway = sway_at(random, 0.15 * speed, 0.2)
        course.yaw_sway = sway_at(random, 0.3, 0.15)
        motion = copy.copy(course).follow(times - times[0])
        moved = level(motion.position)
        midway = _beside(scenario, random, tx, _TARGET_RANGE, scenario.target_heights)
        start = midway - moved[len(moved) // 2]
        # A relative error means little where the Doppler is near zero.
        clear = np.median(np.abs(doppler(start + moved, level(motion.velocity), tx, rx)))
        if clear >= 0.5 * speed and _shortest_leg(start + moved, tx, rx) > scenario.min_leg:
            return start, course
    raise _no_room(scenario, "a target")


def _beside(
    scenario: Scenario,
    random: np.random.Generator,
    tx: Floats,
    distances: tuple[float, float],
    heights: tuple[float, float],
) -> Floats:
    distance, angle = _scale(scenario) * random.uniform(*distances), random.uniform(0.0, TAU)
    east, north, _ = tx[len(tx) // 2]
    east, north = east + distance * math.cos(angle), north + distance * math.sin(angle)
    return np.array([east, north, random.uniform(*heights)])


def _shortest_leg(place: Floats, tx: Floats, rx: Floats) -> float:
    return float(min(norm(place - tx).min(), norm(place - rx).min()))


def _scale(scenario: Scenario) -> float:
    return 1.0 if math.isnan(scenario.scene_scale) else scenario.scene_scale


def _no_room(scenario: Scenario, what: str) -> SettingsError:
    return SettingsError(
        f"no place was found for {what} of the outing with every leg over {scenario.min_leg:g} m; "
        "raise scene_scale, or lower min_leg"
    )
