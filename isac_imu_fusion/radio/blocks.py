"""Channel estimates cut into blocks by their times alone, however they were batched."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError

MAX_BLOCK_FRAMES = 400
_WILDEST_ANGLE = 1e6
_GAP = 8  # usual steps; a longer one ends even a block that is short of frames
_LONGEST_NS = 700_000_000


def cut(frames: ChannelFrames, start: int, stop: int) -> ChannelFrames:
    """A run of frames with their beam reports and soundings."""
    return frames[start:stop]


def checked(frames: ChannelFrames) -> ChannelFrames:
    """The batch with its reports in frame order and those that hold NaN or nonsense left out."""
    shape = (len(frames), len(frames.frequencies))
    if frames.channel.shape[:2] != shape or frames.channel.ndim > 3 or not frames.channel.size:
        raise InputError(
            f"channel has shape {frames.channel.shape}, but there are {shape[0]} times "
            f"and {shape[1]} frequencies"
        )
    frame, delay, aod = frames.beam_frame, frames.beam_delay, frames.beam_aod
    if not len(frame) == len(delay) == len(aod):
        raise InputError(
            "beam_frame, beam_delay and beam_aod must be equally long, "
            f"not {len(frame)}, {len(delay)} and {len(aod)}"
        )
    if len(frames.beam_elevation) != len(frame) and len(frame):
        raise InputError(
            f"there are {len(frame)} beam reports, but {len(frames.beam_elevation)} beam_elevation"
        )
    if len(frame) and not 0 <= frame.min() <= frame.max() < len(frames):
        raise InputError(
            f"beam_frame runs from {frame.min()} to {frame.max()}, "
            f"but the frames count from 0 to {len(frames) - 1}"
        )
    order = frame.argsort(kind="stable")
    order = order[((np.abs(delay) < 1.0) & (np.abs(aod) < _WILDEST_ANGLE))[order]]
    return replace(
        frames,
        beam_frame=frame[order].astype(np.int64),
        beam_delay=delay[order],
        beam_aod=aod[order],
        beam_elevation=frames.beam_elevation[order],
    )


class Blocks:
    """Holds frames back until their block is complete.

    A block lasts `duration_ns`, or longer until it has `fewest` frames. The duration may be
    changed between two blocks.
    """

    def __init__(self, duration_ns: int, fewest: int) -> None:
        self.duration_ns, self._fewest = duration_ns, fewest
        self._held: list[ChannelFrames] = []

    def add(self, frames: ChannelFrames) -> Iterator[ChannelFrames]:
        """The blocks that these frames complete."""
        if self._held and not same_layout(self._held[0], frames):
            yield from self.flush()
        start = 0
        while start < len(frames):
            held = sum(map(len, self._held))
            coming = frames.stamp_ns[start : start + MAX_BLOCK_FRAMES - held]
            length = self._block_length(np.concatenate([*(p.stamp_ns for p in self._held), coming]))
            stop = start + (length - held if length else len(coming))
            if stop > start:
                part = frames[start:stop]
                with np.errstate(all="ignore"):
                    # What is held beyond this call is copied, as the caller may reuse its array.
                    channel: Any = part.channel.astype(np.complex64, copy=not length)
                self._held.append(replace(part, stamp_ns=part.stamp_ns.copy(), channel=channel))
            start = stop
            if length:
                yield from self.flush()

    def flush(self) -> Iterator[ChannelFrames]:
        """The frames held, as a block."""
        parts, self._held = self._held, []
        if parts:
            yield ChannelFrames.concatenate(parts)

    def _block_length(self, stamps: Ints) -> int:
        """How many of these frames make the next block; 0 if more may follow."""
        elapsed, step = stamps[1:] - stamps[:1], stamps[1:] - stamps[:-1]
        before = np.arange(1, len(stamps))  # the frames before each step
        late = elapsed >= self.duration_ns
        gap = (before > 1) & (step * (before - 1.0) > _GAP * (elapsed - step))
        outside = (step < 0) | (elapsed > _LONGEST_NS) | (late & (gap | (before >= self._fewest)))
        # Ending on the last frame that fits saves waiting for the next message.
        full = (elapsed + 1.5 * step > self.duration_ns) & (before + 1 >= self._fewest)
        ends = (outside | full).nonzero()[0]
        if len(ends):
            return int(ends[0]) + (1 if outside[ends[0]] else 2)
        return MAX_BLOCK_FRAMES if len(stamps) == MAX_BLOCK_FRAMES else 0


def same_layout(first: ChannelFrames, second: ChannelFrames) -> bool:
    """Whether both have the same subcarriers and antennas."""
    same_shape = first.channel.shape[1:] == second.channel.shape[1:]
    return same_shape and np.array_equal(first.frequencies, second.frequencies)
