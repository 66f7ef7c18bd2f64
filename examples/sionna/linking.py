"""Links the paths of successive snapshots into rays, since a tracer numbers them anew each time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

LONGEST_GAP = 3  # snapshots in which the tracer's sampling may miss a ray
LENGTH_TOLERANCE = 3e-4  # m
LARGEST_JERK = 200.0  # m/s^3 of a path's length
FASTEST_TURN = 5.0  # rad/s of a direction of departure
SHORTEST_RAY = 4  # snapshots


class Sighting(NamedTuple):
    """One path in one snapshot."""

    time: float
    interactions: tuple[int, ...]  # the tracer's type of each bounce
    hits_target: bool
    gain: complex
    length: float
    rate: float  # m/s, of the length
    direction: np.ndarray  # the unit vector of departure
    target_doppler: float


def mismatch(before: Sighting, after: Sighting) -> float:
    """Below 1 if the direction holds, and the length follows its rates by the trapezoid rule."""
    if before.interactions != after.interactions:
        return np.inf
    step = after.time - before.time
    slip = after.length - before.length - 0.5 * (before.rate + after.rate) * step
    turn = np.linalg.norm(after.direction - before.direction)
    allowed = LENGTH_TOLERANCE + LARGEST_JERK * step**3 / 12
    return float(abs(slip) / allowed + turn / (FASTEST_TURN * step))


def link(snapshots: list[list[Sighting]]) -> list[list[Sighting]]:
    """Each ray's sightings. The first of each snapshot is the LoS, which becomes ray 0."""
    rays: list[list[Sighting]] = []
    last_seen: list[int] = []
    for number, (_, *paths) in enumerate(snapshots):
        paths = without_duplicates(paths)
        open_rays = [ray for ray, seen in enumerate(last_seen) if number - seen <= LONGEST_GAP + 1]
        pairs = sorted(
            (number - last_seen[ray], cost, ray, index)
            for ray in open_rays
            for index, path in enumerate(paths)
            if (cost := mismatch(rays[ray][-1], path)) < 1.0
        )
        unlinked = dict(enumerate(paths))
        for _, _, ray, index in pairs:
            if last_seen[ray] < number and index in unlinked:
                rays[ray].append(unlinked.pop(index))
                last_seen[ray] = number
        rays += [[path] for path in unlinked.values()]
        last_seen += [number] * len(unlinked)
    return [[snapshot[0] for snapshot in snapshots], *rays]


def without_duplicates(paths: list[Sighting]) -> list[Sighting]:
    """A bounce on the seam of two triangles is found twice."""
    kept: list[Sighting] = []
    for path in paths:
        if not any(
            path.interactions == other.interactions
            and abs(path.length - other.length) < 1e-4
            and abs(path.rate - other.rate) < 1e-2
            and np.linalg.norm(path.direction - other.direction) < 1e-4
            for other in kept
        ):
            kept.append(path)
    return kept


def table_rows(rays: list[list[Sighting]], times: np.ndarray, floor: float) -> np.ndarray:
    """The rows of rays.csv in order of time, without the rays that are brief or below the floor."""
    los, *others = rays
    lasting = [ray for ray in others if len(ray) >= SHORTEST_RAY]
    kept = [los, *(ray for ray in lasting if max(abs(path.gain) for path in ray) > floor)]
    rows = np.vstack([_rows(ray_id, ray, times) for ray_id, ray in enumerate(kept)])
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def _rows(ray_id: int, ray: list[Sighting], times: np.ndarray) -> np.ndarray:
    """A row per sighting, and one with no gain before and after, so that the ray fades."""
    seen = np.array([path.time for path in ray])
    east, north, up = np.array([path.direction for path in ray]).T
    smooth = np.column_stack(
        (
            [path.length for path in ray],
            np.unwrap(np.arctan2(north, east)),
            np.arcsin(up),
            [path.target_doppler for path in ray],
        )
    )
    gains = np.array([path.gain for path in ray])
    for outside, nearest in (
        (times[times < seen[0]][-1:], slice(SHORTEST_RAY)),
        (times[times > seen[-1]][:1], slice(len(ray) - SHORTEST_RAY, len(ray))),
    ):
        for time in outside:
            extrapolated = np.polyfit(seen[nearest] - time, smooth[nearest], 3)[-1]
            seen, gains = np.append(seen, time), np.append(gains, 0.0)
            smooth = np.vstack((smooth, extrapolated))
    length, azimuth, elevation, doppler = smooth.T
    bounces, hits_target = len(ray[0].interactions), ray[0].hits_target
    columns = seen, ray_id, length, gains.real, gains.imag, azimuth, elevation, bounces
    return np.column_stack(np.broadcast_arrays(*columns, hits_target, doppler + 0.0))
