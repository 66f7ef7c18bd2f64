"""What the paper's kernels share: the table of followed paths, and the layout of their results.

Kernels index their arguments one element at a time. Compiled, these are arrays; interpreted, they
are lists, which Python indexes several times faster.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from isac_imu_fusion.core.jit import kernel

Vector = Any  # a one-dimensional array or a list

MAX_TARGETS = 32
MAX_SCATTERERS = 64
FREE = -1

# Columns of the per-frame result.
SPEED, SPEED_VARIANCE, HEADING, HEADING_VARIANCE, NIS = range(5)


class Slots(NamedTuple):
    """Which path each place in a kernel's state belongs to."""

    path_id: Vector  # FREE where there is none
    seen_ns: Vector
    used: Vector  # one element: no slot from this one on is taken


class Rows(NamedTuple):
    """The radio's and the IMU's measurements, as in `Steps` and `Integral`."""

    stamp_ns: Vector
    interval: Vector
    los_variance: Vector
    offsets: Vector
    path_id: Vector
    is_target: Vector
    step: Vector
    aod: Vector
    variance: Vector
    speed: Vector
    speed_variance: Vector
    heading: Vector
    heading_variance: Vector


class Results(NamedTuple):
    """Arrays for a kernel to fill."""

    motion: Any  # [frame, column]
    labels: Any  # [row, (frame, target id)]
    doppler: Any  # [row, (value, variance)]; the variance is NaN or the prior's until it is known


@kernel
def claim(slots: Slots, path_id: int, now_ns: int) -> tuple[int, bool]:
    """The path's slot, and whether it is new there. FREE if this frame alone has filled them all.

    In a full table the path that has been unseen for longest gives way.
    """
    ids, seen = slots.path_id, slots.seen_ns
    used = slots.used[0]
    for slot in range(used):
        if ids[slot] == path_id:
            seen[slot] = now_ns
            return slot, False
    chosen = 0
    while chosen < used and ids[chosen] != FREE:
        chosen += 1
    if chosen == len(ids):
        chosen = 0
        for slot in range(used):
            if seen[slot] < seen[chosen]:
                chosen = slot
        if seen[chosen] == now_ns:
            return FREE, False
    slots.used[0] = max(used, chosen + 1)
    ids[chosen], seen[chosen] = path_id, now_ns
    return chosen, True


@kernel
def expire(slots: Slots, oldest_ns: int) -> None:
    """Free the slots of paths last seen before a time."""
    used = 0
    for slot in range(slots.used[0]):
        if slots.seen_ns[slot] < oldest_ns:
            slots.path_id[slot] = FREE
        elif slots.path_id[slot] != FREE:
            used = slot + 1
    slots.used[0] = used


@kernel
def emit(out: Results, row: int, frame: int, target: int, doppler: float, variance: float) -> int:
    """Write one result row, and give the index of the next."""
    out.labels[row, 0], out.labels[row, 1] = frame, target
    out.doppler[row, 0], out.doppler[row, 1] = doppler, variance
    return row + 1
