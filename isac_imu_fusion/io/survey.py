"""One pass over a sensor's data, which keeps its first seconds and counts the rest."""

from __future__ import annotations

from collections import Counter
from typing import Generic, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.records import Frames, ImuSamples
from isac_imu_fusion.core.units import NS_PER_S

Batch = TypeVar("Batch", Frames, ImuSamples)

_HEAD_ROWS = 16_000
_JUMP_NS = 400_000_000  # a step further back than this is another pass or another clock


class Survey(Generic[Batch]):
    """The timing of a sensor. Steps longer than `gap_ns` are gaps."""

    def __init__(self, gap_ns: int) -> None:
        self.gap_ns = gap_ns
        self.count = 0
        self.faults: Counter[str] = Counter()
        self.longest_step_ns = 0
        self.first_ns, self.last_ns = 0, 0  # the earliest and latest stamps
        self._head: list[Batch] = []
        self._previous: Ints = np.empty(0, np.int64)

    def add(self, batch: Batch) -> None:
        """Take the next rows."""
        if not len(batch):
            return
        stamps = batch.stamp_ns
        if not self.count:
            self.first_ns = self.last_ns = int(stamps[0])
        if self.count < _HEAD_ROWS:
            self._head.append(batch[: _HEAD_ROWS - self.count])
        self.count += len(batch)
        self.first_ns = min(self.first_ns, int(stamps.min()))
        self.last_ns = max(self.last_ns, int(stamps.max()))
        steps = np.diff(np.concatenate((self._previous, stamps)))
        self._previous = stamps[-1:]
        self.longest_step_ns = max(self.longest_step_ns, int(steps.max(initial=0)))
        self.faults.update(
            {
                "repeated stamps": int((steps == 0).sum()),
                "out of order": int(((steps < 0) & (steps >= -_JUMP_NS)).sum()),
                "jumps back": int((steps < -_JUMP_NS).sum()),
                "gaps": int((steps > self.gap_ns).sum()),
            }
        )

    @property
    def head(self) -> Batch:
        """The first rows, of which there must be some."""
        return type(self._head[0]).concatenate(self._head)

    @property
    def span(self) -> float:
        """Seconds from the earliest stamp to the latest."""
        return (self.last_ns - self.first_ns) / NS_PER_S

    @property
    def rate(self) -> float:
        """Distinct stamps a second at the start, gaps aside; 0 if they stand still."""
        steps = np.diff(np.unique(self.head.stamp_ns)).astype(np.float64)
        usual = steps[steps <= max(self.gap_ns, 3.0 * np.median(steps))] if len(steps) else steps
        return float(NS_PER_S / usual.mean()) if len(usual) else 0.0
