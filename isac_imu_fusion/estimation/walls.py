"""Walls on the map, and the echoes of a target that they allow.

A wall is known from its static path, whose point is the RX's mirror image m. With the RX at the
origin, it mirrors x to x + m (1 - 2 x.m / |m|^2). A path that meets the walls A before the target
at x and the walls B after it leaves towards A(x), and has the length |A(x) - tx| + |B(x)|.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate

_UPRIGHT = 0.5  # the largest vertical part of a wall's normal
_ALONGSIDE = 0.35  # the largest share of a target's speed that is towards a hidden wall
_INSTANT = 1e-3  # s over which a length is differenced


class Echoes(NamedTuple):
    """[route, target]: how an echo would differ from the target's direct path."""

    bearing: Floats  # rad in the map frame, at the TX
    detour: Floats  # m by which it is longer
    rate: Floats  # m/s by which the target's motion shortens it faster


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


def echoes(tx: Floats, position: Floats, velocity: Floats, images: Floats) -> Echoes:
    """The routes by one wall or two that meet a wall before the target, for [target, 3] states."""
    points, walls = np.stack((position, position + _INSTANT * velocity)), len(images)
    once = _mirrored(points, images)
    twice = _mirrored(once, images)[~np.eye(walls, dtype=bool)]
    outward = np.concatenate((once, twice, once.repeat(walls, axis=0))) - tx
    straight, by_wall = np.linalg.norm(points, axis=-1), np.linalg.norm(once, axis=-1)
    detour = np.linalg.norm(outward, axis=-1) - np.linalg.norm(points - tx, axis=-1)
    detour[walls**2 :] += np.tile(by_wall - straight, (walls, 1, 1))
    bearing = np.arctan2(outward[:, 0, :, 1], outward[:, 0, :, 0])
    return Echoes(bearing, detour[:, 0], (detour[:, 0] - detour[:, 1]) / _INSTANT)


def hidden_wall_rates(
    tx: Floats, position: Floats, velocity: Floats, detour: Floats
) -> tuple[Floats, Floats]:
    """[target, path]: `Echoes.rate` if the path were an echo off a wall alongside the target.

    A wall has no static path if it is short, or so near the RX that its path merges with the LoS.
    The echo's direction and `detour` then give the image A(x), and the wall bisects x and A(x). The
    two results are for a bounce on the way out, and on both ways. They are NaN for a wall across
    the target's course, which could not be told from an oncoming target.
    """
    legs = position - tx
    ranges, directions = np.linalg.norm(legs, axis=1), _unit(legs)

    def rate(image: Floats, both_ways: bool) -> Floats:
        normal = _unit((image - position[:, None]) * (1.0, 1.0, 0.0))
        towards = np.einsum("tpi,ti->tp", normal, velocity)
        mirrored = velocity[:, None] - 2.0 * towards[..., None] * normal
        own = directions + both_ways * _unit(position)
        growth = (mirrored * (directions + both_ways * _unit(image))).sum(axis=-1)
        alongside = np.abs(towards) < _ALONGSIDE * np.linalg.norm(velocity, axis=1, keepdims=True)
        return np.where(alongside, (velocity * own).sum(axis=1, keepdims=True) - growth, np.nan)

    out_only = tx + (ranges[:, None] + detour)[..., None] * directions
    return rate(out_only, both_ways=False), rate(position[None], both_ways=True)


def _unit(vectors: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.maximum(lengths, 1e-9)


def _mirrored(points: Floats, images: Floats) -> Floats:
    """[wall, ..., 3]: [..., 3] points in each wall."""
    along = 1.0 - 2.0 * np.einsum("...i,wi->w...", points, images / (images**2).sum(1)[:, None])
    return np.asarray(points + np.einsum("w...,wi->w...i", along, images), np.float64)
