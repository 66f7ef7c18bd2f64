"""Plays a ray table, interpolated to the radio's frames."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.radio.dmrs import SUBCARRIERS_PER_BLOCK
from isac_imu_fusion.simulation.body import Body, BodyMotion
from isac_imu_fusion.simulation.propagation import Propagation, Reflectors, norm
from isac_imu_fusion.simulation.ray_table import RayTable, unit_vectors
from isac_imu_fusion.simulation.scenario import Scenario

_SHORTEST_DETOUR = 1e-6  # m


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

    def trace(self, times: Floats, antenna: Floats) -> tuple[Propagation, Reflectors]:
        table = self._table
        length, azimuth, elevation, doppler = np.moveaxis(table.geometry(times), -1, 0)
        gain, direction = table.gain(times) / self._free_los, unit_vectors(azimuth, elevation)
        amplitude = np.abs(gain)
        blocked_from, blocked_until = self._scenario.los_blockage
        amplitude[:, 0] *= (times < blocked_from) | (times >= blocked_until)
        tx_leg = _single_bounce_leg(self.rx - antenna, direction, length)
        tx_leg[:, 0] = length[:, 0]
        paths = Propagation(
            np.broadcast_to(table.ray_id, length.shape),
            direction=direction,
            tx_leg=tx_leg,
            rx_leg=length - tx_leg,
            amplitude=amplitude,
            fading=np.ones(length.shape),
            reflection_phase=np.angle(gain),
            specular=np.ones(length.shape, np.bool_),
            visible=amplitude > 0.0,
            reported=self._reported(amplitude, length, azimuth),
        )
        return paths, self._reflectors(times, antenna, paths, doppler)

    def _reported(self, amplitude: Floats, length: Floats, azimuth: Floats) -> Bools:
        scenario = self._scenario
        reported: Bools = amplitude > 10.0 ** (scenario.ray_floor / 20.0)
        if scenario.radio == "phases":
            for rays, count in (
                (self._statics, scenario.static_rays),
                (self._targets, scenario.target_rays),
            ):
                reported[:, rays] &= _ranks(amplitude[:, rays]) < count
        elif len(amplitude):
            # Rays move little within one call, so its first frame decides for all.
            lengths, angles = (values[0][:, None] - values[0] for values in (length, azimuth))
            near = (np.abs(lengths) < self._half_bin) & (np.abs(wrap(angles)) < scenario.beam_width)
            strength = amplitude.mean(axis=0)
            reported &= ~(near & (strength[:, None] < strength)).any(axis=1)
        return reported

    def _reflectors(
        self, times: Floats, antenna: Floats, paths: Propagation, doppler: Floats
    ) -> Reflectors:
        statics, strength = self._statics, paths.amplitude[:, self._targets]
        strongest = self._targets[np.argsort(-strength, axis=1, kind="stable")[:, :1]]
        place, velocity = (
            self._table.trajectory(times, order)[:, None, 4:][:, : strongest.shape[1]]
            for order in range(2)
        )
        origin, direction = antenna[:, None], paths.direction[:, statics]
        tx_leg, rx_leg = paths.tx_leg[:, statics, None], paths.rx_leg[:, statics, None]
        return Reflectors(
            target_id=self._table.ray_id[strongest],
            target_position=place,
            target_velocity=velocity,
            doppler=np.take_along_axis(doppler, strongest, axis=1),
            scatterer_id=paths.path_id[:, statics],
            scatterer_position=origin + tx_leg * direction,
            scatterer_image=origin + (tx_leg + rx_leg) * direction,
            scatterer_visible=paths.reported[:, statics],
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
