"""A bag's topics as streams of records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import decode_estimates, decode_truth
from isac_imu_fusion.io.messages.wheels import decode_wheels
from isac_imu_fusion.io.read_log import ReadLog

_Batch = TypeVar("_Batch", Frames, ChannelFrames)

_MESSAGES_AT_ONCE = 1000
_FRAMES_AT_ONCE = 4000


def bag_paths(
    bag: BagReader,
    name: str,
    log: ReadLog | None = None,
    *,
    arrival: bool = False,
    on_sequence: Callable[[int], None] | None = None,
) -> Iterator[Frames]:
    """A PathFrames or PathFrames2 topic. With `arrival`, receive times stand in for the stamps.

    `on_sequence` gets each message's number. One that falls comes after all earlier frames.
    """
    parts: list[Frames] = []
    held = previous = 0
    for sequence, frames in _numbered(bag, name, log or ReadLog(), arrival, messages.decode_paths):
        if parts and (held >= _FRAMES_AT_ONCE or sequence < previous):
            yield Frames.concatenate(parts)
            parts, held = [], 0
        if on_sequence is not None:
            on_sequence(sequence)
        parts.append(frames)
        held, previous = held + len(frames), sequence
    if parts:
        yield Frames.concatenate(parts)


def bag_channel(
    bag: BagReader, name: str, log: ReadLog | None = None, *, arrival: bool = False
) -> Iterator[ChannelFrames]:
    """A ChannelFrames or ChannelFrames2 topic, a message at a time."""
    log, previous = log or ReadLog(), None
    for sequence, frames in _numbered(bag, name, log, arrival, messages.decode_channel):
        if previous is not None and sequence > previous + 1:
            log.fault("messages_lost", f"messages are missing on {name}", sequence - previous - 1)
        previous = sequence
        yield frames


def bag_imu(
    bag: BagReader, name: str, log: ReadLog | None = None, *, arrival: bool = False
) -> Iterator[ImuSamples]:
    """An Imu topic."""
    return (messages.decode_imu(*batch) for batch in _batches(bag, name, log, arrival))


def bag_magnetic(
    bag: BagReader, name: str, log: ReadLog | None = None, *, arrival: bool = False
) -> Iterator[MagneticSamples]:
    """A MagneticField topic."""
    return (messages.decode_magnetic(*batch) for batch in _batches(bag, name, log, arrival))


def bag_gnss(
    bag: BagReader, name: str, log: ReadLog | None = None, *, arrival: bool = False
) -> Iterator[GnssVelocities]:
    """A TwistStamped topic of velocities east and north."""
    return (messages.decode_gnss(*batch) for batch in _batches(bag, name, log, arrival))


def bag_wheels(
    bag: BagReader, name: str, log: ReadLog | None = None, *, arrival: bool = False
) -> Iterator[BodyVelocities]:
    """An Odometry topic."""
    return (decode_wheels(*batch) for batch in _batches(bag, name, log, arrival))


def bag_truth(bag: BagReader, name: str, log: ReadLog | None = None) -> Iterator[Truth]:
    """A GroundTruth or GroundTruth2 topic."""
    return (decode_truth(batch) for batch, _ in _batches(bag, name, log, False))


def bag_estimates(bag: BagReader, namespace: str = "") -> Iterator[Estimates]:
    """What a fusion node published, joined by stamp; nothing if the bag holds none of it."""
    motion = bag.find(topics.MOTION, namespace=namespace)
    doppler = bag.find(topics.DOPPLER, namespace=namespace)
    beside = (motion or "").rpartition("/")[0]
    further = (topics.TWIST_WITH_COVARIANCE, topics.TARGET_PATHS)
    names = [motion or "", doppler or "", *(t.resolved(beside) if motion else "" for t in further)]
    held: dict[str, list[Any]] = {name: [] for name in names}
    for name, _, message in bag.messages(names):
        held[name].append(message)
        if len(batch := held[name]) >= _MESSAGES_AT_ONCE:
            # The topics arrive a little out of step, so the newer half waits for the next round.
            recent = {messages.header_ns(newer) for newer in batch[len(batch) // 2 :]}
            newest = max(recent)
            ready: dict[str, list[Any]] = {key: [] for key in held}
            for key, waiting in held.items():
                held[key] = []
                for item in waiting:
                    stamp = messages.header_ns(item)
                    waits = stamp in recent or (key != name and stamp > newest)
                    (held if waits and len(recent) > 1 else ready)[key].append(item)
            if len(estimates := decode_estimates(*(ready[key] for key in names))):
                yield estimates
    if any(held.values()):
        yield decode_estimates(*(held[key] for key in names))


def _messages(bag: BagReader, name: str, log: ReadLog) -> Iterator[tuple[int, Any]]:
    total, read = max(1, bag.topics[name].count), 0
    for read, (_, time_ns, message) in enumerate(bag.messages([name], log), 1):
        if read % 20 == 0:
            log.progress(read / total)
        yield time_ns, message
    if not read and bag.topics[name].count:
        raise InputError(f"{bag.path}: no message on {name} is a valid {bag.topics[name].type}")
    log.progress(1.0)


def _batches(
    bag: BagReader, name: str, log: ReadLog | None, arrival: bool
) -> Iterator[tuple[list[Any], list[int] | None]]:
    batch, times = [], []
    for time_ns, message in _messages(bag, name, log or ReadLog()):
        batch.append(message)
        times.append(time_ns)
        if len(batch) == _MESSAGES_AT_ONCE:
            yield batch, times if arrival else None
            batch, times = [], []
    if batch:
        yield batch, times if arrival else None


def _numbered(
    bag: BagReader,
    name: str,
    log: ReadLog,
    arrival: bool,
    decode: Callable[[Any, int | None], _Batch],
) -> Iterator[tuple[int, _Batch]]:
    refusal, usable = "", False
    for time_ns, message in _messages(bag, name, log):
        try:
            sequence = message.sequence
            frames = decode(message, time_ns if arrival else None)
        except AttributeError as error:
            raise InputError(f"{bag.path}: the messages on {name} have no {error.name}") from None
        except InputError as error:
            refusal = f"{bag.path}, {name}: {error}"
            log.fault("malformed_messages", f"{refusal}; such messages were left out")
            continue
        usable = True
        yield sequence, frames
    if refusal and not usable:
        raise InputError(refusal)
