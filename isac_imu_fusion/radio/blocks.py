"""Channel estimates cut into blocks by their times alone, however they were batched."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError

MAX_BLOCK_FRAMES = 256


def cut(frames: ChannelFrames, start: int, stop: int) -> ChannelFrames:
    """A run of frames with their beam reports."""
    reports = slice(*frames.beam_frame.searchsorted((start, stop)))
    return ChannelFrames(
        frames.stamp_ns[start:stop],
        frames.frequencies,
        frames.channel[start:stop],
        frames.beam_frame[reports] - start,
        frames.beam_delay[reports],
        frames.beam_aod[reports],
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
    order = frame.argsort(kind="stable")
    order = order[np.isfinite(delay + aod)[order]]
    beams = frame[order].astype(np.int64), delay[order], aod[order]
    return ChannelFrames(frames.stamp_ns, frames.frequencies, frames.channel, *beams)


class Blocks:
    """Holds frames back until their block is complete. A block is valid until the next one."""

    def __init__(self, duration_ns: int) -> None:
        self._duration_ns = duration_ns
        self._frequencies = np.empty(0)
        self._stamp_ns = np.empty(0, np.int64)
        self._channel: Any = None  # reused: fresh memory costs more than the copy into it
        self._reports: list[tuple[Ints, Floats, Floats]] = []

    def add(self, frames: ChannelFrames) -> Iterator[ChannelFrames]:
        """The blocks that these frames complete."""
        if not np.array_equal(self._frequencies, frames.frequencies):
            yield from self.flush()
            self._frequencies = frames.frequencies.copy()
            self._channel = np.empty((MAX_BLOCK_FRAMES, len(self._frequencies)), np.complex64)
        start = 0
        while start < len(frames):
            held = len(self._stamp_ns)
            coming = frames.stamp_ns[start : start + MAX_BLOCK_FRAMES - held]
            stamps = np.concatenate((self._stamp_ns, coming))
            length = self._block_length(stamps)
            self._stamp_ns = stamps[: length or None]
            part = cut(frames, start, start + len(self._stamp_ns) - held)
            with np.errstate(all="ignore"):
                self._channel[held : held + len(part)] = part.channel
            self._reports.append((part.beam_frame + held, part.beam_delay, part.beam_aod))
            start += len(part)
            if length:
                yield from self.flush()

    def flush(self) -> Iterator[ChannelFrames]:
        """The frames held, as a block."""
        stamps, reports = self._stamp_ns, self._reports
        self._stamp_ns, self._reports = np.empty(0, np.int64), []
        if len(stamps):
            frame, delay, aod = map(np.concatenate, zip(*reports, strict=True))
            beams = frame, delay, aod
            yield ChannelFrames(stamps, self._frequencies, self._channel[: len(stamps)], *beams)

    def _block_length(self, stamps: Ints) -> int:
        """How many of these frames make the next block; 0 if more may follow."""
        elapsed, step = stamps[1:] - stamps[:1], stamps[1:] - stamps[:-1]
        outside = (step < 0) | (elapsed >= self._duration_ns)
        # Ending on the last frame that fits saves waiting for the next message.
        ends = (outside | (elapsed + 1.5 * step > self._duration_ns)).nonzero()[0]
        if len(ends):
            return int(ends[0]) + (1 if outside[ends[0]] else 2)
        return MAX_BLOCK_FRAMES if len(stamps) == MAX_BLOCK_FRAMES else 0
