"""The frames of a block that a crowded scene's tones are fitted to.

A tone has five coefficients, so a hundred frames say as much of it as its fading allows. They are
picked unevenly, which keeps all Dopplers up to half the full frame rate apart.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.radio.paths import Block

_PICKED = 100


@lru_cache(maxsize=8)
def picked_frames(count: int) -> Ints | None:
    """One of each few frames, with the first and the last. None if that would save little."""
    if count < 1.8 * _PICKED:
        return None
    edges = np.linspace(0, count, _PICKED + 1).astype(np.int64)
    picked: Ints = np.random.RandomState(0).randint(edges[:-1], edges[1:]).astype(np.int64)
    picked[[0, -1]] = 0, count - 1
    return picked


def thinned(block: Block, picked: Ints) -> Block:
    """The block with only these of its sound frames."""
    frames, sound, samples, power, times = block
    return Block(frames, sound[picked], samples[picked], power[picked], times[picked])
