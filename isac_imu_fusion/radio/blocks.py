"""Channel estimates cut into blocks by their times alone, however they were batched."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import ChannelFrames

MAX_BLOCK_FRAMES = 256


def cut(frames: ChannelFrames, start: int, stop: int) -> ChannelFrames:
    """A run of frames with their beam reports."""
    reports = slice(*np.searchsorted(frames.beam_frame, [start, stop]))
    return ChannelFrames(
        frames.stamp_ns[start:stop],
        frames.frequencies,
        frames.channel[start:stop],
        frames.beam_frame[reports] - start,
        frames.beam_delay[reports],
        frames.beam_aod[reports],
    )


def join(parts: Sequence[ChannelFrames]) -> ChannelFrames:
    """Batches with the same subcarriers, as one."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part) for part in parts[:-1])])
    return ChannelFrames(
        np.concatenate([part.stamp_ns for part in parts]),
        parts[0].frequencies,
        np.concatenate([part.channel for part in parts]),
        np.concatenate([part.beam_frame + at for part, at in zip(parts, starts, strict=True)]),
        np.concatenate([part.beam_delay for part in parts]),
        np.concatenate([part.beam_aod for part in parts]),
    )


def checked(frames: ChannelFrames) -> ChannelFrames:
    """The batch with its reports in frame order and those that hold NaN left out."""
    shape = (len(frames), len(frames.frequencies))
    if frames.channel.shape != shape:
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
    if len(frame) and not 0 <= frame.min() <= frame.max() < len(frames):
        raise InputError(
            f"beam_frame runs from {frame.min()} to {frame.max()}, "
            f"but the frames count from 0 to {len(frames) - 1}"
        )
    order = np.argsort(frame, kind="stable")
    order = order[np.isfinite(delay[order]) & np.isfinite(aod[order])]
    return replace(
        frames,
        beam_frame=frame[order].astype(np.int64),
        beam_delay=delay[order],
        beam_aod=aod[order],
    )


class Blocks:
    """Holds frames back until their block is complete."""

    def __init__(self, duration_ns: int) -> None:
        self._duration_ns = duration_ns
        self._held: ChannelFrames | None = None

    def add(self, frames: ChannelFrames) -> Iterator[ChannelFrames]:
        """The blocks that these frames complete."""
        if self._held is not None and not np.array_equal(
            self._held.frequencies, frames.frequencies
        ):
            yield from self.flush()
        if self._held is not None:
            frames, self._held = join([self._held, frames]), None
        start = 0
        while length := self._block_length(frames.stamp_ns[start : start + MAX_BLOCK_FRAMES]):
            yield cut(frames, start, start + length)
            start += length
        if start < len(frames):
            rest = cut(frames, start, len(frames))
            # The caller may reuse its buffers.
            self._held = replace(rest, stamp_ns=rest.stamp_ns.copy(), channel=rest.channel.copy())

    def flush(self) -> Iterator[ChannelFrames]:
        """The incomplete block, if there is one."""
        held, self._held = self._held, None
        if held is not None:
            yield held

    def _block_length(self, stamps: Ints) -> int:
        """How many of these frames make the next block; 0 if more may follow."""
        elapsed, step = stamps[1:] - stamps[:1], np.diff(stamps)
        outside = (step < 0) | (elapsed >= self._duration_ns)
        # Ending on the last frame that fits saves waiting for the next message.
        ends = np.flatnonzero(outside | (elapsed + 1.5 * step > self._duration_ns))
        if len(ends):
            return int(ends[0]) + (1 if outside[ends[0]] else 2)
        return MAX_BLOCK_FRAMES if len(stamps) == MAX_BLOCK_FRAMES else 0
