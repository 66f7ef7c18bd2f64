"""What a radio reports of the true paths: phases under its clock, angles and delays, with noise."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints
from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.units import NS_PER_S, SPEED_OF_LIGHT, to_ns
from isac_imu_fusion.simulation.array_errors import AngleError
from isac_imu_fusion.simulation.noise import GaussMarkov, random_stream
from isac_imu_fusion.simulation.propagation import Propagation
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.scenario import Scenario


class Schedule:
    """Picks the first frame of each period; with a period of 0, every frame."""

    def __init__(self, period: float) -> None:
        self._period_ns = max(to_ns(period), 1)
        self._slot = -1

    def due(self, elapsed_ns: Ints) -> Bools:
        """Which of the next frames are picked."""
        slots = np.concatenate(([self._slot], elapsed_ns // self._period_ns))
        self._slot = int(slots[-1])
        return np.diff(slots) > 0


class PathRadio:
    """Measures one run's paths. Phases come from lengths and reflections, and from nothing else."""

    def __init__(self, scenario: Scenario, kinds: Bytes, start_ns: int) -> None:
        self._scenario = scenario
        self._start_ns = start_ns
        self._wavelength = SPEED_OF_LIGHT / scenario.carrier_frequency
        self._boresight = orientations(np.array(scenario.boresight_rpy))
        named = scenario.labelled | (kinds == PathKind.LOS)
        self._kinds = np.where(named, kinds, PathKind.UNKNOWN).astype(np.uint8)
        self._reports = Schedule(scenario.report_period)
        seed = scenario.seed
        self._aod, self._elevation = (
            GaussMarkov(random_stream(seed, angle), len(kinds), scenario.aod_correlation_time)
            for angle in ("aod", "elevation")
        )
        self._errors = AngleError(scenario, "aod"), AngleError(scenario, "elevation")
        self._phase_noise = random_stream(seed, "phase noise")
        self._delay_noise = random_stream(seed, "delay noise")
        self._clock = random_stream(seed, "clock")
        self._constant_offset = self._clock.uniform(0.0, TAU) * (scenario.phase_offset != "none")

    def measure(
        self, elapsed_ns: Ints, paths: Propagation, orientation: Floats
    ) -> tuple[Rays, Frames]:
        """The next frames, given their times and the body's [frame, 3, 3] orientation."""
        times = elapsed_ns / NS_PER_S
        direction = paths.direction @ (orientation @ self._boresight)
        listed, column = paths.listed, paths.column[paths.listed]
        due = paths.reported[:, listed] & self._reports.due(elapsed_ns)[:, None]
        angles = np.full((2, *paths.reported.shape), np.nan)
        seen, ids = direction[:, listed], paths.path_id[:, listed]
        for values, measured, error in zip(
            angles, (self._measured_aod, self._measured_elevation), self._errors, strict=True
        ):
            reports = measured(times, seen, column, error.at(seen, ids))
            values[:, listed] = np.where(due, reports, np.nan)
        rays = Rays(
            self._start_ns + elapsed_ns,
            tx_leg=paths.tx_leg,
            rx_leg=paths.rx_leg,
            visible=paths.visible,
            amplitude=paths.amplitude,
            fading=paths.fading,
            aod=angles[0],
            clock_phase=self._clock_phase(times),
            elevation=angles[1],
            direction=direction,
            reflection_phase=paths.reflection_phase,
            specular=paths.specular,
        )
        return rays, self._frames(rays, paths)

    def _measured_aod(
        self, times: Floats, direction: Floats, column: Ints, error: Floats
    ) -> Floats:
        azimuth = np.arctan2(direction[..., 1], direction[..., 0]) + error
        noise = self._scenario.aod_std * self._aod.sample(times, column)
        if self._scenario.aod_reference == "los":
            azimuth = azimuth - azimuth[:, :1]
            noise[:, 0] = 0.0  # the LoS is its own reference
        return wrap(self._rounded(wrap(azimuth + noise)))

    def _measured_elevation(
        self, times: Floats, direction: Floats, column: Ints, error: Floats
    ) -> Floats | float:
        if not self._scenario.elevations:
            return np.nan
        elevation = np.arcsin(np.clip(direction[..., 2], -1.0, 1.0)) + error
        elevation += self._scenario.elevation_sigma * self._elevation.sample(times, column)
        return np.clip(self._rounded(elevation), -np.pi / 2, np.pi / 2)

    def _rounded(self, angles: Floats) -> Floats:
        step = self._scenario.beam_step
        return step * np.round(angles / step) if step else angles

    def _clock_phase(self, times: Floats) -> Floats:
        offset: Floats | float = self._constant_offset
        if self._scenario.phase_offset == "per_frame":
            offset = self._clock.uniform(0.0, TAU, len(times))
        return wrap(TAU * self._scenario.cfo * times + offset)

    def _frames(self, rays: Rays, paths: Propagation) -> Frames:
        scenario, listed = self._scenario, paths.listed
        rays = Rays(*(x[:, listed] if x.ndim > 1 else x for x in vars(rays).values()))
        seen = paths.reported[:, listed]
        amplitude, noise = rays.amplitude[seen], self._phase_noise.standard_normal(seen.shape)[seen]
        phase = rays.phase(self._wavelength)[seen] + noise * scenario.los_phase_std / amplitude
        delay = rays.excess_delay
        if scenario.delay_std and scenario.radio == "phases":
            delay[:, 1:] += self._delay_noise.normal(0.0, scenario.delay_std, delay[:, 1:].shape)
        return Frames.of(
            rays.stamp_ns,
            seen.sum(axis=1),
            path_id=paths.path_id[:, listed][seen],
            kind=np.broadcast_to(self._kinds[paths.column[listed]], seen.shape)[seen],
            phase=wrap(phase),
            aod=rays.aod[seen],
            amplitude=amplitude,
            delay=delay[seen],
            elevation=rays.elevation[seen],
        )
