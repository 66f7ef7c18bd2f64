"""When each path is seen. Spells are drawn in time, so a slower radio samples fewer of them."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.scenario import Scenario

_CYCLES_PER_DRAW = 64


class _Spells:
    """Alternate spells of being seen and hidden. The even-numbered ones are seen."""

    def __init__(
        self, random: np.random.Generator, limits: tuple[float, float], *, limits_hidden: bool
    ) -> None:
        self._random = random
        self._limits = limits
        self._limits_hidden = limits_hidden
        self._scales = np.ones(2)
        self._ends: Floats = np.empty(0)  # of the spells from number `_first` on
        self._first = 0
        self._latest = 0

    def restart(self, time: float, share: float) -> None:
        """Be seen for this share of the time from now on, starting at a random point of a cycle."""
        seen = self._random.uniform() < share
        # Numbers never go back, since they become path ids.
        self._first = self._latest + (self._latest + (not seen)) % 2
        if share in (0.0, 1.0):
            self._ends = np.array([np.inf])
            return
        odds = share / (1.0 - share)
        self._scales = np.array([odds, 1.0] if self._limits_hidden else [1.0, 1.0 / odds])
        # A random instant falls in a spell with a chance that grows with the spell's length.
        low, high = self._limits
        length = np.sqrt(self._random.uniform(low**2, high**2)) * self._scales[self._first % 2]
        self._ends = np.array([time + self._random.uniform() * length])

    def numbers(self, times: Floats) -> Ints:
        """The spell that each of the next times falls in."""
        if not len(times):
            return np.empty(0, np.int64)
        drawn = [self._ends]
        scales = np.roll(self._scales, self._first + len(self._ends))
        while drawn[-1][-1] <= times[-1]:
            lengths = self._random.uniform(*self._limits, (_CYCLES_PER_DRAW, 2)) * scales
            drawn.append(drawn[-1][-1] + np.cumsum(lengths))
        ends = np.concatenate(drawn)
        passed = np.searchsorted(ends, times, side="right").astype(np.int64)
        numbers = self._first + passed
        self._ends, self._first = ends[passed[-1] :], int(numbers[-1])
        self._latest = self._first
        return numbers


class Visibility:
    """The spells of the LoS, the targets and the scatterers."""

    def __init__(self, scenario: Scenario) -> None:
        def spells(purpose: str, limits: tuple[float, float], hidden: bool = True) -> _Spells:
            return _Spells(random_stream(scenario.seed, purpose), limits, limits_hidden=hidden)

        loss = (0.5 * scenario.loss_duration, 1.5 * scenario.loss_duration)
        self._others = [spells(f"losses {path}", loss) for path in range(1 + scenario.targets)]
        for path, other in enumerate(self._others):
            other.restart(0.0, scenario.target_visibility if path else scenario.los_visibility)

        outages = scenario.dropouts != "bursts"
        limits = (scenario.burst_min, scenario.burst_max)
        if outages:
            limits = (scenario.outage_min, scenario.outage_max)
        # Scatterers that draw from equal streams come and go together.
        shared = scenario.dropouts == "shared_outages"
        self._scatterers = [
            spells(f"visibility {0 if shared else index}", limits, outages)
            for index in range(scenario.scatterers)
        ]
        self.set_scatterer_share(0.0, scenario.visibility)

    def set_scatterer_share(self, time: float, share: float) -> None:
        """Change the scatterers' visibility from this time on."""
        for scatterer in self._scatterers:
            scatterer.restart(time, share)

    def spells(self, times: Floats) -> Ints:
        """Spell numbers as [time, path]. A path is seen where its number is even."""
        return np.stack([path.numbers(times) for path in self._others + self._scatterers], axis=1)
