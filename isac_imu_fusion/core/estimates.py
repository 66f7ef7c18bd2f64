"""What estimators give, and the ground truth that it is compared with."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints
from isac_imu_fusion.core.records import Series

NO_TARGET = -1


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
        filled = {}
        for field in fields(cls)[1:]:
            blank = blanks.get(field.name, np.float64("nan"))
            filled[field.name] = np.full(len(stamps), columns.pop(field.name, blank), blank.dtype)
        return cls(stamps, **filled, **columns)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Truth(Series):
    """The simulated scene at each stamp. Positions are east and north in the map frame."""

    tx_position: Floats  # [stamp, 2]
    tx_yaw: Floats  # rad, of the body's x axis
    forward_velocity: Floats  # m/s; negative in reverse
    speed: Floats
    heading: Floats
    yaw_rate: Floats
    gyro_bias: Floats  # about the body's z axis; NaN with a recorded IMU
    accel_bias: Floats  # along the body's x axis; NaN with a recorded IMU
    rx_position: Floats  # [stamp, 2]
    target_id: Ints  # [stamp, target]
    target_position: Floats  # [stamp, target, 2]
    target_velocity: Floats  # [stamp, target, 2]
    doppler: Floats  # [stamp, target]
    scatterer_id: Ints  # [stamp, scatterer]
    scatterer_position: Floats  # [stamp, scatterer, 2]
    scatterer_visible: Bools  # [stamp, scatterer]
