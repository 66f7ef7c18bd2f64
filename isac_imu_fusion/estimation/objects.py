"""Groups moving paths into objects, so that a car's several points and its echoes count once.

The shortest path of an object is its direct one. A longer path belongs to it if it

- comes from a point close by that moves alike, which covers the ground's bounce too;
- leaves the TX in the same direction, in a scene with walls: it met a wall after the target;
- has the direction, length and Doppler of an echo by way of one or two known walls, or of a
  hidden one alongside the target; or
- has no direction of its own, in a scene with walls, and a Doppler that an echo can have.

An echo is weaker than the direct path for most of the time.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.walls import echoes, hidden_wall_rates, mirror_images

_OBJECT_SIZE = 5.5  # m between the furthest points of a car
_SPEED_SPREAD = 0.3  # m/s between the length rates of one object's points, and this share of them:
_RELATIVE_SPEED_SPREAD = 0.1
_GATE = 3.0  # standard deviations
_BEARING_FLOOR = 0.04  # rad: a cluster's angle wanders as its rays fade
_WIDEST_BEARING_GATE = 0.35  # rad; a vaguer bearing would match anything
_MIRROR_DETOUR = 0.25  # the share of an echo's detour by which the map may mispredict it
_MIRROR_BEARING = 0.12  # rad, likewise
_MIRROR_RATE = 0.5  # m/s, and this share of the target's speed:
_RELATIVE_MIRROR_RATE = 0.2
_BEAM_LENGTH = 5.0  # m of excess length, within which two paths may be given one beam report
_SAME_LENGTH = 1.0  # m: a ground bounce is little longer than the direct path
_LOST_SPEED_STD = 3.0  # m/s along a path, beyond which its Doppler says nothing
_PEAK_TIME = 1.0  # s for which an amplitude outlasts a fade
_FIRST_VOTE = 1e-3  # s: a new path's geometry is still vague
_MEMORY = 2.0  # s for which two paths' agreement, or lack of it, is remembered


class ObjectGrouper:
    """Follows the grouping from scene to scene, so that two objects that cross stay two."""

    def __init__(self, wavelength: float) -> None:
        self._wavelength = wavelength
        self._stamp_ns = 0
        self._agreement: dict[tuple[int, int], float] = {}  # s in agreement less s out of it
        self._peaks: dict[int, float] = {}  # each path's recent highest amplitude
        self._named: set[int] = set()

    def object_ids(self, scene: SceneEstimate) -> Ints:
        """For each of the scene's paths, the id of its object's direct path."""
        paths = scene.paths
        elapsed = min(max((scene.stamp_ns - self._stamp_ns) / NS_PER_S, _FIRST_VOTE), _MEMORY)
        self._stamp_ns = scene.stamp_ns
        objects: Ints = paths.path_id.copy()
        moving = np.flatnonzero(paths.kind == PathKind.TARGET)
        past, self._agreement = self._agreement, {}
        if len(moving) < 2:
            self._named = set(paths.path_id[moving].tolist())
            return objects
        # Without delays, the strongest path is the likeliest to be direct.
        moving = moving[np.lexsort((-paths.amplitude[moving], paths.excess_length[moving]))]
        ids = paths.path_id[moving].tolist()
        held = np.array([self._peaks.get(path_id, 0.0) for path_id in ids])
        peaks = np.fmax(paths.amplitude[moving], held * math.exp(-elapsed / _PEAK_TIME))
        self._peaks = dict(zip(ids, peaks.tolist(), strict=True))
        pairs = _Pairs(scene, moving, self._wavelength)
        agrees = pairs.adjacent() | (pairs.echoes() & (peaks < peaks[:, None]))
        shortest = list(range(len(moving)))  # the row of the shortest path of each one's object
        for later in range(1, len(moving)):
            for earlier in reversed(range(later)):
                pair = min(ids[earlier], ids[later]), max(ids[earlier], ids[later])
                vote = elapsed if pair in past else _FIRST_VOTE
                total = past.get(pair, 0.0) + (vote if agrees[earlier, later] else -vote)
                self._agreement[pair] = min(max(total, -_MEMORY), _MEMORY)
                if total > 0.0:
                    shortest[later] = shortest[earlier]
        objects[moving] = self._names(ids, shortest, pairs)
        return objects

    def _names(self, ids: list[int], shortest: list[int], pairs: _Pairs) -> list[int]:
        """Each path's object: the id of its shortest path, or of one that can stand in for that.

        A stand-in keeps the name among paths of nearly one length, and takes it from a lost one.
        """
        names, stand_ins = {}, pairs.close() & pairs.followed()
        for first in set(shortest):
            close = stand_ins[first] & np.equal(shortest, first)
            rows = np.flatnonzero(close).tolist() or [first]
            level = (row for row in rows if pairs.detour[rows[0], row] < _SAME_LENGTH)
            names[first] = ids[next((row for row in level if ids[row] in self._named), rows[0])]
        self._named = set(names.values())
        return [names[first] for first in shortest]


class _Pairs:
    """Tests, as [earlier, later], whether the later path can be off the earlier one's object."""

    def __init__(self, scene: SceneEstimate, moving: Ints, wavelength: float) -> None:
        paths, (ranges, bearings, variances) = scene.paths, _polar(scene)
        self._scene, self._range, self._bearing = scene, ranges[moving, None], bearings[moving]
        self._position, self._velocity = paths.position[moving], paths.velocity[moving]
        self._speed = np.linalg.norm(self._velocity, axis=1, keepdims=True)
        self._velocity_covariance = paths.velocity_covariance[moving]
        self._half_angle = np.arctan(0.5 * _OBJECT_SIZE / self._range)  # that an object subtends
        self._borrowed = _borrow_angles(scene, bearings, moving)
        spread = np.sqrt(variances[moving] + variances[moving, None])
        self._gate = np.minimum(_BEARING_FLOOR + _GATE * spread, _WIDEST_BEARING_GATE)
        self._apart = np.abs(wrap(self._bearing - self._bearing[:, None]))
        self.detour = paths.excess_length[moving] - paths.excess_length[moving, None]
        self._rate = paths.doppler[moving] * wavelength  # m/s at which a path shortens
        self._faster = self._rate - self._rate[:, None]

    def followed(self) -> Bools:
        """[path]: it has a place and a Doppler."""
        along = (self._position - self._scene.position) / self._range
        return np.asarray(
            np.einsum("pi,pij,pj->p", along, self._velocity_covariance, along) < _LOST_SPEED_STD**2
        )

    def close(self) -> Bools:
        """It comes from a point within a car's length."""
        aligned = self._apart < self._gate + self._half_angle
        return np.asarray(aligned & ~(self.detour > 2.0 * _OBJECT_SIZE), np.bool_)

    def adjacent(self) -> Bools:
        """It comes from a point close by that moves alike."""
        # The TX's motion stays in the Doppler of a path without a direction.
        undirected, legs = np.isnan(self._bearing), self._position - self._scene.position
        faster = self._faster - undirected * (legs @ self._scene.velocity)[:, None] / self._range
        spread = _SPEED_SPREAD + _RELATIVE_SPEED_SPREAD * np.abs(self._rate[:, None])
        alike = np.abs(faster) < np.maximum(spread, self._speed * self._half_angle)
        close = self.close() | (undirected & (self.detour < 2.0 * _OBJECT_SIZE))
        return np.asarray(close & alike, np.bool_)

    def echoes(self) -> Bools:
        """It may have met a wall on its way."""
        tx, images = self._scene.position, mirror_images(self._scene)
        if not len(images):
            return np.zeros(self._apart.shape, np.bool_)
        margin = _MIRROR_RATE + _RELATIVE_MIRROR_RATE * self._speed
        routes = echoes(tx, self._position, self._velocity, images)
        bearing, detour, rate = (values[..., None] for values in routes)
        fits: Bools = (
            (np.abs(wrap(self._bearing - bearing)) < self._gate + _MIRROR_BEARING)
            & (np.abs(self.detour - detour) < 0.5 * _OBJECT_SIZE + _MIRROR_DETOUR * detour)
            & (np.abs(self._faster - rate) < margin)
        ).any(axis=0)
        for rate in hidden_wall_rates(tx, self._position, self._velocity, self.detour):
            fits |= np.abs(self._faster - rate) < 0.5 * margin
        fastest = 2.0 * (self._speed + np.linalg.norm(self._scene.velocity)) + _MIRROR_RATE
        fits |= (np.isnan(self._bearing) | self._borrowed) & (np.abs(self._rate) < fastest)
        # With a wall after the target, only the way back changes at another rate.
        outward = -(self._velocity * (self._position - tx)).sum(axis=1, keepdims=True) / self._range
        fits |= (self._apart < self._gate) & (np.abs(self._rate - outward) < self._speed + margin)
        return fits


def _polar(scene: SceneEstimate) -> tuple[Floats, Floats, Floats]:
    """Each path's horizontal range and bearing from the TX, and the bearing's variance."""
    legs = scene.paths.position - scene.position
    ranges = np.maximum(np.hypot(legs[:, 0], legs[:, 1]), 0.1)
    across = np.column_stack((-legs[:, 1], legs[:, 0], 0.0 * ranges)) / ranges[:, None] ** 2
    variance = np.einsum("pi,pij,pj->p", across, scene.paths.position_covariance, across)
    return ranges, np.arctan2(legs[:, 1], legs[:, 0]), np.abs(variance)


def _borrow_angles(scene: SceneEstimate, bearing: Floats, moving: Ints) -> Bools:
    """Which may have been given the beam report of a static path of about their length."""
    paths = scene.paths
    lends = (
        (paths.kind == PathKind.STATIC)
        & (np.abs(paths.excess_length - paths.excess_length[moving, None]) < _BEAM_LENGTH)
        & (np.abs(wrap(bearing - bearing[moving, None])) < _BEARING_FLOOR)
    )
    return np.asarray(lends.any(axis=1), np.bool_)
