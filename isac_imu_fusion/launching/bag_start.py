"""What a bag holds before the point at which its replay starts."""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Collection, Iterator
from itertools import takewhile
from pathlib import Path

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.rosbag_commands import has_rosbag2, metadata_of

_MARGIN = 0.05  # s left before the first message, against rounding


def check_offset(bag: Path, offset: float) -> None:
    """Refuse one beyond the end in the metadata: rosbag2 would play nothing, and succeed."""
    with contextlib.suppress(KeyError, TypeError):
        length = metadata_of(bag)["duration"]["nanoseconds"] / NS_PER_S
        if offset > length:
            raise InputError(f"the start offset lies beyond the bag's end, at {length:.3f} s")


def lead_in(bag: Path, names: Collection[str]) -> float:
    """The seconds at the bag's start that can be skipped, since these topics are silent in them."""
    first = next(_messages(bag, names), None)
    return max(0.0, first[0] - _MARGIN) if first else 0.0


def static_transforms_before(bag: Path, offset: float) -> list[bytes]:
    """The serialised /tf_static messages of the bag's first `offset` seconds."""
    if not offset:
        return []
    skipped = takewhile(lambda item: item[0] <= offset, _messages(bag, [topics.TF_STATIC.name]))
    return [data for _, data in skipped]


def _messages(bag: Path, names: Collection[str]) -> Iterator[tuple[float, bytes]]:
    """Each with its seconds since the bag's start."""
    if not importlib.util.find_spec("rosbags") and has_rosbag2():
        yield from _messages_by_rosbag2(bag, names)
        return
    from isac_imu_fusion.io.bags.reader import BagReader

    with BagReader(bag) as reader:
        for _, time_ns, data in reader.raw(names):
            yield (time_ns - reader.start_ns) / NS_PER_S, bytes(data)


def _messages_by_rosbag2(bag: Path, names: Collection[str]) -> Iterator[tuple[float, bytes]]:
    import rosbag2_py

    compressed = metadata_of(bag).get("compression_format")
    reader = (
        rosbag2_py.SequentialCompressionReader if compressed else rosbag2_py.SequentialReader
    )()
    try:
        reader.open(rosbag2_py.StorageOptions(str(bag), ""), rosbag2_py.ConverterOptions("", ""))
        if not reader.has_next():
            return
        start_ns = reader.read_next()[2]
        reader.set_filter(rosbag2_py.StorageFilter(list(names)))
        reader.seek(start_ns)
        while reader.has_next():
            _, data, time_ns, *_ = reader.read_next()
            yield (time_ns - start_ns) / NS_PER_S, bytes(data)
    except RuntimeError as error:
        raise InputError(f"rosbag2 cannot read {bag}: {' '.join(str(error).split())}") from None
