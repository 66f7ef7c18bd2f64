"""The paper's experiments, each a series of changes to the benchmark scenes, and its medians."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from isac_imu_fusion.evaluation.scenes import ROWS, WORST_IMU

_PAPER_HEADING = math.radians(315.0)  # the paper gives heading errors as a share of this
_PAPER_SPEED = 5.0  # m/s


@dataclass(frozen=True)
class Experiment:
    """One option and the values that it takes."""

    label: str
    values: tuple[float, ...]
    changes: Callable[[float], Mapping[str, Any]]
    # The medians that the paper's text gives: by `Summary` field, then by value.
    paper: Mapping[str, Mapping[float, float]] = field(default_factory=dict)
    logarithmic: bool = True


EXPERIMENTS = {
    "aod": Experiment(
        "AoD noise, deg",
        (2.0, 5.0, 10.0, 20.0),
        lambda value: {"aod_std": math.radians(value)},
        {"doppler_error": {2.0: 0.005, 5.0: 0.011, 10.0: 0.043, 20.0: 0.15}},
    ),
    "tx_speed": Experiment(
        "TX speed, m/s",
        (3.0, 7.0, 20.0),
        lambda value: {"tx_speed": value},
        {"doppler_error": {3.0: 0.007, 20.0: 0.05}},
    ),
    "target_speed": Experiment(
        "Target speed, m/s",
        (3.0, 7.0, 20.0),
        lambda value: {"target_speed": value},
        {"doppler_error": {3.0: 0.019, 7.0: 0.008, 20.0: 0.004}},
    ),
    "imu_grade": Experiment(
        "Gyro noise, rad/s",
        (0.001, 0.01, 0.1),
        lambda value: {"imu_grade": value},
        {
            "doppler_error": {0.001: 0.011, 0.1: 0.018},
            "speed_error": {0.001: 0.007 * _PAPER_SPEED, 0.1: 0.02 * _PAPER_SPEED},
            "heading_error": {0.001: 0.0005 * _PAPER_HEADING, 0.1: 0.0017 * _PAPER_HEADING},
        },
    ),
    "frame_period": Experiment(
        "Frame period, ms",
        (0.125, 0.25, 0.4, 0.5, 0.75, 1.0),
        lambda value: {"frame_period": value / 1000.0},
        {"doppler_error": {0.125: 0.012, 1.0: 0.136}},
        logarithmic=False,
    ),
    "visibility": Experiment(
        "Visibility, %",
        (0.0, 25.0, 40.0, 65.0, 95.0, 100.0),
        lambda value: {**WORST_IMU, "visibility": value / 100.0},
        {"doppler_error": {0.0: 0.007, 100.0: 0.004}},
        logarithmic=False,
    ),
    # The comparison with the baselines, of which the first scene is drawn against time.
    "timeline": Experiment(
        "Visibility with long outages, %", (50.0,), lambda _: ROWS["shared_outages"].changes
    ),
}

# The `Summary` fields that tables and plots can show: a label, and the factor to its unit.
QUANTITIES = {
    "doppler_error": ("Median Doppler error, %", 100.0),
    "speed_error": ("Median speed error, m/s", 1.0),
    "heading_error": ("Median heading error, deg", math.degrees(1.0)),
}
