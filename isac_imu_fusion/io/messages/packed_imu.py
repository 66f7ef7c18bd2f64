"""sensor_msgs/Imu in its serialised form, which spares a node a Python object for every field.

In plain CDR it is a 4-byte encapsulation header, the stamp, the frame id as a length and that many
bytes, and then 37 doubles, aligned to 8 bytes from the end of the encapsulation header.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.units import NS_PER_S

_LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_STAMP, _NAME = 4, 12  # where these begin
_DOUBLES = 37  # the orientation, the rates and the forces, each with a 3 x 3 covariance
_MEASURED = struct.Struct("<104x 3d d24xd24xd 3d d24xd24xd")  # rates, forces and their variances
_NO_ORIENTATION = (0.0, 0.0, 0.0, 1.0, -1.0, *[0.0] * 8)
_TIME, _LENGTH = struct.Struct("<iI"), struct.Struct("<I")


def pack_imu(samples: ImuSamples, frame_id: str) -> list[bytes]:
    """The messages of `sensors.encode_imu`, serialised."""
    name = frame_id.encode() + b"\0"
    name = (_LENGTH.pack(len(name)) + name).ljust(_values_offset(len(name)) - _NAME, b"\0")
    values = np.zeros((len(samples), _DOUBLES), "<f8")
    values[:, :13] = _NO_ORIENTATION
    values[:, 13:16], values[:, 16:25:4] = samples.gyro, samples.gyro_variance
    values[:, 25:28], values[:, 28::4] = samples.accel, samples.accel_variance
    return [
        b"".join((_LITTLE_ENDIAN_CDR, _TIME.pack(*divmod(stamp, NS_PER_S)), name, row.tobytes()))
        for stamp, row in zip(samples.stamp_ns.tolist(), values, strict=True)
    ]


def unpack_imu(
    messages: Sequence[bytes], arrival_ns: ArrayLike | None = None
) -> tuple[ImuSamples, str] | None:
    """What `sensors.decode_imu` gives, and the last frame id.

    None unless all are whole messages in little-endian CDR: the others are for the middleware.
    """
    stamps, rows, name = [], [], b""
    for message in messages:
        if message[:2] != _LITTLE_ENDIAN_CDR[:2] or len(message) < _MEASURED.size:
            return None
        sec, nanosec = _TIME.unpack_from(message, _STAMP)
        (length,) = _LENGTH.unpack_from(message, _NAME)
        offset = _values_offset(length)
        if len(message) < offset + _MEASURED.size:
            return None
        stamps.append(sec * NS_PER_S + nanosec)
        rows.append(_MEASURED.unpack_from(message, offset))
        name = message[_NAME + 4 : _NAME + 4 + length]
    gyro, gyro_variance, accel, accel_variance = np.reshape(rows, (-1, 4, 3)).swapaxes(0, 1).copy()
    stamp_ns = np.asarray(stamps if arrival_ns is None else arrival_ns, np.int64)
    samples = ImuSamples(stamp_ns, gyro, accel, gyro_variance, accel_variance)
    return samples, name.partition(b"\0")[0].decode(errors="replace")


def _values_offset(name_length: int) -> int:
    return _STAMP + -(-(_NAME + name_length) // 8) * 8
