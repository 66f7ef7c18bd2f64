"""Sensor messages to and from records, for the nodes and for bags alike.

Decoders take rclpy's or rosbags' message objects. Encoders give a message's fields as a nested
dict, whose arrays have the field's exact NumPy type; a field left out keeps its zero.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import (
    MAX_FRAMES_PER_MESSAGE,
    MAX_PATHS_PER_FRAME,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.core.units import NS_PER_S

Fields = dict[str, Any]

_REQUIRED = ("path_id", "kind", "phase", "aod", "amplitude")
_OPTIONAL = ("phase_std", "delay", "flags")


def header_ns(message: Any) -> int:
    """A message's header stamp."""
    stamp = message.header.stamp
    return int(stamp.sec) * NS_PER_S + int(stamp.nanosec)


def stamp_of(fields: Fields) -> int:
    """An encoded message's header stamp."""
    stamp = fields["header"]["stamp"]
    return int(stamp["sec"] * NS_PER_S + stamp["nanosec"])


def encode_time(stamp_ns: int) -> Fields:
    """A builtin_interfaces/Time."""
    sec, nanosec = divmod(int(stamp_ns), NS_PER_S)
    return {"sec": sec, "nanosec": nanosec}


def encode_header(stamp_ns: int, frame_id: str) -> Fields:
    """A std_msgs/Header."""
    return {"stamp": encode_time(stamp_ns), "frame_id": frame_id}


def encode_vector(x: float = 0.0, y: float = 0.0, z: float = 0.0) -> Fields:
    """A geometry_msgs/Vector3 or Point."""
    return {"x": x, "y": y, "z": z}


def decode_paths(message: Any, arrival_ns: int | None = None) -> Frames:
    """A PathFrames message. Given `arrival_ns`, its last frame is put at that time."""
    stamps = _frame_stamps(message, arrival_ns)
    counts = np.asarray(message.path_count, np.int64)
    _require_length("path_count", len(counts), len(stamps), "time_offset_ns has")
    if len(counts) and counts.max() > MAX_PATHS_PER_FRAME:
        raise InputError(f"a frame has {counts.max()} paths; the limit is {MAX_PATHS_PER_FRAME}")
    total = int(counts.sum())
    columns = {}
    for name in _REQUIRED + _OPTIONAL:
        values = getattr(message, name)
        if len(values) or name in _REQUIRED:
            _require_length(name, len(values), total, "path_count adds up to")
            columns[name] = values
    return Frames.of(stamps, counts, **columns)


def encode_paths(frames: Frames, sequence: int, frame_id: str) -> Fields:
    """One PathFrames message, of at least one frame."""
    return {
        **_batch(frames.stamp_ns, sequence, frame_id),
        "path_count": frames.path_count.astype(np.uint32),
        **{name: getattr(frames, name) for name in _REQUIRED},
        "phase_std": frames.phase_std[: 0 if np.isnan(frames.phase_std).all() else None],
        "delay": frames.delay[: 0 if np.isnan(frames.delay).all() else None],
        "flags": frames.flags[: None if frames.flags.any() else 0],
    }


def decode_channel(message: Any, arrival_ns: int | None = None) -> ChannelFrames:
    """A ChannelFrames message. Given `arrival_ns`, its last frame is put at that time."""
    stamps = _frame_stamps(message, arrival_ns)
    frequencies = np.asarray(message.frequencies, np.float64)
    values = np.ascontiguousarray(message.channel, np.float32)
    shape = (len(stamps), len(frequencies))
    _require_length("channel", len(values), 2 * shape[0] * shape[1], "2 x frames x subcarriers is")
    frame = np.asarray(message.beam_frame, np.int64)
    for name in ("beam_delay", "beam_aod"):
        _require_length(name, len(getattr(message, name)), len(frame), "beam_frame has")
    if len(frame) and frame.max() >= len(stamps):
        raise InputError(f"beam_frame holds {frame.max()}, but there are {len(stamps)} frames")
    order = np.argsort(frame, kind="stable")
    delay, aod = (np.asarray(v, np.float64)[order] for v in (message.beam_delay, message.beam_aod))
    channel: Any = values.view(np.complex64).reshape(shape)
    return ChannelFrames(stamps, frequencies, channel, frame[order], delay, aod)


def encode_channel(frames: ChannelFrames, sequence: int, frame_id: str) -> Fields:
    """One ChannelFrames message, of at least one frame."""
    return {
        **_batch(frames.stamp_ns, sequence, frame_id),
        "frequencies": frames.frequencies,
        "channel": np.ascontiguousarray(frames.channel, np.complex64).view(np.float32).ravel(),
        "beam_frame": frames.beam_frame.astype(np.uint32),
        "beam_delay": frames.beam_delay,
        "beam_aod": frames.beam_aod,
    }


