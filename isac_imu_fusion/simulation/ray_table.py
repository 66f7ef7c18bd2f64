"""Reads a ray table: a tracer's paths at some snapshots, with the trajectory behind them."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.simulation.number_table import read_columns, read_text

_TRAJECTORY = ("t", "tx_x", "tx_y", "tx_z", "yaw", "target_x", "target_y", "target_z")
_GEOMETRY = ("length_m", "azimuth", "elevation", "target_doppler_hz")
_RAYS = ("t", "ray_id", "hits_target", "gain_re", "gain_im", *_GEOMETRY)
_MOST_RAYS = 2000
_MOST_CELLS = 2_000_000  # snapshots times rays
_LOS_TOLERANCE = 0.05  # m, between the end of ray 0 and the RX


@dataclass(frozen=True)
class RayTable:
    """A traced run. Times count from its start, and positions from the TX's start."""

    carrier_frequency: float
    rx: Floats  # [3]
    ray_id: Ints  # [ray]; 0, the LoS, comes first
    hits_target: Bools  # [ray]
    trajectory: Any  # a spline of time: the TX's x, y, z and yaw, and the target's x, y, z
    geometry: Any  # a spline of time: [ray, (length, azimuth, elevation, target's Doppler)]
    gain: Any  # a piecewise linear function of time: [ray], complex, without the length's phase
    duration: float

    def lit_rays(self, times: Floats) -> tuple[Ints, Floats, Complexes]:
        """The LoS and the rays that have a gain about these rising times.

        Gives their indices, their geometry as [time, quantity, ray], and their gains.
        """
        knots = self.gain.x
        piece = knots[1:-1].searchsorted(times, "right")
        pieces = np.unique(piece)
        lit = self.gain.c[:, pieces].any(axis=(0, 1))
        lit[0] = True
        rays = np.flatnonzero(lit)
        powers = np.vander(times - knots[piece], 4)
        geometry = np.empty((len(times), len(_GEOMETRY) * len(rays)))
        gain = np.empty((len(times), len(rays)), np.complex128)
        for index in pieces:  # as matrix products, several times faster than the splines' own call
            rows = slice(*piece.searchsorted((index, index + 1)))
            cubic = self.geometry.c[:, index, rays].transpose(0, 2, 1).reshape(4, -1)
            geometry[rows] = powers[rows] @ cubic
            gain[rows] = powers[rows, 2:] @ self.gain.c[:, index, rays]
        return rays, geometry.reshape(len(times), len(_GEOMETRY), len(rays)), gain


def read_ray_table(folder: Path) -> RayTable:
    """The table in a folder, with splines through its snapshots."""
    from scipy.interpolate import CubicSpline

    carrier_frequency, rx = _read_scene(folder / "scene.json")
    path = folder / "trajectory.csv"
    track = read_columns(path, _TRAJECTORY, least_rows=4)
    if (np.diff(track[:, 0]) == 0.0).any():
        raise InputError(f"{path}: two rows have the same time")
    start, origin = track[0, 0], track[0, 1:4].copy()
    track -= (start, *origin, 0.0, *origin)
    track[:, 4] = np.unwrap(track[:, 4])
    trajectory = CubicSpline(track[:, 0], track[:, 1:])

    path = folder / "rays.csv"
    rows = read_columns(path, _RAYS, least_rows=2, in_order=False)
    rows[:, 0] -= start
    rays = _split_by_ray(path, rows)
    los, duration = rays[0], float(track[-1, 0])
    if los[0, 1] != 0 or los[0, 0] > 1e-6 or los[-1, 0] < duration - 1e-6:
        raise InputError(
            f"{path}: ray 0 is the LoS, and needs rows from the trajectory's first time to its "
            "last, with a gain of 0 where it is blocked"
        )
    length, azimuth, elevation, _ = los[:, -len(_GEOMETRY) :].T
    end = trajectory(los[:, 0])[:, :3] + length[:, None] * unit_vectors(azimuth, elevation)
    miss = np.linalg.norm(rx - origin - end, axis=1)
    if (miss > _LOS_TOLERANCE + 1e-3 * length).any():
        raise InputError(
            f"{path}: from the TX of trajectory.csv, ray 0 misses the rx of scene.json by up to "
            f"{miss.max():.3g} m; its angles must be radians in the scene's frame"
        )
    geometry, gain = _on_one_grid(path, rays)
    return RayTable(
        carrier_frequency,
        rx - origin,
        ray_id=np.array([ray[0, 1] for ray in rays], np.int64),
        hits_target=np.array([index > 0 and ray[0, 2] != 0 for index, ray in enumerate(rays)]),
        trajectory=trajectory,
        geometry=geometry,
        gain=gain,
        duration=duration,
    )


