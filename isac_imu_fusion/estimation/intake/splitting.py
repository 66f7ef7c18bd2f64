"""Joins batches and cuts them in two in one pass, which every poll of a live stream does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.estimation.intake.timeline import Batch


def split(parts: Sequence[Batch], count: int) -> tuple[Batch, Batch]:
    """The same as `whole[:count], whole[count:]` of the parts joined, at half the cost."""
    kind = type(parts[0])
    if len(parts) != 2:
        whole = kind.concatenate(parts)
        return whole[:count], whole[count:]
    first, second = vars(parts[0]), vars(parts[1])
    columns = {name: np.concatenate((first[name], second[name])) for name in first}
    cut = count
    if kind is Frames:
        offsets = np.concatenate((first["offsets"], second["offsets"][1:] + first["offsets"][-1]))
        cut = offsets.item(count)
    head = {name: values[:cut] for name, values in columns.items()}
    tail = {name: values[cut:] for name, values in columns.items()}
    if kind is Frames:
        stamps = columns["stamp_ns"]
        head.update(stamp_ns=stamps[:count], offsets=offsets[: count + 1])
        tail.update(stamp_ns=stamps[count:], offsets=offsets[count:] - cut)
    return _record(kind, head), _record(kind, tail)


def _record(kind: type[Batch], columns: dict[str, Any]) -> Batch:
    """A frozen dataclass's constructor costs more than the slicing, and has nothing to fill in."""
    record = object.__new__(kind)
    vars(record).update(columns)
    return record
