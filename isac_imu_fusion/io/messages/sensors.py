"""Sensor messages to and from records, for the nodes and for bags alike.

Decoders take rclpy's or rosbags' message objects. Encoders give a message's fields as a nested
dict, whose arrays have the field's exact NumPy type; a field left out keeps its zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames, Soundings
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
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.topics import Topic

Fields = dict[str, Any]

_REQUIRED = ("path_id", "kind", "phase", "aod", "amplitude")
_OPTIONAL = ("phase_std", "delay", "flags")
_ONLY_V2 = ("elevation", "aod_std", "elevation_std", "delay_std")
_NO_SOUNDINGS = Soundings(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, complex), np.zeros(0))


def header_ns(message: Any) -> int:
    """A message's header stamp."""
    return time_ns(message.header.stamp)


def time_ns(stamp: Any) -> int:
    """A builtin_interfaces/Time."""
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
    """A PathFrames or PathFrames2. Given `arrival_ns`, its last frame is put at that time."""
    stamps = _frame_stamps(message, arrival_ns)
    counts = np.asarray(message.path_count, np.int64)
    _require_length("path_count", len(counts), len(stamps), "time_offset_ns has")
    if len(counts) and counts.max() > MAX_PATHS_PER_FRAME:
        raise InputError(f"a frame has {counts.max()} paths; the limit is {MAX_PATHS_PER_FRAME}")
    total = int(counts.sum())
    columns = {}
    for name in _REQUIRED + _OPTIONAL + _ONLY_V2:
        values = getattr(message, name, ()) if name in _ONLY_V2 else getattr(message, name)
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
        "phase_std": _if_known(frames.phase_std),
        "delay": _if_known(frames.delay),
        "flags": frames.flags[: None if frames.flags.any() else 0],
    }


def encode_paths_v2(frames: Frames, sequence: int, frame_id: str) -> Fields:
    """One PathFrames2 message, of at least one frame."""
    further = {name: _if_known(getattr(frames, name)) for name in _ONLY_V2}
    return {**encode_paths(frames, sequence, frame_id), **further}


def decode_channel(message: Any, arrival_ns: int | None = None) -> ChannelFrames:
    """A ChannelFrames or ChannelFrames2. Given `arrival_ns`, its last frame is put at that time."""
    stamps = _frame_stamps(message, arrival_ns)
    frequencies = np.asarray(message.frequencies, np.float64)
    shape, factors = [len(stamps), len(frequencies)], "frames x subcarriers"
    if (antennas := int(getattr(message, "antenna_count", 1))) > 1:
        shape, factors = [*shape, antennas], f"{factors} x antennas"
    channel = _complexes("channel", message.channel, shape, factors)
    frame = np.asarray(message.beam_frame, np.int64)
    reports = {"beam_delay": message.beam_delay, "beam_aod": message.beam_aod}
    if len(getattr(message, "beam_elevation", ())):
        reports["beam_elevation"] = message.beam_elevation
    order = np.argsort(frame, kind="stable")
    for name, values in reports.items():
        _require_length(name, len(values), len(frame), "beam_frame has")
        reports[name] = np.asarray(values, np.float64)[order]
    if len(frame) and frame.max() >= len(stamps):
        raise InputError(f"beam_frame holds {frame.max()}, but there are {len(stamps)} frames")
    soundings = None
    if hasattr(message, "soundings") and len(message.soundings.time_offset_ns):
        sounded_ns = _offset_stamps(message.soundings.time_offset_ns, message, arrival_ns)
        soundings = _decode_soundings(message.soundings, sounded_ns)
    return ChannelFrames(stamps, frequencies, channel, frame[order], **reports, soundings=soundings)


def encode_channel(frames: ChannelFrames, sequence: int, frame_id: str) -> Fields:
    """One ChannelFrames message, of at least one frame. It has room for the first antenna only."""
    first_antenna = frames.channel[..., 0] if frames.channel.ndim == 3 else frames.channel
    return {**_channel_batch(frames, sequence, frame_id), "channel": _pairs(first_antenna)}


def encode_channel_v2(frames: ChannelFrames, sequence: int, frame_id: str) -> Fields:
    """One ChannelFrames2 message, of at least one frame."""
    return {
        **_channel_batch(frames, sequence, frame_id),
        "antenna_count": frames.channel.shape[2] if frames.channel.ndim == 3 else 1,
        "channel": _pairs(frames.channel),
        "beam_elevation": _if_known(frames.beam_elevation),
        "soundings": _encode_soundings(frames.soundings or _NO_SOUNDINGS, int(frames.stamp_ns[0])),
    }


RADIO_ENCODERS: dict[Topic, Callable[[Any, int, str], Fields]] = {
    topics.PATHS: encode_paths,
    topics.PATHS_V2: encode_paths_v2,
    topics.CHANNEL: encode_channel,
    topics.CHANNEL_V2: encode_channel_v2,
}


def radio_topics(first: Topic, extended: bool) -> list[Topic]:
    """PATHS or CHANNEL, after its successor if the radio is `extended`."""
    return [topics.SUCCESSOR[first], first] if extended else [first]


def radio_messages(
    batch: Frames | ChannelFrames, sequence: int, frame_id: str, extended: bool
) -> list[tuple[Topic, Fields]]:
    """One batch as a message for each of `radio_topics`."""
    sent = radio_topics(topics.PATHS if isinstance(batch, Frames) else topics.CHANNEL, extended)
    return [(topic, RADIO_ENCODERS[topic](batch, sequence, frame_id)) for topic in sent]


