"""Errors of the objects on the map, which are matched with the true targets by position.

A traced target has many paths, and the front end numbers them as it likes, so ids cannot match.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth


@dataclass(frozen=True)
class ObjectErrors:
    """Horizontal medians and shares over the frames. A coverage is NaN if nothing was stated."""

    placed: float  # share of the targets that have an object
    extra: float  # objects a frame beyond the true targets
    position: float  # m, of the nearest object
    velocity: float  # m/s
    range_coverage: float  # share with the target's range inside 1.96 standard deviations
    speed_coverage: float
    rx_range: float  # m
    rx_range_coverage: float


def object_errors(estimates: Estimates, truth: Truth) -> ObjectErrors:
    """Compare the estimates with each frame of the truth."""
    from scipy.optimize import linear_sum_assignment

    rx_rows = np.intersect1d(estimates.stamp_ns, truth.stamp_ns, return_indices=True)[1:]
    rx_miss = np.abs(estimates.rx_range[rx_rows[0]] - truth.rx_range[rx_rows[1]])
    objects = estimates[
        (estimates.object_id == estimates.target_id) & np.isfinite(estimates.target_range)
    ]
    place = _polar(objects.target_range, objects.target_bearing)
    true_place = _polar(truth.target_range, truth.target_bearing)
    first, end = (objects.stamp_ns.searchsorted(truth.stamp_ns, side) for side in ("left", "right"))
    matches = [
        (first[frame] + row, frame, target)
        for frame, places in enumerate(true_place)
        for row, target in zip(
            *linear_sum_assignment(np.abs(place[first[frame] : end[frame], None] - places)),
            strict=True,
        )
    ]
    row, frame, target = np.array(matches, np.int64).reshape(-1, 3).T
    found, true = objects[row], (frame, target)
    velocity = _polar(found.target_speed, found.target_course)
    return ObjectErrors(
        placed=len(row) / max(true_place.size, 1),
        extra=float((end - first).sum() - len(row)) / max(len(truth), 1),
        position=_median(np.abs(place[row] - true_place[true])),
        velocity=_median(np.abs(velocity - _polar(truth.target_speed, truth.target_course)[true])),
        range_coverage=_covered(
            found.target_range - truth.target_range[true], found.target_range_std
        ),
        speed_coverage=_covered(
            found.target_speed - truth.target_speed[true], found.target_speed_std
        ),
        rx_range=_median(rx_miss),
        rx_range_coverage=_covered(rx_miss, estimates.rx_range_std[rx_rows[0]]),
    )


def _polar(length: Floats, angle: Floats) -> Complexes:
    return np.asarray(length * np.exp(1j * angle), np.complex128)


def _median(errors: Floats) -> float:
    return float(np.median(np.nan_to_num(errors, nan=np.inf))) if len(errors) else math.nan


def _covered(errors: Floats, std: Floats) -> float:
    return float(np.mean(np.abs(errors) <= 1.96 * std)) if len(errors) else math.nan
