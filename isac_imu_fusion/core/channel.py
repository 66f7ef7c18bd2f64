"""Channel estimates and array soundings, as the radio gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import fill_unknown, unknown


@dataclass(frozen=True, eq=False)
class Soundings:
    """The channel from each port of the TX array, where a port is an element or a beam.

    A path that leaves in the unit direction u reaches port p with the array factor
    sum over e of weights[p, e] exp(+2j pi u . element_positions[e] / wavelength).
    The ports of one sounding share their clock phase and timing.
    """

    stamp_ns: Ints  # [sounding], on the frames' clock
    frequencies: Floats  # [subcarrier], Hz from the carrier
    channel: Complexes  # [sounding, subcarrier, port]
    element_positions: Floats  # [element, 3], m in the array's frame
    weights: Complexes | None = None  # [port, element]; None if each port is one element

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self, rows: slice | Ints | Bools) -> Soundings:
        return replace(self, stamp_ns=self.stamp_ns[rows], channel=self.channel[rows])

    def same_array(self, other: Soundings) -> bool:
        """Whether both have the same subcarriers, elements and weights."""
        names = ("frequencies", "element_positions", "weights")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    @classmethod
    def concatenate(cls, parts: Sequence[Soundings]) -> Soundings:
        """Join one or more batches from the same array."""
        first, *others = parts
        if not others:
            return first
        if not all(map(first.same_array, others)):
            raise InputError("the soundings change their subcarriers, elements or weights")
        stamps = np.concatenate([part.stamp_ns for part in parts])
        return replace(first, stamp_ns=stamps, channel=np.concatenate([p.channel for p in parts]))


@dataclass(frozen=True, eq=False)
class ChannelFrames:
    """Channel estimates, with the reports of the radio's beam management."""

    stamp_ns: Ints  # [frame]
    frequencies: Floats  # [subcarrier], Hz from the carrier
    channel: Complexes  # [frame, subcarrier] or [frame, subcarrier, RX antenna]; or complex64
    beam_frame: Ints  # [report], index into the frames, not decreasing
    beam_delay: Floats  # [report], s after the LoS
    beam_aod: Floats  # [report], rad
    beam_elevation: Floats = unknown()  # [report], rad above the array's xy plane; NaN if unknown
    soundings: Soundings | None = None

    def __post_init__(self) -> None:
        fill_unknown(self, len(self.beam_aod), beam_elevation=())

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self, frames: slice) -> ChannelFrames:
        """A run of frames with their beam reports and soundings.

        A sounding goes with the first frame at or after it, or else with the last frame.
        """
        start, stop, step = frames.indices(len(self))
        if step != 1:
            raise ValueError("channel frames are cut by a slice without a step")
        reports = slice(*self.beam_frame.searchsorted((start, stop)))
        soundings = self.soundings
        if soundings is not None:
            owner = np.maximum.accumulate(self.stamp_ns)[:-1].searchsorted(soundings.stamp_ns)
            soundings = soundings[(owner >= start) & (owner < stop)]
        return ChannelFrames(
            self.stamp_ns[start:stop],
            self.frequencies,
            self.channel[start:stop],
            self.beam_frame[reports] - start,
            self.beam_delay[reports],
            self.beam_aod[reports],
            self.beam_elevation[reports],
            soundings or None,
        )

    @classmethod
    def of(cls, stamp_ns: Ints, frequencies: Floats, channel: Complexes) -> ChannelFrames:
        """Frames without beam reports."""
        return cls(stamp_ns, frequencies, channel, np.empty(0, np.int64), np.empty(0), np.empty(0))

    @classmethod
    def concatenate(cls, parts: Sequence[ChannelFrames]) -> ChannelFrames:
        """Join one or more batches that have the same subcarriers and antennas."""
        if len(parts) == 1:
            return parts[0]
        starts = np.cumsum([0, *map(len, parts[:-1])])
        sounded = [part.soundings for part in parts if part.soundings]
        return cls(
            np.concatenate([part.stamp_ns for part in parts]),
            parts[0].frequencies,
            np.concatenate([part.channel for part in parts]),
            np.concatenate([p.beam_frame + start for p, start in zip(parts, starts, strict=True)]),
            np.concatenate([part.beam_delay for part in parts]),
            np.concatenate([part.beam_aod for part in parts]),
            np.concatenate([part.beam_elevation for part in parts]),
            Soundings.concatenate(sounded) if sounded else None,
        )
