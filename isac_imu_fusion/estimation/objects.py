"""Groups moving paths into objects, so that a car's several points and its echoes count once.

The shortest path of an object is its direct one. A longer path belongs to it if it

- comes from a point close by that moves alike, which covers the ground's bounce too;
- leaves the TX in the same direction, in a scene with walls: it met a wall after the target; or
- leaves towards the target's mirror image in one or two known walls, with that image's length
  and Doppler.

An echo is weaker than the direct path for most of the time. A wall is known from its static path,
whose point is the RX's mirror image.
"""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.units import NS_PER_S

_OBJECT_SIZE = 5.5  # m between the furthest points of a car
_SPEED_SPREAD = 0.3  # m/s between the length rates of one object's points, and this share of them:
_RELATIVE_SPEED_SPREAD = 0.1
_GATE = 3.0  # standard deviations
_BEARING_FLOOR = 0.04  # rad: a cluster's angle wanders as its rays fade
_WIDEST_BEARING_GATE = 0.35  # rad; a vaguer bearing would match anything
_MIRROR_LENGTH = 0.08  # the share of an echo's length by which the map may mispredict it
_MIRROR_BEARING = 0.12  # rad, likewise
_MIRROR_RATE = 1.0  # m/s, and this share of the target's speed:
_RELATIVE_MIRROR_RATE = 0.3
_INSTANT = 1e-3  # s over which an image's length is differenced
_UPRIGHT = 0.5  # the largest vertical part of a wall's normal
_FIRST_VOTE = 1e-3  # s: a new path's geometry is still vague
_MEMORY = 2.0  # s for which two paths' agreement, or lack of it, is remembered


class ObjectGrouper:
    """Follows the grouping from scene to scene, so that two objects that cross stay two."""

    def __init__(self, wavelength: float) -> None:
        self._wavelength = wavelength
        self._stamp_ns = 0
        self._agreement: dict[tuple[int, int], float] = {}  # s in agreement less s out of it

    def object_ids(self, scene: SceneEstimate) -> Ints:
        """For each of the scene's paths, the id of its object's direct path."""
        paths = scene.paths
        elapsed = min(max((scene.stamp_ns - self._stamp_ns) / NS_PER_S, _FIRST_VOTE), _MEMORY)
        self._stamp_ns = scene.stamp_ns
        objects: Ints = paths.path_id.copy()
        placed = np.isfinite(paths.position).all(axis=1)
        moving = np.flatnonzero((paths.kind == PathKind.TARGET) & placed)
        past, self._agreement = self._agreement, {}
        if len(moving) < 2:
            return objects
        # Without delays, the strongest path is the likeliest to be direct.
        moving = moving[np.lexsort((-paths.amplitude[moving], paths.excess_length[moving]))]
        agrees = self._agrees(scene, moving)
        ids = paths.path_id[moving].tolist()
        for later in range(1, len(moving)):
            for earlier in reversed(range(later)):
                pair = min(ids[earlier], ids[later]), max(ids[earlier], ids[later])
                vote = elapsed if pair in past else _FIRST_VOTE
                total = past.get(pair, 0.0) + (vote if agrees[earlier, later] else -vote)
                self._agreement[pair] = min(max(total, -_MEMORY), _MEMORY)
                if total > 0.0:
                    objects[moving[later]] = objects[moving[earlier]]
        return objects

    def _agrees(self, scene: SceneEstimate, moving: Ints) -> Bools:
        """[earlier, later]: whether the later path can be off the earlier one's object."""
        paths = scene.paths
        legs = paths.position[moving] - scene.position
        ranges = np.maximum(np.hypot(legs[:, 0], legs[:, 1]), 0.1)
        bearing = np.arctan2(legs[:, 1], legs[:, 0])
        across = np.column_stack((-legs[:, 1], legs[:, 0], 0.0 * ranges)) / ranges[:, None] ** 2
        variance = np.einsum("pi,pij,pj->p", across, paths.position_covariance[moving], across)
        gate = _BEARING_FLOOR + _GATE * np.sqrt(np.abs(variance + variance[:, None]))
        gate = np.minimum(gate, _WIDEST_BEARING_GATE)
        apart = np.abs(wrap(bearing - bearing[:, None]))

        excess, amplitude = paths.excess_length[moving], paths.amplitude[moving]
        rate = paths.doppler[moving] * self._wavelength
        spread = _SPEED_SPREAD + _RELATIVE_SPEED_SPREAD * np.abs(rate)[:, None]
        agrees: Bools = (
            (apart < gate + np.arctan(0.5 * _OBJECT_SIZE / ranges)[:, None])
            & ~(excess - excess[:, None] > 2.0 * _OBJECT_SIZE)
            & (np.abs(rate - rate[:, None]) < spread)
        )
        images = mirror_images(scene)
        if not len(images):
            return agrees
        echo = (apart < gate) | _matches_image(scene, moving, images, bearing, gate, rate)
        agrees |= echo & (amplitude < amplitude[:, None])
        return agrees