def decode_imu(messages: Sequence[Any], arrival_ns: ArrayLike | None = None) -> ImuSamples:
    """Imu messages, stamped by their headers or, if given, by their times of arrival."""
    rows = []
    for message in messages:
        w, a = message.angular_velocity, message.linear_acceleration
        p, q = message.angular_velocity_covariance, message.linear_acceleration_covariance
        rows.append((w.x, w.y, w.z, a.x, a.y, a.z, p[0], p[4], p[8], q[0], q[4], q[8]))
    table = np.array(rows, np.float64).reshape(-1, 4, 3)
    return ImuSamples(_stamps(messages, arrival_ns), *np.ascontiguousarray(table.swapaxes(0, 1)))


def encode_imu(samples: ImuSamples, frame_id: str) -> list[Fields]:
    """An Imu message per sample, marked as having no orientation."""
    covariances = np.zeros((len(samples), 3, 9))
    covariances[:, 0, 0] = -1.0
    covariances[:, 1, ::4] = samples.gyro_variance
    covariances[:, 2, ::4] = samples.accel_variance
    columns = (samples.stamp_ns.tolist(), samples.gyro.tolist(), samples.accel.tolist())
    return [
        {
            "header": encode_header(stamp, frame_id),
            "orientation": {"x": 0.0, "y": 0.0, "z": 0.0, "w": 1.0},
            "orientation_covariance": covariance[0],
            "angular_velocity": encode_vector(*gyro),
            "angular_velocity_covariance": covariance[1],
            "linear_acceleration": encode_vector(*accel),
            "linear_acceleration_covariance": covariance[2],
        }
        for stamp, gyro, accel, covariance in zip(*columns, covariances, strict=True)
    ]


def decode_magnetic(
    messages: Sequence[Any], arrival_ns: ArrayLike | None = None
) -> MagneticSamples:
    """MagneticField messages."""
    field = _vectors([message.magnetic_field for message in messages])
    return MagneticSamples(_stamps(messages, arrival_ns), field)


def encode_magnetic(samples: MagneticSamples, frame_id: str) -> list[Fields]:
    """A MagneticField message per sample."""
    return [
        {"header": encode_header(stamp, frame_id), "magnetic_field": encode_vector(*field)}
        for stamp, field in zip(samples.stamp_ns.tolist(), samples.field.tolist(), strict=True)
    ]


def decode_gnss(messages: Sequence[Any], arrival_ns: ArrayLike | None = None) -> GnssVelocities:
    """TwistStamped messages whose linear part is east, north and up."""
    velocity = _vectors([message.twist.linear for message in messages])
    return GnssVelocities(_stamps(messages, arrival_ns), velocity[:, :2])


def encode_gnss(samples: GnssVelocities, frame_id: str) -> list[Fields]:
    """A TwistStamped message per sample."""
    return [
        {"header": encode_header(stamp, frame_id), "twist": {"linear": encode_vector(*velocity)}}
        for stamp, velocity in zip(
            samples.stamp_ns.tolist(), samples.velocity.tolist(), strict=True
        )
    ]


def _batch(stamp_ns: Ints, sequence: int, frame_id: str) -> Fields:
    return {
        "header": encode_header(stamp_ns[0], frame_id),
        "sequence": sequence,
        "time_offset_ns": stamp_ns - stamp_ns[0],
    }


def _frame_stamps(message: Any, arrival_ns: int | None) -> Ints:
    offsets = np.asarray(message.time_offset_ns, np.int64)
    if len(offsets) > MAX_FRAMES_PER_MESSAGE:
        raise InputError(
            f"a message has {len(offsets)} frames; the limit is {MAX_FRAMES_PER_MESSAGE}"
        )
    if arrival_ns is None or not len(offsets):
        return offsets + header_ns(message)
    stamps: Ints = offsets - offsets[-1] + arrival_ns
    return stamps


def _require_length(name: str, length: int, expected: int, because: str) -> None:
    if length != expected:
        raise InputError(f"ragged arrays: {name} has {length} elements, but {because} {expected}")


def _stamps(messages: Sequence[Any], arrival_ns: ArrayLike | None) -> Ints:
    if arrival_ns is None:
        arrival_ns = [header_ns(message) for message in messages]
    return np.asarray(arrival_ns, np.int64)


def _vectors(vectors: list[Any]) -> Floats:
    return np.array([(v.x, v.y, v.z) for v in vectors], np.float64).reshape(-1, 3)
