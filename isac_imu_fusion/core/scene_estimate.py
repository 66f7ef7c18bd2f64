"""The filter's map at one instant: the transmitter's pose, the paths' points and the calibration.

The map frame is level, with z up and its origin at the RX. Its x axis is the horizontal TX->RX
direction at the estimator's first frame, so the TX starts on the negative x axis.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.radio_settings import ARRAY_HARMONICS


def _unknown_harmonics() -> Floats:
    return np.full((2, 2 * ARRAY_HARMONICS), np.nan)


@dataclass(frozen=True, eq=False)
class PathPoints:
    """Where each tracked path but the LoS seems to come from, in the map frame.

    For one bounce at a point, that is the point. For a wall or the ground it is the RX's mirror
    image. Covariances are of the position relative to the TX antenna.
    """

    path_id: Ints  # [path]
    kind: Bytes  # PathKind, as the filter takes it
    position: Floats  # [path, 3], m
    position_covariance: Floats  # [path, 3, 3]
    velocity: Floats  # [path, 3], m/s; zero for a static path
    velocity_covariance: Floats  # [path, 3, 3]
    excess_length: Floats  # [path], m longer than the LoS; NaN without delays
    doppler: Floats  # [path], Hz from the reflector's own motion
    amplitude: Floats  # [path], linear, lately; only ratios matter
    object_id: Ints  # [path], as in `Estimates`; a static path has its own id

    def __len__(self) -> int:
        return len(self.path_id)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the filter has learnt of the device. Each value can be written down as a setting."""

    boresight_rpy: Floats  # [3], rad: the array's orientation in the body frame
    boresight_std: Floats  # [3]
    antenna_xyz: Floats  # [3], m: the antenna's place in the body frame
    antenna_std: Floats  # [3]
    time_offset: float  # s to add to the IMU's stamps, `imu.time_offset` included
    time_offset_std: float
    # [2, 8], rad: `radio.aod_harmonics` and `radio.elevation_harmonics`
    harmonics: Floats = field(default_factory=_unknown_harmonics)
    harmonics_std: Floats = field(default_factory=_unknown_harmonics)

    def learnt_harmonics(self) -> list[tuple[str, Floats, Floats]]:
        """The setting, values and deviations of each angle whose error stands out from those."""
        names = "radio.aod_harmonics", "radio.elevation_harmonics"
        return [
            (name, values, std)
            for name, values, std in zip(names, self.harmonics, self.harmonics_std, strict=True)
            if std.all() and (np.abs(values) > 3.0 * std).any()
        ]


@dataclass(frozen=True, eq=False)
class SceneEstimate:
    """The state after the filter's latest update."""

    stamp_ns: int
    position: Floats  # [3], m: the TX antenna in the map frame
    orientation: Floats  # [3, 3], from the body frame to the map frame
    pose_covariance: Floats  # [6, 6] of the position, and of small turns about the map's axes
    velocity: Floats  # [3], m/s: the antenna's, in the map frame
    paths: PathPoints
    calibration: Calibration
