"""Cuts a channel into overlapping windows, in step with its paths and estimates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.radio.band import MIN_SUBCARRIERS
from isac_imu_fusion.radio.conditioning import Conditioner, RadioResponse
from isac_imu_fusion.radio.pictures.paths import window_paths
from isac_imu_fusion.radio.pictures.window import FEWEST_FRAMES, Scale, Window

BatchT = TypeVar("BatchT", ChannelFrames, Frames, Estimates)

_RATE_FRAMES = 200  # from which the frame rate is taken
_MOST_FRAMES = 1024  # of a window, should the rate rise later


class _Queue(Generic[BatchT]):
    """Batches that are read only as far as they are needed, less any that go back in time."""

    def __init__(self, source: Iterable[BatchT] = ()) -> None:
        self._source: Iterator[BatchT] = iter(source)
        self.parts: list[BatchT] = []
        self.newest_ns = int(np.iinfo(np.int64).min)

    def add(self, batch: BatchT) -> None:
        stamps = np.maximum.accumulate(batch.stamp_ns)
        if len(stamps) and stamps[-1] >= self.newest_ns:
            self.parts.append(batch[int(stamps.searchsorted(self.newest_ns)) :])
            self.newest_ns = int(stamps[-1])

    def pull(self) -> bool:
        if (batch := next(self._source, None)) is not None:
            self.add(batch)
        return batch is not None

    def between(self, start_ns: int, stop_ns: int) -> list[BatchT]:
        """What lies in this time. All before it is forgotten."""
        while True:
            self.parts = [part for part in self.parts if part.stamp_ns.max() >= start_ns]
            if self.newest_ns >= stop_ns or not self.pull():
                break
        cuts = (
            np.maximum.accumulate(part.stamp_ns).searchsorted((start_ns, stop_ns)).tolist()
            for part in self.parts
        )
        return [part[a:b] for part, (a, b) in zip(self.parts, cuts, strict=True) if a < b]


class PictureMaker:
    """Gives each window once its estimates have been added, and holds little more than one."""

    def __init__(
        self,
        settings: Settings,
        channel: Iterable[ChannelFrames],
        paths: Iterable[Frames],
        calibration: RadioResponse | None = None,
    ) -> None:
        """`paths` are what the front end made of `channel`. Both are read as needed."""
        self._settings = settings
        self._channel = _Queue(_conditioned(channel, calibration))
        self._paths = _Queue(paths)
        self._estimates: _Queue[Estimates] = _Queue()
        self._start_ns: int | None = None
        self.scale: Scale | None = None

    def add_estimates(self, estimates: Estimates) -> Iterator[Window]:
        """Take the next estimates, and give the windows that they complete."""
        if not len(estimates) or (scale := self.scale or self._measure_scale()) is None:
            return
        self._estimates.add(estimates)
        duration_ns, hop_ns = to_ns(scale.duration), to_ns(scale.hop)
        if self._start_ns is None:
            self._start_ns = int(estimates.stamp_ns[0])
        while (start_ns := self._start_ns) + duration_ns <= self._estimates.newest_ns:
            if window := self._window(start_ns, start_ns + duration_ns, scale):
                yield window
            if not self._channel.parts:
                self._estimates.parts.clear()
                return
            stamps = self._channel.parts[0].stamp_ns
            idle_ns = int(stamps[stamps >= start_ns].min()) - duration_ns - start_ns
            self._start_ns += hop_ns * max(1, idle_ns // hop_ns)

    def skip_to(self, stamp_ns: int) -> None:
        """Forget the paths before this time, of which no picture is wanted."""
        if self._start_ns is None:
            self._paths.between(stamp_ns, stamp_ns)

    def _measure_scale(self) -> Scale | None:
        while sum(map(len, self._channel.parts)) < _RATE_FRAMES and self._channel.pull():
            pass
        stamps = [np.empty(0, np.int64), *(part.stamp_ns for part in self._channel.parts)]
        steps = np.diff(np.concatenate(stamps)[:_RATE_FRAMES])
        if (steps > 0).sum() >= FEWEST_FRAMES:
            self.scale = Scale.of(float(np.median(steps[steps > 0])) / NS_PER_S, self._settings)
        return self.scale

    def _window(self, start_ns: int, stop_ns: int, scale: Scale) -> Window | None:
        parts = self._channel.between(start_ns, stop_ns)
        tracked = self._paths.between(start_ns, stop_ns) or [Frames.without_paths()]
        estimates = self._estimates.between(start_ns, stop_ns) or [Estimates.of([])]
        if not parts or len(parts[-1].frequencies) < MIN_SUBCARRIERS:
            return None
        frames = ChannelFrames.concatenate([part for part in parts if _alike(part, parts[-1])])
        rows = _rising(frames.stamp_ns)
        if len(rows) < FEWEST_FRAMES:
            return None
        if len(rows) < len(frames):
            frames = ChannelFrames.of(
                frames.stamp_ns[rows], frames.frequencies, frames.channel[rows]
            )
        paths = window_paths(
            frames.stamp_ns, Frames.concatenate(tracked), Estimates.concatenate(estimates)
        )
        window = Window((start_ns + stop_ns) // 2, frames, paths, scale, self._settings)
        return window if window.usable else None


def _conditioned(
    channel: Iterable[ChannelFrames], calibration: RadioResponse | None
) -> Iterator[ChannelFrames]:
    conditioner = Conditioner(Counter(), calibration)
    for batch in channel:
        bare = ChannelFrames.of(batch.stamp_ns, batch.frequencies, batch.channel)
        yield from conditioner.process(bare)
    yield from conditioner.finish()


def _alike(one: ChannelFrames, other: ChannelFrames) -> bool:
    same_antennas = one.channel.shape[1:] == other.channel.shape[1:]
    return same_antennas and np.array_equal(one.frequencies, other.frequencies)


def _rising(stamp_ns: Ints) -> Ints:
    """The frames that are later than all before them."""
    later = np.diff(np.maximum.accumulate(stamp_ns), prepend=stamp_ns[0] - 1) > 0
    rows: Ints = np.flatnonzero(later)[:_MOST_FRAMES]
    return rows