def _matches_image(
    scene: SceneEstimate, moving: Ints, images: Floats, bearing: Floats, gate: Floats, rate: Floats
) -> Bools:
    """[earlier, later]: whether the later path fits some mirror image of the earlier one's point.

    `rate` is the speed at which each path's reflector shortens it.
    """
    position, velocity = scene.paths.position[moving], scene.paths.velocity[moving]

    def lengths(points: Floats) -> tuple[Floats, Floats]:
        legs = _mirrored(points, images) - scene.position
        return legs, (np.linalg.norm(legs, axis=2) + np.linalg.norm(points, axis=1))[..., None]

    legs, expected = lengths(position)
    shortening = (expected - lengths(position + _INSTANT * velocity)[1]) / _INSTANT
    length = scene.paths.excess_length[moving] + np.linalg.norm(scene.position)
    turn = wrap(bearing - np.arctan2(legs[..., 1], legs[..., 0])[..., None])
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    fits = (
        (np.abs(turn) < gate + _MIRROR_BEARING)
        & (np.abs(length - expected) < 0.5 * _OBJECT_SIZE + _MIRROR_LENGTH * expected)
        & (np.abs(rate - shortening) < _MIRROR_RATE + _RELATIVE_MIRROR_RATE * speed)
    )
    return np.asarray(fits.any(axis=0), np.bool_)


def mirror_images(scene: SceneEstimate) -> Floats:
    """[wall, 3]: the RX's mirror images in upright walls.

    A path of length L that leaves at the angle a from the LoS, of length D, has its point at the
    range L if it met a wall, and at (L^2 - D^2) / (2 (L - D cos a)) if it met a small scatterer.
    """
    paths = scene.paths
    static = (paths.kind == PathKind.STATIC) & (paths.excess_length > 0.0)
    legs = paths.position[static] - scene.position
    ranges, direct = np.linalg.norm(legs, axis=1), np.linalg.norm(scene.position)
    directions = legs / np.maximum(ranges, 0.1)[:, None]
    length = direct + paths.excess_length[static]
    as_point = (length**2 - direct**2) / (2.0 * (length + directions @ scene.position))
    images = scene.position + length[:, None] * directions
    upright = np.abs(images[:, 2]) < _UPRIGHT * np.linalg.norm(images, axis=1)
    return np.compress((ranges**2 > as_point * length) & upright, images, axis=0)


def _mirrored(points: Floats, images: Floats) -> Floats:
    """[mirror, point, 3]: points mirrored in each wall, and in each ordered pair of walls.

    With the RX at the origin, the wall whose image is m mirrors x to x + m (1 - 2 x.m / |m|^2).
    """

    def in_each_wall(x: Floats) -> Floats:
        along = 1.0 - 2.0 * np.einsum("...pi,wi->w...p", x, images / (images**2).sum(1)[:, None])
        moved: Floats = x + np.einsum("w...p,wi->w...pi", along, images)
        return moved

    once = in_each_wall(points)
    twice = in_each_wall(once)[~np.eye(len(images), dtype=bool)]
    return np.concatenate((once, twice))
