"""GNSS and wheel velocities throughout a run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.attitudes import to_body
from isac_imu_fusion.core.records import BodyVelocities, GnssVelocities
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.simulation.body import Body
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.inertial import ticks
from isac_imu_fusion.simulation.noise import GaussMarkov, random_stream
from isac_imu_fusion.simulation.propagation import World
from isac_imu_fusion.simulation.scenario import Scenario

_OUTLIER_STD = 3.0  # m/s
_LONGEST_PERIOD = 1e7  # s, as long as any run


class AidingSensors:
    """Both measure the velocity of the body's origin. The wheels give only its forward part."""

    def __init__(self, scenario: Scenario, world: World, start_ns: int) -> None:
        self._start_ns = start_ns
        self._latency_ns = to_ns(scenario.aiding_latency)
        self._gnss = _Gnss(scenario, world.body()) if scenario.gnss_rate else None
        self._wheels = _Wheels(scenario, world.body()) if scenario.wheels_rate else None
        self._wheels_std = scenario.wheels_std

    def added_to(self, chunk: Chunk, now_ns: int) -> Chunk:
        """The next chunk, with the readings that are sent before its end."""
        until_ns = now_ns - self._start_ns - self._latency_ns
        if self._gnss and (taken := self._gnss.take(until_ns)):
            gnss = GnssVelocities(self._start_ns + taken[0], taken[1])
            chunk = replace(chunk, gnss=GnssVelocities.concatenate([chunk.gnss, gnss]))
        if self._wheels and (taken := self._wheels.take(until_ns)):
            forward = np.array([1.0, np.nan, np.nan])
            velocity = taken[1] * forward
            std = np.tile(self._wheels_std * forward, (len(velocity), 1))
            chunk = replace(chunk, wheels=BodyVelocities(self._start_ns + taken[0], velocity, std))
        return chunk


class _Sensor:
    """Readings with their errors, made a second at a time so that the steps do not matter."""

    def __init__(self, scenario: Scenario, body: Body, name: str, axes: int) -> None:
        self._scenario, self._body = scenario, body
        rate, self._std, self._drift = (
            getattr(scenario, f"{name}_{option}") for option in ("rate", "std", "drift")
        )
        self._period_ns = to_ns(min(1.0 / rate, _LONGEST_PERIOD))
        self._noise, drift, self._outliers = (
            random_stream(scenario.seed, f"{name} {error}")
            for error in ("noise", "drift", "outliers")
        )
        self._slow = GaussMarkov(drift, axes, scenario.aiding_drift_time)
        self._made_ns = 0
        self._elapsed_ns: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros((0, axes))

    def take(self, until_ns: int) -> tuple[Ints, Floats] | None:
        """The stamps and values of the next readings before a time, if there are any."""
        while self._made_ns < until_ns:
            self._make_second()
        count = int(self._elapsed_ns.searchsorted(until_ns))
        taken = self._elapsed_ns[:count], self._values[:count]
        self._elapsed_ns, self._values = self._elapsed_ns[count:], self._values[count:]
        return taken if count else None

    def _ideal(self, times: Floats) -> Floats:
        raise NotImplementedError

    def _make_second(self) -> None:
        scenario = self._scenario
        elapsed_ns = ticks(self._made_ns, self._made_ns + NS_PER_S, self._period_ns)
        self._made_ns += NS_PER_S
        times = elapsed_ns / NS_PER_S
        values = self._ideal(times - scenario.aiding_delay) + self._drift * self._slow.sample(times)
        values += self._noise.normal(0.0, self._std, values.shape)
        wrong = self._outliers.uniform(size=(len(times), 1)) < scenario.aiding_outliers
        values += wrong * self._outliers.normal(0.0, _OUTLIER_STD, values.shape)
        kept = (times < scenario.aiding_outage[0]) | (times >= scenario.aiding_outage[1])
        self._elapsed_ns = np.concatenate((self._elapsed_ns, elapsed_ns[kept]))
        self._values = np.concatenate((self._values, values[kept]))


class _Gnss(_Sensor):
    def __init__(self, scenario: Scenario, body: Body) -> None:
        super().__init__(scenario, body, "gnss", 2)

    def _ideal(self, times: Floats) -> Floats:
        return self._body.follow(times).velocity[:, :2]


class _Wheels(_Sensor):
    def __init__(self, scenario: Scenario, body: Body) -> None:
        super().__init__(scenario, body, "wheels", 1)

    def _ideal(self, times: Floats) -> Floats:
        motion = self._body.follow(times)
        forward = to_body(motion.orientation, motion.velocity)[:, :1]
        return forward * (1.0 + self._scenario.wheels_scale_error)
