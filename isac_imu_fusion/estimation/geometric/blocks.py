"""Cut frames into the blocks that the filter updates with, by their stamps alone."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.records import Frames, PathFlag, PathKind
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.step import LOS_ID

_MIN_FRAMES = 4  # a slope and a check of it
_FIRST_STEP_NS = 2_500_000
_MAX_STEP_NS = 20_000_000
_COAST_STEP_NS = 10_000_000
_MIN_PHASE_VARIANCE = 1e-8  # rad^2: a stated noise of zero would make the update singular


@dataclass(frozen=True)
class Block:
    """One step of the filter. Across a gap in the frames, steps have none."""

    start_ns: int
    end_ns: int
    first: int  # frame
    stop: int
    known_from: int  # the first frame at which the block is known to be over


def cut_blocks(stamp_ns: Ints, origin_ns: int, start_ns: int, longest_ns: int) -> list[Block]:
    """The complete blocks among frames from `start_ns` on, in a run that began at `origin_ns`.

    A run's first blocks are short, so that its first estimate comes early.
    """
    blocks: list[Block] = []
    first, count = 0, len(stamp_ns)
    while first < count:
        length_ns = min(max(start_ns - origin_ns, _FIRST_STEP_NS), longest_ns)
        length_ns -= length_ns // 100  # rounded stamps should not cost a block one more frame
        full = max(int(stamp_ns.searchsorted(start_ns + length_ns)), first + _MIN_FRAMES - 1)
        last = min(full, max(int(stamp_ns.searchsorted(start_ns + _MAX_STEP_NS)), first))
        if last >= count:
            break
        end_ns, stop = int(stamp_ns[last]), last + 1
        if end_ns - start_ns > 2 * _MAX_STEP_NS:
            stop = last
            end_ns = int(stamp_ns[last - 1]) if last > first else start_ns
            if end_ns <= start_ns:
                end_ns = start_ns + _COAST_STEP_NS
        blocks.append(Block(start_ns, end_ns, first, stop, last))
        start_ns, first = end_ns, stop
    return blocks


def frame_period(stamp_ns: Ints) -> float:
    """The spacing in seconds that decides where a phase slope through these frames aliases."""
    # Uneven spacing widens the unambiguous range, but one close pair proves little.
    mean_ns = int(stamp_ns[-1] - stamp_ns[0]) / (len(stamp_ns) - 1)
    return max(int((stamp_ns[1:] - stamp_ns[:-1]).min()), 0.5 * mean_ns) * 1e-9


def keys_by_block(keys: Ints, frames: Frames, blocks: list[Block]) -> list[list[int]]:
    """Each block's keys, out of one per path row; those that repeat a frame's are left out."""
    counts = frames.path_count
    earlier = np.concatenate(([0], counts[:-1]))
    earlier[[block.first for block in blocks if block.stop > block.first]] = 0
    back = earlier.repeat(counts)
    rows = np.flatnonzero((back == 0) | (keys != keys[np.arange(len(keys)) - back]))
    stops = rows.searchsorted(frames.offsets[[block.stop for block in blocks]]).tolist()
    listed = keys[rows].tolist()
    return [listed[start:stop] for start, stop in itertools.pairwise([0, *stops])]


def path_rows(frames: Frames, end_ns: Ints, los_phase_std: float) -> tuple[Ints, Bytes, Floats]:
    """All paths' ids, labels and kernel rows, given the end of each frame's block, or of all."""
    frame, is_los = frames.frame_index, frames.kind == PathKind.LOS
    stated, los_rows = frames.phase_std, np.flatnonzero(is_los)
    los, owner = np.full((3, len(frames)), np.nan), frame[los_rows]
    for column, values in zip(los, (frames.phase, frames.amplitude, stated), strict=True):
        column[owner] = values[los_rows]
    los[2, np.isnan(los[2])] = los_phase_std
    los_phase, los_amplitude, los_std = los.repeat(frames.path_count, axis=1)
    own_std = np.where(np.isnan(stated), los_std * los_amplitude / frames.amplitude, stated)

    rows = np.empty((len(frame), at.ROW_SIZE))
    rows[:, at.ROW_TIME] = ((frames.stamp_ns - end_ns) * 1e-9)[frame]
    rows[:, at.ROW_PHASE] = wrap(frames.phase - los_phase)
    rows[:, at.ROW_VARIANCE] = np.clip(own_std**2 + los_std**2, _MIN_PHASE_VARIANCE, 10.0)
    rows[:, at.ROW_AOD] = frames.aod
    rows[:, at.ROW_UNRESOLVED] = frames.flags & np.uint8(PathFlag.UNRESOLVED)
    return np.where(is_los, LOS_ID, frames.path_id), frames.kind, rows