def decode_imu(messages: Sequence[Any], arrival_ns: ArrayLike | None = None) -> ImuSamples:
    """Imu messages, stamped by their headers or, if given, by their times of arrival."""
    rows = []
    for message in messages:
        w, a = message.angular_velocity, message.linear_acceleration
        p, q = message.angular_velocity_covariance, message.linear_acceleration_covariance
        rows.append((w.x, w.y, w.z, a.x, a.y, a.z, p[0], p[4], p[8], q[0], q[4], q[8]))
    table = np.array(rows, np.float64).reshape(-1, 4, 3)
    return ImuSamples(
        decode_stamps(messages, arrival_ns), *np.ascontiguousarray(table.swapaxes(0, 1))
    )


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
    field = decode_vectors([message.magnetic_field for message in messages])
    return MagneticSamples(decode_stamps(messages, arrival_ns), field)


def encode_magnetic(samples: MagneticSamples, frame_id: str) -> list[Fields]:
    """A MagneticField message per sample."""
    return [
        {"header": encode_header(stamp, frame_id), "magnetic_field": encode_vector(*field)}
        for stamp, field in zip(samples.stamp_ns.tolist(), samples.field.tolist(), strict=True)
    ]


def decode_gnss(messages: Sequence[Any], arrival_ns: ArrayLike | None = None) -> GnssVelocities:
    """TwistStamped messages whose linear part is east, north and up."""
    velocity = decode_vectors([message.twist.linear for message in messages])
    return GnssVelocities(decode_stamps(messages, arrival_ns), velocity[:, :2])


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


def _channel_batch(frames: ChannelFrames, sequence: int, frame_id: str) -> Fields:
    return {
        **_batch(frames.stamp_ns, sequence, frame_id),
        "frequencies": frames.frequencies,
        "beam_frame": frames.beam_frame.astype(np.uint32),
        "beam_delay": frames.beam_delay,
        "beam_aod": frames.beam_aod,
    }


def _encode_soundings(soundings: Soundings, zero_ns: int) -> Fields:
    return {
        "time_offset_ns": soundings.stamp_ns - zero_ns,
        "frequencies": soundings.frequencies,
        "channel": _pairs(soundings.channel),
        "element_positions": soundings.element_positions.ravel(),
        "weights": _pairs(() if soundings.weights is None else soundings.weights),
    }


def _decode_soundings(message: Any, stamps: Ints) -> Soundings:
    elements, spare = divmod(len(message.element_positions), 3)
    if spare or not elements:
        raise InputError(
            f"soundings.element_positions has {len(message.element_positions)} values; "
            "it takes x, y and z for each element of the array"
        )
    ports, weights = elements, None
    if len(message.weights):
        ports = max(1, len(message.weights) // (2 * elements))
        weights = _complexes(
            "soundings.weights", message.weights, [ports, elements], "ports x elements"
        )
    frequencies = np.asarray(message.frequencies, np.float64)
    shape, factors = [len(stamps), len(frequencies), ports], "soundings x subcarriers x ports"
    channel = _complexes("soundings.channel", message.channel, shape, factors)
    positions = np.asarray(message.element_positions, np.float64).reshape(elements, 3)
    return Soundings(stamps, frequencies, channel, positions, weights)


def _pairs(values: ArrayLike) -> Any:
    """Complex numbers as a flat float32 array of real and imaginary parts."""
    return np.ascontiguousarray(values, np.complex64).view(np.float32).ravel()


def _complexes(name: str, pairs: Any, shape: list[int], factors: str) -> Any:
    _require_length(name, len(pairs), 2 * math.prod(shape), f"2 x {factors} is")
    return np.ascontiguousarray(pairs, np.float32).view(np.complex64).reshape(shape)


def _if_known(values: Floats) -> Floats:
    return values[:0] if np.isnan(values).all() else values


def _frame_stamps(message: Any, arrival_ns: int | None) -> Ints:
    if (count := len(message.time_offset_ns)) > MAX_FRAMES_PER_MESSAGE:
        raise InputError(f"a message has {count} frames; the limit is {MAX_FRAMES_PER_MESSAGE}")
    return _offset_stamps(message.time_offset_ns, message, arrival_ns)


def _offset_stamps(offsets_ns: Any, batch: Any, arrival_ns: int | None) -> Ints:
    offsets = np.asarray(offsets_ns, np.int64)
    if arrival_ns is None or not len(batch.time_offset_ns):
        return offsets + header_ns(batch)
    return offsets - int(batch.time_offset_ns[-1]) + arrival_ns


def _require_length(name: str, length: int, expected: int, because: str) -> None:
    if length != expected:
        raise InputError(f"ragged arrays: {name} has {length} elements, but {because} {expected}")


def decode_stamps(messages: Sequence[Any], arrival_ns: ArrayLike | None) -> Ints:
    """The headers' stamps or, if given, the times of arrival."""
    if arrival_ns is None:
        arrival_ns = [header_ns(message) for message in messages]
    return np.asarray(arrival_ns, np.int64)


def decode_vectors(vectors: list[Any]) -> Floats:
    """Vector3 messages as [message, 3]."""
    return np.array([(v.x, v.y, v.z) for v in vectors], np.float64).reshape(-1, 3)
