"""Where the sensors sit on the transmitter, as TF gives it."""

from __future__ import annotations

from dataclasses import dataclass

Triple = tuple[float, float, float]


@dataclass(frozen=True)
class Mounting:
    """Poses in the body frame, as in URDF, in radians and metres. None is not known."""

    imu_rpy: Triple | None = None
    imu_xyz: Triple | None = None
    antenna_rpy: Triple | None = None
    antenna_xyz: Triple | None = None
