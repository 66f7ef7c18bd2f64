"""The outings of the accuracy table, and their figures, in which each outing counts once."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from isac_imu_fusion.evaluation.metrics import Score, summarise
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario

OUTING_COUNT = 20
_ASTRAY = 0.8  # an outing with less coverage than this, or less found, has gone astray

# All of these are changes to the `outing` scenario, which is a car in the field.
_SMALL = {"antenna_xyz": (0.05, -0.03, 0.04)}
_HAND = {"tx_motion": "hand", "tx_speed": 1.4, "tx_wobble": 0.06, "scene_scale": 0.6, "min_leg": 3}
_DRONE = {
    "tx_motion": "drone",
    "tx_speed": 5.0,
    "elevations": True,
    "rx_heights": (-14, 5),
    "scatterer_heights": (-19.5, -11),
    "target_heights": (-19.2, -18.4),
}
_PLATFORMS: dict[str, Mapping[str, Any]] = {
    "car": {},
    "hand": {**_SMALL, **_HAND},
    "drone": {**_SMALL, **_DRONE},
}
_WARM_START = {"labelled": True, "start_fix": True}
_IDEAL_IMU = {"imu_rate": 1000, "imu_bandwidth": math.nan, "imu_delay": 0, "imu_scale_std": 0}
_IDEAL_ARRAY = {
    "array_error": 0,
    "path_angle_error": 0,
    "elevations": True,
    "antenna_xyz": (0, 0, 0),
}
_TIDY = {**_WARM_START, **_IDEAL_IMU, **_IDEAL_ARRAY, "imu_noise_stated": True}
_BARE = {**_TIDY, "scatterers": 0}
_TRAITS: dict[str, Mapping[str, Any]] = {
    "tidy": _TIDY,
    "field": {},
    "field_gaps": {"scatterer_gap": 4.0},
    "bare": _BARE,
    "bare_gnss": {**_BARE, "gnss_rate": 5.0, "gnss_std": 0.05},
}
OUTINGS = {
    f"{platform}_{traits}": {**carried, **changes}
    for traits, changes in _TRAITS.items()
    for platform, carried in _PLATFORMS.items()
}


def outing_scenario(name: str, seed: int) -> Scenario:
    """One outing of a row of OUTINGS."""
    return load_scenario("outing", {**OUTINGS[name], "seed": seed})


@dataclass(frozen=True)
class OutingSummary:
    """Means over the outings, unless said otherwise."""

    outings: int
    error: float  # the median of each outing's median relative Doppler error
    worst_error: float  # the largest of those
    coverage: float  # share of the estimates with the truth inside 1.96 standard deviations
    found: float  # share of the targets' frames with an estimate
    wrong: float  # share of the estimates beyond 4 standard deviations
    false_targets: float  # Dopplers of paths that are no targets, for each frame
    astray: int  # these three count outings
    warned: int
    astray_unwarned: int


def summarise_outings(scores: Sequence[Score]) -> OutingSummary:
    """Pool one or more outings."""
    each = [summarise([score]) for score in scores]
    errors = np.array([summary.doppler_error for summary in each])
    found = np.array([summary.availability for summary in each])
    coverage, wrong = np.array(
        [np.array([s.covered, s.wrong]) / max(s.estimated, 1) for s in scores]
    ).T
    astray, warned = np.minimum(coverage, found) < _ASTRAY, np.array([s.warned for s in scores])
    return OutingSummary(
        outings=len(scores),
        error=float(np.median(errors)),
        worst_error=float(errors.max()),
        coverage=float(coverage.mean()),
        found=float(found.mean()),
        wrong=float(wrong.mean()),
        false_targets=float(np.mean([score.false_targets for score in scores])),
        astray=int(astray.sum()),
        warned=int(warned.sum()),
        astray_unwarned=int((astray & ~warned).sum()),
    )
