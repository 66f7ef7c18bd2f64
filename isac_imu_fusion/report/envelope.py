"""Long time series in bounded memory, without losing their extremes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Floats

MAX_POINTS = 16_384

_LOW, _HIGH, _SUM, _COUNT = range(4)


@dataclass(frozen=True, eq=False)
class Trace:
    """One column. Each point stands for `stride` samples, and is NaN if they all were."""

    time: Floats  # of each point's first sample
    low: Floats
    high: Floats
    mean: Floats
    stride: int


class Envelope:
    """Columns over time. Whenever there are too many points, neighbours are merged in pairs."""

    def __init__(self, max_points: int = MAX_POINTS) -> None:
        self._max_points = max_points
        self._names: list[str] = []
        self._pending: list[Floats] = []  # [sample, column]; column 0 is the time
        self._pending_samples = 0
        self._merged_samples = 0
        self._points = np.zeros((4, 0, 0))  # [statistic, point, column]
        self._stride = 1

    def __len__(self) -> int:
        return self._merged_samples + self._pending_samples

    def add(self, time: Floats, columns: Mapping[str, ArrayLike]) -> None:
        """Take the next samples, always of the same columns."""
        if not len(time):
            return
        if not self._names:
            self._names = list(columns)
            self._points = np.zeros((4, 0, 1 + len(columns)))
        self._pending.append(np.column_stack([time, *map(np.asarray, columns.values())]))
        self._pending_samples += len(time)
        if self._pending_samples >= self._max_points:
            self._merge_pending()

    def traces(self) -> dict[str, Trace]:
        """Each column that has a finite value."""
        if not len(self):
            return {}
        self._merge_pending()
        low, high, total, count = self._points
        time, mean = low[:, 0], total / np.where(count, count, np.nan)
        return {
            name: Trace(time, low[:, column], high[:, column], mean[:, column], self._stride)
            for column, name in enumerate(self._names, 1)
            if count[:, column].any()
        }

    def _merge_pending(self) -> None:
        if not self._pending:
            return
        samples = np.concatenate(self._pending)
        finite = np.isfinite(samples)
        samples[~finite] = np.nan
        new = np.array([samples, samples, np.where(finite, samples, 0.0), finite])
        # Every point and sample has a position in the whole series, which decides its new point.
        old_positions = np.arange(self._points.shape[1]) * self._stride
        positions = np.concatenate((old_positions, self._merged_samples + np.arange(len(samples))))
        while len(self) > self._stride * self._max_points:
            self._stride *= 2
        starts = np.flatnonzero(np.diff(positions // self._stride, prepend=-1))
        parts = np.concatenate((self._points, new), axis=1)
        reductions = {_LOW: np.fmin, _HIGH: np.fmax, _SUM: np.add, _COUNT: np.add}
        self._points = np.array(
            [how.reduceat(parts[row], starts) for row, how in reductions.items()]
        )
        self._merged_samples, self._pending, self._pending_samples = len(self), [], 0
