"""The PUSCH demodulation reference signal of 3GPP TS 38.211: type 1, port 0, CP-OFDM."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Complexes
from isac_imu_fusion.core.errors import SettingsError

SUBCARRIERS_PER_BLOCK = 12
SYMBOLS_PER_SLOT = 14
PILOT_STEP = 2  # type 1 on port 0 takes the even subcarriers
_REGISTER = 31
_WARM_UP = 1600


def gold_sequence(c_init: int, length: int) -> Bytes:
    """The pseudo-random bits of clause 5.2.1."""
    total = _WARM_UP + length
    first, second = np.zeros((2, total + 2 * _REGISTER), np.uint8)
    first[0] = 1
    second[:_REGISTER] = [(c_init >> bit) & 1 for bit in range(_REGISTER)]
    stride = _REGISTER - 3  # the feedback taps reach three bits ahead
    for start in range(0, total, stride):
        taps = [slice(start + tap, start + tap + stride) for tap in (0, 1, 2, 3, _REGISTER)]
        first[taps[4]] = first[taps[0]] ^ first[taps[3]]
        second[taps[4]] = second[taps[0]] ^ second[taps[1]] ^ second[taps[2]] ^ second[taps[3]]
    return (first ^ second)[_WARM_UP:total]


def slots_per_radio_frame(subcarrier_spacing: float) -> int:
    """How many slots fill 10 ms, after which the DM-RS repeats."""
    numerology = math.log2(subcarrier_spacing / 15e3)
    if not numerology.is_integer() or not 0 <= numerology <= 6:
        raise SettingsError(
            "subcarrier_spacing must be 15, 30, 60, 120, 240, 480 or 960 kHz, given in Hz, "
            f"not {subcarrier_spacing:g}"
        )
    return 10 << int(numerology)


@dataclass(frozen=True)
class PuschDmrs:
    """A DM-RS configuration for an allocation that starts at common resource block 0."""

    resource_blocks: int = 52
    scrambling_id: int = 0  # N_ID
    n_scid: int = 0
    cdm_groups_without_data: int = 1

    def pilots(self, slot: int, symbol: int = 2) -> Complexes:
        """The values on the even subcarriers of one OFDM symbol (clause 6.4.1.1)."""
        position = SYMBOLS_PER_SLOT * slot + symbol + 1
        identity = 2 * self.scrambling_id
        c_init = ((position * (identity + 1) << 17) + identity + self.n_scid) % 2**_REGISTER
        count = self.resource_blocks * SUBCARRIERS_PER_BLOCK // PILOT_STEP
        levels = 1.0 - 2.0 * gold_sequence(c_init, 2 * count).astype(np.float64)
        values: Complexes = levels.view(np.complex128) * math.sqrt(self.cdm_groups_without_data / 2)
        return values
