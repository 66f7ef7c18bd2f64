"""Measurements, as batches of arrays in SI units.

Times are int64 nanoseconds: a float loses the microsecond in Unix time.
"""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints

MAX_PATHS_PER_FRAME = 256
MAX_FRAMES_PER_MESSAGE = 16_384

SeriesT = TypeVar("SeriesT", bound="Series")


def unknown() -> Any:
    """Declare an optional array of a record, which `fill_unknown` supplies if it is left out."""
    return dataclasses.field(default=None)


def fill_unknown(record: object, rows: int, **shapes: tuple[int, ...]) -> None:
    """Fill those of the named arrays that were left out with NaN, each row in the given shape."""
    for name, shape in shapes.items():
        if getattr(record, name) is None:
            object.__setattr__(record, name, np.full((rows, *shape), np.nan))


class PathKind(IntEnum):
    """What a radio path bounced off."""

    UNKNOWN = 0
    LOS = 1
    TARGET = 2
    STATIC = 3


class PathFlag(IntFlag):
    """What the front end says of a path."""

    UNRESOLVED = 1  # too close in delay to another path to be separated from it


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays that all have one row per stamp."""

    stamp_ns: Ints

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self: SeriesT, rows: slice | Ints | Bools) -> SeriesT:
        return type(self)(*[getattr(self, name)[rows] for name in self.__dataclass_fields__])

    @classmethod
    def concatenate(cls: type[SeriesT], parts: Sequence[SeriesT]) -> SeriesT:
        """Join one or more batches."""
        if len(parts) == 1:
            return parts[0]
        names = cls.__dataclass_fields__
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass(frozen=True, eq=False)
class ImuSamples(Series):
    """IMU samples in the sensor's axes, with gravity.

    The variances are the diagonals of sensor_msgs/Imu's covariances and mean the same:
    0 is unknown, and -1 in the first column says that the field holds no measurement.
    """

    gyro: Floats  # [sample, 3], rad/s
    accel: Floats  # [sample, 3], m/s^2
    gyro_variance: Floats  # [sample, 3]
    accel_variance: Floats  # [sample, 3]

    @classmethod
    def of(cls, stamp_ns: ArrayLike, gyro: ArrayLike, accel: ArrayLike) -> ImuSamples:
        """Samples of unknown variance."""
        stamps = np.asarray(stamp_ns, np.int64)
        shape = (len(stamps), 3)
        rates, forces = (np.asarray(axes, np.float64).reshape(shape) for axes in (gyro, accel))
        return cls(stamps, rates, forces, np.zeros(shape), np.zeros(shape))


@dataclass(frozen=True, eq=False)
class MagneticSamples(Series):
    """Magnetometer samples in the IMU's axes."""

    field: Floats  # [sample, 3], T


@dataclass(frozen=True, eq=False)
class GnssVelocities(Series):
    """Velocities over ground."""

    velocity: Floats  # [sample, 2], m/s east and north
    std: Floats = unknown()  # [sample, 2]; NaN where `aiding.gnss_std` applies

    def __post_init__(self) -> None:
        fill_unknown(self, len(self), std=(2,))


@dataclass(frozen=True, eq=False)
class BodyVelocities(Series):
    """Velocities of the body's origin in its own axes, as wheel odometry gives them."""

    velocity: Floats  # [sample, 3], m/s forward, left and up; NaN where not measured
    std: Floats = unknown()  # [sample, 3]; NaN where `aiding.wheels_std` applies

    def __post_init__(self) -> None:
        fill_unknown(self, len(self), std=(3,))


_OPTIONAL_PATH_COLUMNS = dict.fromkeys(("elevation", "aod_std", "elevation_std", "delay_std"), ())
_PATH_COLUMNS = (
    *("path_id", "kind", "phase", "aod", "amplitude", "phase_std", "delay", "flags"),
    *_OPTIONAL_PATH_COLUMNS,
)
_path_columns = operator.attrgetter(*_PATH_COLUMNS)


