"""What the stream hands an estimator, and what it expects back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    PathKind,
    Series,
    unknown,
)
from isac_imu_fusion.core.scene_estimate import SceneEstimate

# IMU samples further apart than this have a gap between them, across which nothing is interpolated.
IMU_GAP_NS = 50_000_000


@dataclass(frozen=True)
class Fix:
    """The transmitter's motion at an estimator's first frame."""

    speed: float
    speed_std: float
    heading: float
    heading_std: float
    warning: str = ""  # what was doubtful about the readings that it came from


@dataclass(frozen=True, eq=False)
class BodyImu(Series):
    """Checked IMU samples in the body's axes, with strictly rising stamps."""

    gyro: Floats  # [sample, 3], rad/s; zero where not valid
    accel: Floats  # [sample, 3], m/s^2 with gravity; zero where not valid
    gyro_valid: Bools
    accel_valid: Bools
    gyro_variance: Floats  # per sample, about z, as the driver states it; 0 where it does not
    accel_variance: Floats  # likewise, along x
    # [sample, 3]: the same on every axis. One that is not measured has a huge variance.
    gyro_variances: Floats = unknown()
    accel_variances: Floats = unknown()

    def __post_init__(self) -> None:
        for name in ("gyro", "accel"):
            if getattr(self, f"{name}_variances") is None:
                stated = getattr(self, f"{name}_variance")
                object.__setattr__(self, f"{name}_variances", np.repeat(stated[:, None], 3, 1))


class Estimator(Protocol):
    """One run of one method. How the input is cut into calls never changes the result."""

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples.

        Before a frame is processed, every sample up to it has been added, and so has the first
        one after it unless that lies across a gap. Later samples may have been added too.
        """

    def process(self, frames: Frames) -> Estimates:
        """Take the next frames, and give the estimates that have become final.

        Stamps rise strictly. A frame has unique path ids and at most one LoS; it may have no
        path at all. Phases are finite and amplitudes positive. Angles and delays are finite or
        NaN, and standard deviations positive or NaN.
        """

    def finish(self) -> Estimates:
        """Give the estimates still held back: no more frames will come."""

    def counts(self) -> dict[str, int]:
        """How often each kind of rejection or recovery has happened."""

    def path_kinds(self) -> dict[int, PathKind]:
        """What each tracked path is taken for; UNKNOWN while that cannot be decided."""

    def waiting_for(self) -> str:
        """What keeps it from giving estimates, in words for the user; empty if nothing does."""


@runtime_checkable
class Mapper(Protocol):
    """An estimator that also knows where things are."""

    def scene(self) -> SceneEstimate | None:
        """The state after the latest update; None before the first."""


@runtime_checkable
class Aided(Protocol):
    """An estimator that also takes measured velocities."""

    def add_velocities(self, readings: GnssVelocities | BodyVelocities) -> None:
        """Take the next readings of one sensor, whose stamps rise strictly.

        Before a frame is processed, every reading up to it that has arrived has been added. One
        may come after frames that are later than it. Values are finite, or NaN on an axis that is
        not measured, and standard deviations are positive or NaN.
        """


@dataclass(frozen=True)
class Alarm:
    """The data contradicted the estimated motion, and the estimator began again."""

    stamp_ns: int
    cause: str


@runtime_checkable
class Checked(Protocol):
    """An estimator that checks its motion against the data."""

    def alarms(self) -> list[Alarm]:
        """The latest few, in order."""
