"""The moving scene, as rays and ground truth at each radio frame."""

from __future__ import annotations

import copy
import math

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S, SPEED_OF_LIGHT
from isac_imu_fusion.simulation.layout import Layout, doppler
from isac_imu_fusion.simulation.noise import GaussMarkov, random_stream
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.visibility import Visibility

_NEPERS_PER_DB = math.log(10.0) / 20.0


class Scene:
    """Follows a layout through time. Phases come from path lengths and from nothing else."""

    def __init__(self, scenario: Scenario, layout: Layout, start_ns: int) -> None:
        self.visibility = Visibility(scenario)
        self._scenario = scenario
        self._layout = layout
        self._start_ns = start_ns
        self._tx = copy.copy(layout.tx)
        self._targets = [copy.copy(target) for target in layout.targets]
        self._wavelength = SPEED_OF_LIGHT / scenario.carrier_frequency
        self._first_scatterer = 1 + scenario.targets
        seed, paths = scenario.seed, len(layout.amplitudes)
        self._aod = GaussMarkov(random_stream(seed, "aod"), paths, scenario.aod_correlation_time)
        self._rcs = GaussMarkov(random_stream(seed, "rcs"), paths, scenario.rcs_correlation_time)
        self._phase_noise = random_stream(seed, "phase noise")
        self._clock = random_stream(seed, "clock")
        self._constant_offset = self._clock.uniform(0.0, TAU) * (scenario.phase_offset != "none")
        kinds = (PathKind.TARGET, PathKind.STATIC) if scenario.labelled else (PathKind.UNKNOWN,) * 2
        counts = (1, scenario.targets, scenario.scatterers)
        self._kinds = np.repeat(np.array((PathKind.LOS, *kinds), np.uint8), counts)

    def observe(self, elapsed_ns: Ints, bias: Floats) -> tuple[Rays, Frames, Truth]:
        """The next frames, given their times and the IMU's [frame, (gyro, accel)] biases."""
        stamps, times = self._start_ns + elapsed_ns, elapsed_ns / NS_PER_S
        layout, first = self._layout, self._first_scatterer
        spells = self.visibility.spells(times)
        ids, places = self._identities(spells)
        tx = self._tx.follow(times)

        points = np.empty(spells.shape, np.complex128)
        points[:, 0], points[:, first:] = layout.rx, places
        velocities = np.empty((len(times), first - 1), np.complex128)
        for index, target in enumerate(self._targets):
            motion = target.follow(times)
            points[:, 1 + index] = layout.target_starts[index] + motion.position
            velocities[:, index] = motion.velocity
        targets = points[:, 1:first]

        outward = points - tx.position[:, None]
        bearings = np.angle(outward)
        fading = self._fading(times)
        rays = Rays(
            stamps,
            tx_leg=np.abs(outward),
            rx_leg=np.abs(points - layout.rx),
            visible=spells % 2 == 0,
            amplitude=layout.amplitudes * fading,
            fading=fading,
            aod=self._measured_aod(times, bearings, tx.yaw),
            clock_phase=self._clock_phase(times),
        )
        truth = Truth(
            stamps,
            tx_position=_east_north(tx.position),
            tx_yaw=wrap(tx.yaw),
            forward_velocity=tx.forward,
            speed=np.abs(tx.forward),
            heading=wrap(tx.yaw + math.pi * (tx.forward < -1e-9) - bearings[:, 0]),
            yaw_rate=tx.yaw_rate,
            gyro_bias=bias[:, 0],
            accel_bias=bias[:, 1],
            rx_position=_east_north(points[:, 0]),
            target_id=ids[:, 1:first],
            target_position=_east_north(targets),
            target_velocity=_east_north(velocities),
            doppler=doppler(targets, velocities, tx.position[:, None], layout.rx)
            / self._wavelength,
            scatterer_id=ids[:, first:],
            scatterer_position=_east_north(places),
            scatterer_visible=rays.visible[:, first:],
        )
        return rays, self._frames(rays, ids), truth

    def _identities(self, spells: Ints) -> tuple[Ints, Complexes]:
        """Every path's id, and the scatterers' places."""
        first, places = self._first_scatterer, self._layout.places
        count, choices = places.shape
        returns = spells[:, first:] // 2
        ids = np.tile(np.arange(first + count, dtype=np.int64), (len(spells), 1))
        if self._scenario.scatterer_return != "same_id":
            ids[:, first:] += count * returns
        return ids, places[np.arange(count), returns % choices]

    def _fading(self, times: Floats) -> Floats:
        if not self._scenario.rcs_std:
            return np.ones((len(times), len(self._kinds)))
        fading = np.exp(self._scenario.rcs_std * _NEPERS_PER_DB * self._rcs.sample(times))
        fading[:, 0] = 1.0
        return fading

    def _measured_aod(self, times: Floats, bearings: Floats, yaw: Floats) -> Floats:
        noise = self._scenario.aod_std * self._aod.sample(times)
        if self._scenario.aod_reference == "body":
            return wrap(bearings - yaw[:, None] + noise)
        noise[:, 0] = 0.0  # the LoS is its own reference
        return wrap(bearings - bearings[:, :1] + noise)

    def _clock_phase(self, times: Floats) -> Floats:
        offset: Floats | float = self._constant_offset
        if self._scenario.phase_offset == "per_frame":
            offset = self._clock.uniform(0.0, TAU, len(times))
        return wrap(TAU * self._scenario.cfo * times + offset)

    def _frames(self, rays: Rays, ids: Ints) -> Frames:
        length, seen = rays.tx_leg + rays.rx_leg, rays.visible
        noise = self._phase_noise.standard_normal(length.shape)
        phase = rays.clock_phase[:, None] - TAU * length / self._wavelength
        phase += noise * self._scenario.los_phase_std / rays.amplitude
        return Frames.of(
            rays.stamp_ns,
            seen.sum(axis=1),
            path_id=ids[seen],
            kind=np.broadcast_to(self._kinds, seen.shape)[seen],
            phase=wrap(phase[seen]),
            aod=rays.aod[seen],
            amplitude=rays.amplitude[seen],
            delay=(length - length[:, :1])[seen] / SPEED_OF_LIGHT,
        )


def _east_north(points: Complexes) -> Floats:
    return np.stack((points.real, points.imag), axis=-1)