def unit_vectors(azimuth: Floats, elevation: Floats) -> Floats:
    """[..., 3] directions."""
    flat = np.cos(elevation)
    return np.stack((flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)), axis=-1)


def _read_scene(path: Path) -> tuple[float, Floats]:
    try:
        scene = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from None
    try:
        carrier_frequency, rx = float(scene["carrier_hz"]), np.array(scene["rx"], np.float64)
    except (KeyError, TypeError, ValueError, OverflowError):
        carrier_frequency, rx = np.nan, np.zeros(0)
    if rx.shape != (3,) or not np.isfinite(rx).all() or not 1e8 <= carrier_frequency <= 1e12:
        raise InputError(f"{path} needs carrier_hz (1e8 to 1e12), and rx as [x, y, z] in metres")
    return carrier_frequency, rx


def _split_by_ray(path: Path, rows: Floats) -> list[Floats]:
    """Each ray's rows in order of time. A ray with one row has no rate, and is left out."""
    ids = rows[:, 1]
    if ((ids < 0) | (ids >= 2**31) | (ids % 1 != 0)).any():
        raise InputError(f"{path}: a ray_id must be a whole number from 0 to {2**31 - 1}")
    rows = rows[np.lexsort((rows[:, 0], ids))]
    steps = np.diff(rows[:, :2], axis=0)
    if len(twice := np.flatnonzero(~steps.any(axis=1))):
        time, ray_id = rows[twice[0], :2]
        raise InputError(f"{path}: ray {ray_id:.0f} has two rows {time:g} s after the start")
    if (rows[:, _RAYS.index("length_m")] <= 0.0).any():
        raise InputError(f"{path}: length_m must be positive")
    first, *others = np.split(rows, 1 + np.flatnonzero(steps[:, 1]))
    return [first, *(ray for ray in others if len(ray) > 1 and ray[:, 3:5].any())]


def _on_one_grid(path: Path, rays: list[Floats]) -> tuple[Any, Any]:
    """Every ray's own cubic spline, restated on shared knots so that one call evaluates them all.

    Outside its rows a ray has no gain, and its geometry goes on in a straight line.
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline, PPoly

    grid = np.unique(np.concatenate([ray[:, 0] for ray in rays]))
    if len(rays) > _MOST_RAYS or len(grid) * len(rays) > _MOST_CELLS:
        raise InputError(
            f"{path} has {len(rays)} rays at {len(grid)} times; keep the strongest {_MOST_RAYS} "
            f"at most, and rays times snapshots within {_MOST_CELLS}"
        )
    values, slopes = np.empty((2, len(grid), len(rays), len(_GEOMETRY)))
    gain = np.empty((len(grid), len(rays)), np.complex128)
    for column, ray in enumerate(rays):
        times, geometry = ray[:, 0], ray[:, -len(_GEOMETRY) :].copy()
        geometry[:, 1] = np.unwrap(geometry[:, 1])
        spline, inside = CubicSpline(times, geometry), grid.clip(times[0], times[-1])
        slopes[:, column] = spline(inside, 1)
        values[:, column] = spline(inside) + slopes[:, column] * (grid - inside)[:, None]
        gain[:, column] = np.interp(grid, times, ray[:, 3] + 1j * ray[:, 4], left=0.0, right=0.0)
    lines = np.stack((np.diff(gain, axis=0) / np.diff(grid)[:, None], gain[:-1]))
    return CubicHermiteSpline(grid, values, slopes), PPoly(lines, grid)
