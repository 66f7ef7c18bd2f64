"""A drawn scene as it moves: the paths at each radio frame, and what they bounce off."""

from __future__ import annotations

import copy
import math

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.simulation.body import Body, CarriedBody, level
from isac_imu_fusion.simulation.layout import Layout
from isac_imu_fusion.simulation.mirrors import bounce_points
from isac_imu_fusion.simulation.noise import GaussMarkov, random_stream
from isac_imu_fusion.simulation.propagation import Propagation, Reflectors, doppler, norm
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.visibility import Visibility

_NEPERS_PER_DB = math.log(10.0) / 20.0


class Scene:
    """A `World` that follows a layout. Its paths are the LoS, targets, scatterers and mirrors."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self.rx = layout.rx
        counts = (1, scenario.targets, scenario.scatterers + len(layout.images))
        kinds = np.array((PathKind.LOS, PathKind.TARGET, PathKind.STATIC), np.uint8)
        self.kinds = np.repeat(kinds, counts)
        self.visibility = Visibility(scenario)
        self._scenario = scenario
        self._layout = layout
        self._targets = [copy.copy(target) for target in layout.targets]
        self._wavelength = SPEED_OF_LIGHT / scenario.carrier_frequency
        self._first_scatterer, self._first_mirror = 1 + scenario.targets, len(layout.amplitudes)
        self._rcs = GaussMarkov(
            random_stream(scenario.seed, "rcs"), self._first_mirror, scenario.rcs_correlation_time
        )

    def body(self) -> Body:
        return CarriedBody(self._layout.tx, self._layout.gait)

    def trace(
        self, times: Floats, antenna: Floats, noted: Bools | slice
    ) -> tuple[Propagation, Reflectors]:
        layout, first, mirror = self._layout, self._first_scatterer, self._first_mirror
        shape = (len(times), len(self.kinds))
        spells = np.zeros(shape, np.int64)  # mirrors stay in their first
        spells[:, :mirror] = self.visibility.spells(times)
        visible = spells % 2 == 0
        blocked_from, blocked_until = self._scenario.los_blockage
        visible[:, 0] &= (times < blocked_from) | (times >= blocked_until)
        if gap := self._scenario.scatterer_gap:
            period = self._scenario.gap_period
            visible[times % period >= period - gap, first:mirror] = False

        points, velocities = np.empty((*shape, 3)), np.empty((len(times), first - 1, 3))
        points[:, 0] = self.rx
        ids = self._locate(times, spells, points, velocities)
        points[:, mirror:] = bounce_points(antenna, self.rx, layout.images)

        outward = points - antenna[:, None]
        tx_leg, rx_leg = norm(outward), norm(points - self.rx)
        specular = np.broadcast_to(np.arange(shape[1]) >= mirror, shape)
        fading = self._fading(times)
        amplitude = self._scenario.reflection * tx_leg[:, :1] / (tx_leg + rx_leg)
        amplitude[:, :mirror] = layout.amplitudes * fading[:, :mirror]
        paths = Propagation(
            np.arange(shape[1]),
            slice(None),
            ids,
            direction=outward / tx_leg[..., None],
            tx_leg=tx_leg,
            rx_leg=rx_leg,
            amplitude=amplitude,
            fading=fading,
            reflection_phase=np.where(specular, math.pi, 0.0),
            specular=specular,
            visible=visible,
            reported=visible,
        )
        ids, points, velocities = ids[noted], points[noted], velocities[noted]
        targets, images = points[:, 1:first], np.full_like(points, np.nan)
        images[:, mirror:] = layout.images
        approach = doppler(targets, velocities, antenna[noted, None], self.rx)
        return paths, Reflectors(
            target_id=ids[:, 1:first],
            target_position=targets,
            target_velocity=velocities,
            doppler=approach / self._wavelength,
            scatterer_id=ids[:, first:],
            scatterer_position=points[:, first:],
            scatterer_image=images[:, first:],
            scatterer_visible=visible[noted, first:],
        )

    def _locate(self, times: Floats, spells: Ints, points: Floats, velocities: Floats) -> Ints:
        """Fill in the targets' and scatterers' points and velocities, and give every path's id."""
        for index, target in enumerate(self._targets):
            motion = target.follow(times)
            points[:, 1 + index] = self._layout.target_starts[index] + level(motion.position)
            velocities[:, index] = level(motion.velocity)
        first, places = self._first_scatterer, self._layout.places
        count, choices, _ = places.shape
        returns = spells[:, first:] // 2
        ids = np.tile(np.arange(spells.shape[1], dtype=np.int64), (len(spells), 1))
        if self._scenario.scatterer_return != "same_id":
            ids[:, first:] += returns.shape[1] * returns
        points[:, first : first + count] = places[np.arange(count), returns[:, :count] % choices]
        return ids

    def _fading(self, times: Floats) -> Floats:
        fading = np.ones((len(times), len(self.kinds)))
        if self._scenario.rcs_std:
            nepers = self._scenario.rcs_std * _NEPERS_PER_DB * self._rcs.sample(times)
            fading[:, 1 : self._first_mirror] = np.exp(nepers[:, 1:])
        return fading
