"""A stretch of simulated data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.core.truth import Truth

NO_WHEELS = BodyVelocities(np.zeros(0, np.int64), np.zeros((0, 3)))


@dataclass(frozen=True, eq=False)
class Chunk:
    """What the sensors gave over some time, and its frames' truth. Any part may be empty."""

    frames: Frames
    imu: ImuSamples
    magnetic: MagneticSamples
    gnss: GnssVelocities
    truth: Truth
    channel: ChannelFrames | None = None  # with radio=waveform
    wheels: BodyVelocities = NO_WHEELS

    def between(self, begin_ns: int, end_ns: int) -> Chunk:
        """The part from one stamp up to but excluding another."""

        def rows(stamps: Ints) -> slice:
            return slice(stamps.searchsorted(begin_ns), stamps.searchsorted(end_ns))

        magnetic, gnss, channel, wheels = self.magnetic, self.gnss, self.channel, self.wheels
        return Chunk(
            self.frames[rows(self.frames.stamp_ns)],
            self.imu[rows(self.imu.stamp_ns)],
            magnetic[rows(magnetic.stamp_ns)] if len(magnetic) else magnetic,
            gnss[rows(gnss.stamp_ns)] if len(gnss) else gnss,
            self.truth[rows(self.truth.stamp_ns)],
            None if channel is None else channel[rows(channel.stamp_ns)],
            wheels[rows(wheels.stamp_ns)] if len(wheels) else wheels,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Chunk]) -> Chunk:
        """Join one or more chunks."""
        if len(parts) == 1:
            return parts[0]
        channels = [part.channel for part in parts if part.channel is not None]
        return cls(
            Frames.concatenate([part.frames for part in parts]),
            ImuSamples.concatenate([part.imu for part in parts]),
            MagneticSamples.concatenate([part.magnetic for part in parts]),
            GnssVelocities.concatenate([part.gnss for part in parts]),
            Truth.concatenate([part.truth for part in parts]),
            ChannelFrames.concatenate(channels) if channels else None,
            BodyVelocities.concatenate([part.wheels for part in parts]),
        )
