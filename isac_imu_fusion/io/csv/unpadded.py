"""Repairs stamps that were printed as `sec.nanosec` without the fraction's leading zeros.

There, 12 s and 5,000,000 ns is `12.5000000`. Read as a decimal, it jumps ahead and back again.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.units import NS_PER_S

_UNITS = {3: "millisec", 6: "microsec", 9: "nanosec"}  # by the digits of a whole fraction
_STAMP = re.compile(r"\s*\d+[.,]([1-9]\d{0,8})\s*")
_FEWEST_STAMPS = 20
_SHORTEST_STEP_NS = 10_000


class Padding:
    """Judges one file's stamps, a block at a time, until it is clear how they were written."""

    def __init__(self) -> None:
        self.digits = 0  # of a whole fraction, once the file is known to lack the zeros
        self._sound = False
        self._longest = 0
        self._previous = np.zeros(0, np.int64)

    @property
    def unit(self) -> str:
        """What the fraction counts."""
        return _UNITS[self.digits]

    def repaired(self, stamp_ns: Ints, texts: Callable[[], Sequence[str]]) -> Ints:
        """The true stamps, from those read as decimals. `texts` gives their cells."""
        if self._sound or not len(stamp_ns):
            return stamp_ns
        fraction = stamp_ns % NS_PER_S
        if not self.digits and ((fraction > 0) & (fraction < NS_PER_S // 10)).any():
            self._sound = True  # a leading zero
            return stamp_ns
        lengths = np.array([len(m[1]) if (m := _STAMP.fullmatch(t)) else 0 for t in texts()])
        self._longest = max(self._longest, int(lengths.max()))
        digits = max(3, -(-self._longest // 3) * 3)
        zeros = np.where(lengths > 0, digits - lengths, 0)
        padded: Ints = stamp_ns - fraction + fraction // 10**zeros
        if self.digits or (zeros.any() and self._is_steadier(padded, stamp_ns, digits)):
            self.digits = digits
            return padded
        self._previous = stamp_ns[-_FEWEST_STAMPS:]
        return stamp_ns

    def _is_steadier(self, padded: Ints, plain: Ints, digits: int) -> bool:
        new, old = (np.diff(np.append(self._previous, s)).astype(float) for s in (padded, plain))
        if len(new) < _FEWEST_STAMPS or not (new > 0).any():
            return False
        if np.median(new[new > 0]) < _SHORTEST_STEP_NS:
            return False
        fewer_steps_back = 2 * np.count_nonzero(new < 0) < np.count_nonzero(old < 0)
        smaller_steps = self._longest == digits and 2 * np.sum(new**2) < np.sum(old**2)
        return bool(fewer_steps_back or (smaller_steps and (new < 0).sum() <= (old < 0).sum()))
