"""The route of an outing: round a block, with a stop now and then."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.simulation.motion import Course, Sway
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.scenario import Scenario

# In seconds at the cruising speed, so that a walker's block is smaller than a car's.
_SIDE, _CORNER = 8.0, 5.0
_BRAKING, _STANDING = 5.0, 2.0  # s; pulling away takes as long as braking
_FIRST_BRAKING = (5.0, 16.0)  # s
_STOP_PERIOD = 30.0  # s
_SPEED_SPREAD = 0.25  # between outings
_SURGE, _SURGE_RATE = 0.1, TAU / 11.0  # of the speed within one, and rad/s


@dataclass
class Route(Course):
    """A closed `Course`. Its jerk is continuous, as a body that leans into it needs."""

    turn: float = math.pi / 2  # at each corner
    first_braking: float = 0.0  # s
    surge: Sway = field(default_factory=Sway)

    @property
    def lap_time(self) -> float:
        """See `Track`."""
        return 4.0 * _SIDE + 2.0 * (_BRAKING + _STANDING) + _SIDE

    def _progress(self, times: Floats) -> Floats:
        # The surge makes the schedule's clock run unevenly, which leaves a standstill still.
        gained, surge, surge_rate = self.surge.at(times)
        clock, rate = times + gained, 1.0 + surge
        stops, since = np.divmod(clock - self.first_braking, self.pace_period)
        dip = _ease(since, _BRAKING) - _ease(since - _BRAKING - _STANDING, _BRAKING)
        covered, going = clock - dip[0] - stops * (_BRAKING + _STANDING), 1.0 - dip[1]
        return self.speed * np.array([covered, going * rate, going * surge_rate - dip[2] * rate**2])

    def _bend(self, distance: Floats) -> tuple[Floats, Floats | float]:
        side, corner = _SIDE * self.speed, _CORNER * self.speed
        corners, along = np.divmod(distance, side)
        _, turned, turning = _ease(along - (side - corner), corner)
        return self.yaw + self.turn * (corners + turned), self.turn * turning


def draw_route(scenario: Scenario) -> Route:
    """The seed gives the speed, the first direction, the way round and the time of the stop."""
    random = random_stream(scenario.seed, "route")
    return Route(
        "block",
        "stops",
        speed=scenario.tx_speed * (1.0 + random.uniform(-_SPEED_SPREAD, _SPEED_SPREAD)),
        yaw=random.uniform(-math.pi, math.pi),
        radius=math.nan,
        pace_period=_STOP_PERIOD,
        turn=random.choice((-0.5, 0.5)) * math.pi,
        first_braking=random.uniform(*_FIRST_BRAKING),
        surge=Sway(_SURGE, _SURGE_RATE, random.uniform(0.0, TAU)),
    )


def _ease(times: Floats, length: float) -> Floats:
    """Rows of integral, value and derivative of a cycloidal step from 0 to 1."""
    share = np.clip(times / length, 0.0, 1.0)
    fall = 1.0 - np.cos(TAU * share)
    integral = length * (0.5 * share**2 - fall / TAU**2) + np.maximum(times - length, 0.0)
    return np.array([integral, share - np.sin(TAU * share) / TAU, fall / length])
