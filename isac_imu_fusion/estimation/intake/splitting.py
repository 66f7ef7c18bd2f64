"""Joins batches and cuts them in two in one pass, which every poll of a live stream does."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from isac_imu_fusion.core.assembly import assembled
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.estimation.intake.timeline import Batch


def split(parts: Sequence[Batch], count: int) -> tuple[Batch, Batch]:
    """The same as `whole[:count], whole[count:]` of the parts joined, at half the cost."""
    kind = type(parts[0])
    if len(parts) != 2:
        whole = kind.concatenate(parts)
        return whole[:count], whole[count:]
    first, second, head, tail = vars(parts[0]), vars(parts[1]), {}, {}
    cut, join = count, np.concatenate
    if kind is Frames:
        offsets = join((first["offsets"], second["offsets"][1:] + first["offsets"].item(-1)))
        stamps, cut = join((first["stamp_ns"], second["stamp_ns"])), offsets.item(count)
        head = {"stamp_ns": stamps[:count], "offsets": offsets[: count + 1]}
        tail = {"stamp_ns": stamps[count:], "offsets": offsets[count:] - cut}
    taken, rest = slice(cut), slice(cut, None)
    for name, values in first.items():
        if name not in head:
            joined = join((values, second[name]))
            head[name], tail[name] = joined[taken], joined[rest]
    return assembled(kind, head), assembled(kind, tail)
