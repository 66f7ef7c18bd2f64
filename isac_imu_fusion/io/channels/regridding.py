"""The front end for recorded and live radios, whose stamps a host's buffer may have bunched.

It filters in time, so such stamps must go back on their grid before it, not after.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.regrid import Regridder
from isac_imu_fusion.estimation.intake.spacing import Magnitudes, channel_spacing
from isac_imu_fusion.radio.blocks import checked
from isac_imu_fusion.radio.conditioning import RadioResponse
from isac_imu_fusion.radio.frontend import FrontEnd

_SAMPLED = 48  # subcarriers, over all antennas


class ChannelRegridder:
    """Holds frames back until their stamps are settled. Sound stamps stay as they are."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._regridder = Regridder[Magnitudes]("channel", self.counts, channel_spacing)
        self._unstamped: deque[ChannelFrames] = deque()

    def push(self, frames: ChannelFrames) -> list[ChannelFrames]:
        """Take the next frames, not none, and give those that are ready."""
        values = frames.channel.reshape(len(frames), -1)
        sampled = values[:, np.linspace(0, values.shape[1] - 1, _SAMPLED).astype(int)]
        self._unstamped.append(frames)
        passed = self._regridder.push(Magnitudes(frames.stamp_ns.copy(), np.abs(sampled)))
        ready = self._stamped(passed)
        if self._unstamped:  # the caller may reuse its array
            self._unstamped[-1] = replace(last := self._unstamped[-1], channel=last.channel.copy())
        return ready

    def flush(self) -> list[ChannelFrames]:
        """The frames still held back."""
        return self._stamped(self._regridder.flush())

    def faults(self) -> dict[str, str]:
        """What was wrong with the stamps, by kind of fault."""
        return self._regridder.findings("radio")

    def _stamped(self, passed: list[Magnitudes]) -> list[ChannelFrames]:
        stamps = np.concatenate([np.zeros(0, np.int64), *(part.stamp_ns for part in passed)])
        parts = []
        while len(stamps):
            frames = self._unstamped.popleft()
            if len(frames) > len(stamps):
                self._unstamped.appendleft(frames[len(stamps) :])
                frames = frames[: len(stamps)]
            own, stamps = stamps[: len(frames)], stamps[len(frames) :]
            parts.append(replace(frames, stamp_ns=own))
        return parts


def regridded(batches: Iterable[ChannelFrames]) -> Iterator[ChannelFrames]:
    """A recording under the stamps that a `RegriddingFrontEnd` gives its paths."""
    regridder = ChannelRegridder()
    for batch in filter(len, batches):
        yield from regridder.push(checked(batch))
    yield from regridder.flush()


class RegriddingFrontEnd(FrontEnd):
    """A `FrontEnd` that gives the same paths wherever the stamps are sound."""

    def __init__(self, settings: Settings, calibration: RadioResponse | None = None) -> None:
        super().__init__(settings, calibration)
        self._regridder = ChannelRegridder()

    def process(self, frames: ChannelFrames) -> Frames:
        """Take the next channel estimates."""
        ready = self._regridder.push(checked(frames)) if len(frames) else []
        return Frames.concatenate([*map(super().process, ready)] or [Frames.without_paths()])

    def finish(self) -> Frames:
        """The frames still held back."""
        parts = [*map(super().process, self._regridder.flush())]
        return Frames.concatenate([*parts, super().finish()])

    def counts(self) -> Counter[str]:
        """What has been seen so far, and what was wrong with it."""
        return super().counts() + self._regridder.counts

    def faults(self) -> dict[str, str]:
        """What the user should know of all the data so far, by kind of fault."""
        return self._regridder.faults() | super().faults()
