"""Plays a ray table, interpolated to the radio's frames."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.radio.dmrs import SUBCARRIERS_PER_BLOCK
from isac_imu_fusion.simulation.body import Body, BodyMotion
from isac_imu_fusion.simulation.propagation import Propagation, Reflectors, norm
from isac_imu_fusion.simulation.ray_table import RayTable, unit_vectors
from isac_imu_fusion.simulation.scenario import Scenario

_SHORTEST_DETOUR = 1e-6  # m
_BEAM_SEARCH = 0.02  # s


class TracedBody:
    """A level `Body` on the table's trajectory. Outside it, velocity and yaw stay as they are."""

    def __init__(self, table: RayTable) -> None:
        self._table = table

    def follow(self, times: Floats) -> BodyMotion:
        inside = times.clip(0.0, self._table.duration)
        place, rate, acceleration = (self._table.trajectory(inside, order) for order in range(3))
        beyond, up = (times - inside)[:, None], np.array([0.0, 0.0, 1.0])
        return BodyMotion(
            position=place[:, :3] + rate[:, :3] * beyond,
            velocity=rate[:, :3],
            acceleration=acceleration[:, :3] * (beyond == 0.0),
            rpy=place[:, 3:4] * up,
            rates=rate[:, 3:4] * up * (beyond == 0.0),
        )


class TracedScene:
    """A `World` whose paths are a table's rays. The truth follows the target's strongest ray."""

    def __init__(self, scenario: Scenario, table: RayTable) -> None:
        self.rx = table.rx
        self.kinds = np.where(table.hits_target, PathKind.TARGET, PathKind.STATIC).astype(np.uint8)
        self.kinds[0] = PathKind.LOS
        self._scenario, self._table = scenario, table
        self._targets, self._statics = (
            np.flatnonzero(self.kinds == kind) for kind in (PathKind.TARGET, PathKind.STATIC)
        )
        wavelength = SPEED_OF_LIGHT / table.carrier_frequency
        self._free_los = wavelength / (4.0 * math.pi * float(table.geometry(0.0)[0, 0]))
        bandwidth = scenario.resource_blocks * SUBCARRIERS_PER_BLOCK * scenario.subcarrier_spacing
        self._half_bin = 0.5 * SPEED_OF_LIGHT / bandwidth  # m

    def body(self) -> Body:
        return TracedBody(self._table)

    def trace(
        self, times: Floats, antenna: Floats, noted: Bools | slice
    ) -> tuple[Propagation, Reflectors]:
        lit, geometry, gain = self._table.lit_rays(times)
        length, azimuth, elevation, _ = geometry.swapaxes(0, 1)
        direction = unit_vectors(azimuth, elevation)
        amplitude = np.abs(gain) / self._free_los
        blocked_from, blocked_until = self._scenario.los_blockage
        amplitude[:, 0] *= (times < blocked_from) | (times >= blocked_until)
        tx_leg = _single_bounce_leg(self.rx - antenna, direction, length)
        tx_leg[:, 0] = length[:, 0]
        reported = self._reported(times, self.kinds[lit], amplitude, length, azimuth)
        paths = Propagation(
            lit,
            np.flatnonzero(reported.any(axis=0) | (lit == 0)),
            np.broadcast_to(self._table.ray_id[lit], length.shape),
            direction=direction,
            tx_leg=tx_leg,
            rx_leg=length - tx_leg,
            amplitude=amplitude,
            fading=np.ones(length.shape),
            reflection_phase=np.angle(gain),
            specular=np.ones(length.shape, np.bool_),
            visible=amplitude > 0.0,
            reported=reported,
        )
        return paths, self._reflectors(times[noted], antenna[noted], paths, noted)

    def _reported(
        self, times: Floats, kinds: Bytes, amplitude: Floats, length: Floats, azimuth: Floats
    ) -> Bools:
        scenario = self._scenario
        reported: Bools = amplitude > 10.0 ** (scenario.ray_floor / 20.0)
        if scenario.radio == "phases":
            for rays, count in (
                (kinds == PathKind.STATIC, scenario.static_rays),
                (kinds == PathKind.TARGET, scenario.target_rays),
            ):
                reported[:, rays] &= _ranks(amplitude[:, rays]) < count
            return reported
        # Rays move little within one period of beam search, so its first frame decides for all.
        firsts = np.flatnonzero(np.diff(np.floor(times / _BEAM_SEARCH + 1e-9), prepend=-1.0))
        for first, end in pairwise((*firsts, len(times))):
            lengths, angles = (x[first, :, None] - x[first] for x in (length, azimuth))
            near = (np.abs(lengths) < self._half_bin) & (np.abs(wrap(angles)) < scenario.beam_width)
            strength = amplitude[first:end].mean(axis=0)
            reported[first:end] &= ~(near & (strength[:, None] < strength)).any(axis=1)
        return reported

    def _reflectors(
        self, times: Floats, antenna: Floats, paths: Propagation, noted: Bools | slice
    ) -> Reflectors:
        length, azimuth, elevation, doppler = np.moveaxis(self._table.geometry(times), -1, 0)
        amplitude, reported = np.zeros(length.shape), np.zeros(length.shape, np.bool_)
        amplitude[:, paths.column] = paths.amplitude[noted]
        reported[:, paths.column] = paths.reported[noted]
        statics, strength = self._statics, amplitude[:, self._targets]
        strongest = self._targets[np.argsort(-strength, axis=1, kind="stable")[:, :1]]
        place, velocity = (
            self._table.trajectory(times, order)[:, None, 4:][:, : strongest.shape[1]]
            for order in range(2)
        )
        direction = unit_vectors(azimuth[:, statics], elevation[:, statics])
        tx_leg = _single_bounce_leg(self.rx - antenna, direction, length[:, statics])
        return Reflectors(
            target_id=self._table.ray_id[strongest],
            target_position=place,
            target_velocity=velocity,
            doppler=np.take_along_axis(doppler, strongest, axis=1),
            scatterer_id=np.broadcast_to(self._table.ray_id[statics], tx_leg.shape),
            scatterer_position=antenna[:, None] + tx_leg[..., None] * direction,
            scatterer_image=antenna[:, None] + length[:, statics, None] * direction,
            scatterer_visible=reported[:, statics],
        )


def _single_bounce_leg(to_rx: Floats, direction: Floats, length: Floats) -> Floats:
    """How far along u one bounce gives a path of length L: (L^2 - |b|^2) / (2 (L - u . b))."""
    along = np.einsum("tpi,ti->tp", direction, to_rx)
    detour = np.maximum(length - along, _SHORTEST_DETOUR)
    leg: Floats = 0.5 * (length**2 - norm(to_rx)[:, None] ** 2) / detour
    return leg.clip(0.0, length)


def _ranks(amplitude: Floats) -> Ints:
    """0 for each frame's strongest."""
    return np.argsort(np.argsort(-amplitude, axis=1), axis=1).astype(np.int64)
