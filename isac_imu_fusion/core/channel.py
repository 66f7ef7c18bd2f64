"""Channel estimates and array soundings, as the radio gives them."""

from __future__ import annotations

from dataclasses import dataclass

from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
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
