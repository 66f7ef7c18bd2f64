"""The benchmark scenes, and the rows of the accuracy table that are built on them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.simulation.scenario import Scenario

SCENES = 40

_BENCHMARK = {"duration": 1.0, "tx_course": "straight", "target_course": "straight", "rcs_std": 0.0}
_OUTAGES = {"visibility": 0.5, "dropouts": "outages"}
_MANOEUVRE = {**_OUTAGES, "manoeuvre": True, "duration": 2.0}
WORST_IMU = {"imu_grade": "low_cost", "aod_std": math.radians(2.0)}
_PIECES = {**_OUTAGES, "duration": 5.0}
_WHOLE = {**_OUTAGES, "duration": 0.0}
_CIRCLES = {"tx_course": "circle", "target_course": "circle", "rcs_std": 1.0}
_IN_HAND = {"tx_motion": "hand"}

_FLAT = {
    **_OUTAGES,
    "duration": 4.0,
    "scatterers": 3,
    "aod_reference": "body",
    "delay_std": 1e-9,
    "sway": True,
    "imu_errors": "realistic",
}
_MAST = {"rx_heights": (5, 25), "scatterer_heights": (-1, 8), "target_heights": (-0.7, 0.3)}
_MAST_ELEVATIONS = {**_MAST, "elevations": True}
_ROOM = {"scene_scale": 0.2, "min_leg": 1.0, "tx_speed": 1.0, "target_speed": 1.0}
_HAND = {**_MAST_ELEVATIONS, **_IN_HAND, "tx_speed": 1.4, "target_speed": 1.4}
_DRONE = {
    "tx_motion": "drone",
    "elevations": True,
    "rx_heights": (-20, -5),
    "scatterer_heights": (-25, -10),
    "target_heights": (-25, -20),
}
_BEAMS = {"report_period": 0.02, "aod_std": math.radians(2.0), "beam_step": math.radians(7.5)}
_CANYON = {**_MAST_ELEVATIONS, "walls": 2, "ground": True}
_SOUNDINGS = {**_MAST, "radio": "waveform", "sounding_period": 0.02}


def benchmark_scenario(seed: int, **changes: Any) -> Scenario:
    """One second of the paper's default parameters on straight courses, with some changed."""
    return Scenario().updated({**_BENCHMARK, "seed": seed, **changes})


@dataclass(frozen=True)
class Log:
    """A public IMU log with a measured trajectory."""

    folder: str
    mount_rpy: tuple[float, float, float]
    pieces: int  # whole ones of 5 s


_CAR_PARK = Log("rtk_car_parking", (0.01109, -0.11796, 3.04758), 23)
_HIGHWAY = Log("comma2k19_highway", (math.pi, 0.0, 0.0), 11)
_HANDHELD = Log("rtk_walk_handheld", (0.0, 0.0, math.pi / 2), 23)


@dataclass(frozen=True)
class Row:
    """A kind of scene."""

    title: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    scenes: int = SCENES
    log: Log | None = None
    smooth: bool = False  # the geometric filter's smoother runs in its place, and nothing else
    bound: bool = False
    spatial: bool = False  # it belongs in the table of the 3D scenes

    def available(self, data: Path | None) -> bool:
        """Whether the log that it needs, if any, is in the data folder."""
        return self.log is None or (data is not None and (data / "imu" / self.log.folder).is_dir())

    def scenario(self, seed: int, data: Path | None = None) -> Scenario:
        """One scene. Successive seeds go through a log's pieces in turn."""
        if self.log is None:
            return benchmark_scenario(seed, **self.changes)
        if data is None or not self.available(data):
            raise InputError(f"'{self.title}' needs --data, a folder with imu/{self.log.folder}")
        return benchmark_scenario(
            seed,
            recording=str((data / "imu" / self.log.folder).resolve()),
            recording_start=self.changes["duration"] * (seed % self.log.pieces),
            imu_mount_rpy=self.log.mount_rpy,
            **self.changes,
        )


def _spatial(title: str, changes: Mapping[str, Any]) -> Row:
    """The flat 3D scene with some changes. The bound does not cover the waveform."""
    return Row(title, {**_FLAT, **changes}, bound="radio" not in changes, spatial=True)


ROWS = {
    "paper_gyro": Row("default, gyro as in the paper", {"gyro_model": "paper"}),
    "default": Row("default", bound=True),
    "smoothed": Row("default, smoothed", smooth=True),
    "aod_20": Row("AoD noise 20 deg", {"aod_std": math.radians(20.0)}),
    "tx_20": Row("TX 20 m/s", {"tx_speed": 20.0}),
    "worst_imu_blind": Row("worst IMU, AoD 2 deg, no scatterers", {**WORST_IMU, "scatterers": 0}),
    "worst_imu_seen": Row("worst IMU, AoD 2 deg, always visible", {**WORST_IMU, "visibility": 1}),
    "manoeuvre": Row("manoeuvre, 2 s, outages", _MANOEUVRE),
    "shared_outages": Row(
        "manoeuvre, 2 s, shared outages", {**_MANOEUVRE, "dropouts": "shared_outages"}
    ),
    "correlated_aod": Row("AoD error correlated over 20 ms", {"aod_correlation_time": 0.02}),
    "slow_frames": Row(
        "T = 1 ms, Doppler below 500 Hz", {"frame_period": 1e-3, "max_doppler": 500}
    ),
    "aliased": Row("T = 1 ms, any Doppler", {"frame_period": 1e-3}),
    "flat": _spatial("flat", {}),
    "mast": _spatial("mast", _MAST),
    "mast_elevations": _spatial("mast, elevations", _MAST_ELEVATIONS),
    "room": _spatial("room", _ROOM),
    "hand": _spatial("hand", _HAND),
    "drone": _spatial("drone", _DRONE),
    "boresight": _spatial("boresight", {"boresight_rpy": (0.0, 0.0, math.radians(3.0))}),
    "lever": _spatial("lever", {"antenna_xyz": (1.5, 0.0, 0.0)}),
    "imu_delay": _spatial("IMU delay", {"imu_delay": 0.03}),
    "blocked": _spatial("blocked", {"los_blockage": (1.0, 3.0)}),
    "beams": _spatial("beams", _BEAMS),
    "sub_6": _spatial("sub-6", {"carrier_frequency": 3.5e9, "frame_period": 5e-4}),
    "aliased_3d": _spatial("aliased", {"frame_period": 1e-3, "target_speed": 10.0}),
    "canyon": _spatial("mast, elevations, walls and ground", _CANYON),
    "mast_soundings": _spatial("mast, waveform and soundings", _SOUNDINGS),
    "car_park": Row("real IMU, car park, 5 s pieces", _PIECES, 46, _CAR_PARK),
    "highway": Row("real IMU, highway, 5 s pieces", _PIECES, 44, _HIGHWAY),
    "handheld": Row("real IMU, hand-held, 5 s pieces", {**_PIECES, **_IN_HAND}, 46, _HANDHELD),
    "car_park_whole": Row("real IMU, car park, all 120 s", _WHOLE, 5, _CAR_PARK),
    "car_park_wide": Row(
        "the same, in a scene 5 times as wide", {**_WHOLE, "scene_scale": 5.0}, 5, _CAR_PARK
    ),
    "handheld_whole": Row("real IMU, hand-held, all 120 s", {**_WHOLE, **_IN_HAND}, 5, _HANDHELD),
    "ten_minutes": Row("`default` scenario, 10 minutes", {**_CIRCLES, "duration": 600.0}, 2),
}
