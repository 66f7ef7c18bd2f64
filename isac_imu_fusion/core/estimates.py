"""What estimators give."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints
from isac_imu_fusion.core.records import Series, fill_unknown, unknown

NO_TARGET = -1

_MAPPED = ("target_range", "target_bearing", "target_speed", "target_course", "rx_range")
_OPTIONAL_SHAPES: dict[str, tuple[int, ...]] = {
    **{name + suffix: () for name in _MAPPED for suffix in ("", "_std")},
    **dict.fromkeys(("vertical_velocity", "roll_rate", "pitch_rate"), ()),
    "velocity_covariance": (3, 3),
    "rate_variance": (3,),
}


class Status(IntEnum):
    """What an estimate rests on."""

    INITIALISING = 0  # not usable yet: values are NaN or only a prior
    ANCHORED = 1  # static scatterers have lately corrected the transmitter's motion
    COASTING = 2  # the transmitter's motion comes from the IMU alone


@dataclass(frozen=True, eq=False)
class Estimates(Series):
    """A row per frame per target, ordered by time; NaN stands for no estimate.

    A frame in which no target is tracked has one row, with `target_id` NO_TARGET.
    """

    target_id: Ints
    doppler: Floats  # Hz
    doppler_std: Floats
    speed: Floats  # m/s, not negative
    speed_std: Floats
    heading: Floats  # rad, the velocity's angle from the TX->RX direction
    heading_std: Floats
    status: Bytes  # Status
    ambiguous: Bools  # an alias of `doppler` would have been plausible when its track began
    unambiguous_doppler: Floats  # Hz, half the frame rate
    scatterers: Ints  # static paths in this frame
    forward_velocity: Floats  # m/s along the body's x axis; negative in reverse
    lateral_velocity: Floats  # m/s along the body's y axis
    yaw_rate: Floats  # rad/s, less the estimated bias
    yaw_rate_std: Floats
    gyro_bias: Floats  # rad/s
    accel_bias: Floats  # m/s^2, with the share of gravity that tilt and slope add
    nis: Floats  # recent normalised innovation squared per degree of freedom; near 1 if consistent
    target_range: Floats = unknown()  # m, horizontal, from the TX antenna
    target_range_std: Floats = unknown()
    target_bearing: Floats = unknown()  # rad, counter-clockwise from the TX->RX direction
    target_bearing_std: Floats = unknown()
    target_speed: Floats = unknown()  # m/s, horizontal, over the ground
    target_speed_std: Floats = unknown()
    target_course: Floats = unknown()  # rad, counter-clockwise from the TX->RX direction
    target_course_std: Floats = unknown()
    rx_range: Floats = unknown()  # m, horizontal
    rx_range_std: Floats = unknown()
    # The `target_id` of the direct path off the object that this path comes from. An echo by way
    # of a wall or the ground has another's id here, and its own position is a mirror image.
    object_id: Ints = unknown()
    vertical_velocity: Floats = unknown()  # m/s along the body's z axis
    roll_rate: Floats = unknown()  # rad/s about the body's x axis, less the estimated bias
    pitch_rate: Floats = unknown()
    velocity_covariance: Floats = unknown()  # [row, 3, 3] of forward, lateral and vertical velocity
    rate_variance: Floats = unknown()  # [row, 3] of the roll, pitch and yaw rates

    def __post_init__(self) -> None:
        if self.object_id is None:
            object.__setattr__(self, "object_id", self.target_id)
        fill_unknown(self, len(self), **_OPTIONAL_SHAPES)

    @classmethod
    def of(cls, stamp_ns: ArrayLike, **columns: ArrayLike) -> Estimates:
        """Estimates from some columns, where a scalar fills its column and the rest are blank."""
        stamps = np.asarray(stamp_ns, np.int64)
        blanks: dict[str, np.generic] = {
            "target_id": np.int64(NO_TARGET),
            "status": np.uint8(Status.INITIALISING),
            "ambiguous": np.False_,
            "scatterers": np.int64(0),
        }
        blanks["object_id"] = blanks["target_id"]
        columns.setdefault("object_id", columns.get("target_id", NO_TARGET))
        filled = {}
        for field in fields(cls)[1:]:
            blank = blanks.get(field.name, np.float64("nan"))
            shape = (len(stamps), *_OPTIONAL_SHAPES.get(field.name, ()))
            filled[field.name] = np.full(shape, columns.pop(field.name, blank), blank.dtype)
        return cls(stamps, **filled, **columns)  # type: ignore[arg-type]
