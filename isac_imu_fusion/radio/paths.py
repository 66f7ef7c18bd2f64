"""What an extractor takes and gives: a block of sound frames, and the paths found in it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Bytes, Complexes, Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.radio.ofdm import Samples


class Block(NamedTuple):
    """Frames that are worked on together."""

    frames: ChannelFrames  # all of them, for their stamps, beam reports and soundings
    sound: Ints  # those that are finite and not all zero; the arrays below hold only these
    samples: Samples  # [frame, antenna, slot], scaled into the range of single precision
    power: Floats  # [frame], summed over the antennas and averaged over the subcarriers
    times: Floats  # s, from the first frame of the run


class Paths(NamedTuple):
    """A block's paths, with the LoS first if it is there. Tables are [frame, path]."""

    block: Block
    ids: Ints
    kinds: Bytes
    flags: Bytes
    overshadowed: Bools  # by a stronger path at nearly its delay and Doppler, and so in its beam
    delay_std: Floats  # bins; that of one frame, were the frames' errors independent
    visible: Bools
    value: Complexes  # at the carrier, with the frame's own clock phase and gain
    phase_variance: Floats
    delay: Floats  # bins after the LoS
    doppler: Floats | None = None  # [path], Hz less that of the LoS, from a moving transmitter

    @classmethod
    def none(cls, block: Block) -> Paths:
        """Nothing is seen."""
        table, kinds = np.empty((len(block.sound), 0)), np.empty(0, np.uint8)
        values = table.astype(np.complex128)
        ids = np.empty(0, np.int64)
        return cls(
            block, ids, kinds, kinds, ids > 0, np.empty(0), table > 0.0, values, table, table
        )


class Extractor(Protocol):
    """Follows paths from block to block, on one subcarrier grid."""

    crowded: bool  # whether longer blocks would suit the scene

    def add(self, block: Block) -> Iterator[Paths]:
        """Take the next block, and give the paths of those that are complete, in their order."""

    def flush(self) -> Iterator[Paths]:
        """Give the paths of the blocks still held back."""