@dataclass(frozen=True, eq=False)
class Frames:
    """Radio frames. Frame `k` owns rows `offsets[k]:offsets[k + 1]` of the per-path arrays."""

    stamp_ns: Ints  # [frame]
    offsets: Ints  # [frame + 1], from 0
    path_id: Ints  # not negative
    kind: Bytes  # PathKind
    phase: Floats  # rad
    aod: Floats  # rad; NaN where no beam report belongs to the path
    amplitude: Floats  # linear
    phase_std: Floats  # rad; NaN where it is to follow from the amplitudes
    delay: Floats  # s after the LoS; NaN where unknown
    flags: Bytes  # PathFlag bits
    elevation: Floats = unknown()  # rad above the array's xy plane; NaN where not measured
    # The noise of one report; NaN where the setting of the same name applies.
    aod_std: Floats = unknown()
    elevation_std: Floats = unknown()
    delay_std: Floats = unknown()

    def __post_init__(self) -> None:
        for column in (self.elevation, self.aod_std, self.elevation_std, self.delay_std):
            if column is None:
                fill_unknown(self, len(self.path_id), **_OPTIONAL_PATH_COLUMNS)

    @classmethod
    def of(
        cls,
        stamp_ns: ArrayLike,
        path_count: ArrayLike,
        *,
        path_id: ArrayLike,
        kind: ArrayLike,
        phase: ArrayLike,
        aod: ArrayLike,
        amplitude: ArrayLike,
        phase_std: ArrayLike | None = None,
        delay: ArrayLike | None = None,
        flags: ArrayLike | None = None,
        elevation: ArrayLike | None = None,
        aod_std: ArrayLike | None = None,
        elevation_std: ArrayLike | None = None,
        delay_std: ArrayLike | None = None,
    ) -> Frames:
        """Frames from each one's number of paths; optional columns default to unknown."""
        ids = np.asarray(path_id, np.int64)

        def floats(values: ArrayLike | None) -> Floats:
            return np.full(len(ids), np.nan) if values is None else np.asarray(values, np.float64)

        return cls(
            np.asarray(stamp_ns, np.int64),
            np.concatenate(([0], np.cumsum(np.asarray(path_count, np.int64)))),
            ids,
            np.asarray(kind, np.uint8),
            floats(phase),
            floats(aod),
            floats(amplitude),
            floats(phase_std),
            floats(delay),
            np.zeros(len(ids), np.uint8) if flags is None else np.asarray(flags, np.uint8),
            *map(floats, (elevation, aod_std, elevation_std, delay_std)),
        )

    @classmethod
    def without_paths(cls, stamp_ns: ArrayLike = ()) -> Frames:
        """Frames in which nothing is seen; by default, no frames at all."""
        counts = np.zeros(np.size(stamp_ns), np.int64)
        return cls.of(stamp_ns, counts, path_id=[], kind=[], phase=[], aod=[], amplitude=[])

    def __len__(self) -> int:
        return len(self.stamp_ns)

    @property
    def path_count(self) -> Ints:
        """The number of paths in each frame."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def frame_index(self) -> Ints:
        """The frame of each path row."""
        return np.repeat(np.arange(len(self)), self.path_count)

    def __getitem__(self, frames: slice | Bools) -> Frames:
        """A run of frames (a slice without a step), or those that a mask picks."""
        rows: slice | Bools
        if isinstance(frames, slice):
            start, stop, step = frames.indices(len(self))
            if step != 1:
                raise ValueError("pick frames with a mask, not with a stepped slice")
            stop = max(start, stop)
            if stop - start == len(self):
                return self
            rows = slice(self.offsets[start], self.offsets[stop])
            offsets = self.offsets[start : stop + 1] - self.offsets[start]
        else:
            rows = np.repeat(frames, self.path_count)
            offsets = np.concatenate(([0], np.cumsum(self.path_count[frames])))
        columns = [column[rows] for column in _path_columns(self)]
        return Frames(self.stamp_ns[frames], offsets, *columns)

    def with_paths(self, keep: Bools) -> Frames:
        """The same frames with only the path rows that the mask picks."""
        offsets = np.concatenate(([0], np.cumsum(keep)))[self.offsets]
        columns = [column[keep] for column in _path_columns(self)]
        return Frames(self.stamp_ns, offsets, *columns)

    @classmethod
    def concatenate(cls, parts: Sequence[Frames]) -> Frames:
        """Join one or more batches."""
        if len(parts) == 1:
            return parts[0]
        counts = np.concatenate([[0], *(part.path_count for part in parts)])
        columns = map(np.concatenate, zip(*map(_path_columns, parts), strict=True))
        return cls(np.concatenate([part.stamp_ns for part in parts]), np.cumsum(counts), *columns)
