"""Cut frames into the blocks that the filter updates with, by their stamps alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.records import Frames, PathFlag, PathKind
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.step import LOS_ID

_MIN_FRAMES = 4  # a slope and a check of it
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


def cut_blocks(stamp_ns: Ints, start_ns: int, length_ns: int) -> list[Block]:
    """The complete blocks among frames from `start_ns` on."""
    blocks: list[Block] = []
    first, count = 0, len(stamp_ns)
    # Rounded stamps should not cost a block one more frame.
    length_ns -= length_ns // 100
    while first < count:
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


def path_rows(frames: Frames, end_ns: Ints, los_phase_std: float) -> tuple[Ints, Bytes, Floats]:
    """The ids, labels and kernel rows of all paths, given the end of each frame's block, or of all."""
    frame, is_los = frames.frame_index, frames.kind == PathKind.LOS
    los = np.full((3, len(frames)), np.nan)
    los[0, frame[is_los]] = frames.phase[is_los]
    los[1, frame[is_los]] = frames.amplitude[is_los]
    los[2, frame[is_los]] = frames.phase_std[is_los]
    los_phase, los_amplitude, los_std = los[:, frame]
    los_std = np.where(np.isnan(los_std), los_phase_std, los_std)
    stated = frames.phase_std
    own_std = np.where(np.isnan(stated), los_std * los_amplitude / frames.amplitude, stated)

    rows = np.empty((len(frame), at.ROW_SIZE))
    rows[:, at.ROW_TIME] = ((frames.stamp_ns - end_ns) * 1e-9)[frame]
    rows[:, at.ROW_PHASE] = wrap(frames.phase - los_phase)
    rows[:, at.ROW_VARIANCE] = np.clip(own_std**2 + los_std**2, _MIN_PHASE_VARIANCE, 10.0)
    rows[:, at.ROW_AOD] = frames.aod
    rows[:, at.ROW_UNRESOLVED] = frames.flags & np.uint8(PathFlag.UNRESOLVED)
    return np.where(is_los, LOS_ID, frames.path_id), frames.kind, rows
