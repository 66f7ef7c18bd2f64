"""Cut frames into the blocks that the filter updates with, by their stamps alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.records import Frames, PathFlag, PathKind
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.measurements.summary import circular_mean
from isac_imu_fusion.estimation.geometric.tracking.records import LOS_ID

# Columns of a path's report in one frame. What is not stated is NaN.
TIME = 0  # s since the first frame
PHASE, PHASE_STD, AMPLITUDE = 1, 2, 3
AZIMUTH_REPORT, AZIMUTH_STD, ELEVATION_REPORT, ELEVATION_STD = 4, 5, 6, 7
DELAY, DELAY_STD = 8, 9
UNRESOLVED = 10
_WIDTH = 11

_LOS, _UNRESOLVED_FLAG = np.uint8(PathKind.LOS), np.uint8(PathFlag.UNRESOLVED)


class Reports(NamedTuple):
    """Every path of some frames, in their order."""

    ids: Ints
    labels: Bytes  # PathKind
    rows: Floats


class Waiting:
    """The frames that are in no update yet. They become reports only once a block is complete."""

    def __init__(self, origin_ns: int) -> None:
        self.count = 0
        self._origin_ns = origin_ns
        self._fresh: list[Frames] = []
        self._stamp_ns: Ints = np.zeros(0, np.int64)
        self._offsets: Ints = np.zeros(1, np.int64)  # frame k's rows start at offsets[k]
        self._reports = Reports(np.zeros(0, np.int64), np.zeros(0, np.uint8), np.zeros((0, _WIDTH)))

    def add(self, frames: Frames) -> None:
        """Append later frames."""
        self._fresh.append(frames)
        self.count += len(frames.stamp_ns)

    def stamps(self) -> Ints:
        """Of all the frames, which `reports_of` and `drop` then know too."""
        if not self._fresh:
            return self._stamp_ns
        frames, self._fresh = Frames.concatenate(self._fresh), []
        (ids, labels, earlier), first = self._reports, len(self._reports.ids)
        rows = np.empty((first + len(frames.path_id), _WIDTH))
        rows[:first] = earlier
        rows[first:].T[:] = (
            ((frames.stamp_ns - self._origin_ns) * 1e-9).repeat(frames.path_count),
            *(frames.phase, frames.phase_std, frames.amplitude),
            *(frames.aod, frames.aod_std, frames.elevation, frames.elevation_std),
            *(frames.delay, frames.delay_std),
            frames.flags & _UNRESOLVED_FLAG,
        )
        new_ids = np.where(frames.kind == _LOS, LOS_ID, frames.path_id)
        self._reports = Reports(
            np.concatenate((ids, new_ids)), np.concatenate((labels, frames.kind)), rows
        )
        self._offsets = np.concatenate((self._offsets[:-1], frames.offsets + first))
        self._stamp_ns = np.concatenate((self._stamp_ns, frames.stamp_ns))
        return self._stamp_ns

    def reports_of(self, first: int, stop: int) -> Reports:
        """The reports of a run of the frames."""
        rows = slice(self._offsets.item(first), self._offsets.item(stop))
        ids, labels, values = self._reports
        return Reports(ids[rows], labels[rows], values[rows])

    def drop(self, count: int) -> None:
        """Forget the first so many frames."""
        self._reports = self.reports_of(count, len(self._stamp_ns))
        self._offsets = self._offsets[count:] - self._offsets[count]
        self._stamp_ns, self.count = self._stamp_ns[count:], self.count - count


class Span(NamedTuple):
    """One step of the filter. Across a gap in the frames, steps have none."""

    start_ns: int
    end_ns: int
    first: int  # frame
    stop: int
    known_from: int  # the first frame at which the step is known to be over


def earliest_end(origin_ns: int, start_ns: int, longest_ns: int) -> int:
    """No block is complete without a frame as late as this.

    A run's first blocks are short, so that its first estimate comes early.
    """
    length_ns = min(max(start_ns - origin_ns, tuning.FIRST_STEP_NS), longest_ns)
    return start_ns + length_ns - length_ns // 100  # rounded stamps should not cost one more frame


def next_block(stamp_ns: Ints, first: int, start_ns: int, due_ns: int) -> Span | None:
    """The block from `start_ns` and frame `first` until `due_ns` or soon after, once complete."""
    full = max(int(stamp_ns.searchsorted(due_ns)), first + tuning.MIN_FRAMES - 1)
    last = min(full, max(int(stamp_ns.searchsorted(start_ns + tuning.MAX_STEP_NS)), first))
    if last >= len(stamp_ns):
        return None
    end_ns, stop = int(stamp_ns[last]), last + 1
    if end_ns - start_ns > 2 * tuning.MAX_STEP_NS:
        stop = last
        end_ns = int(stamp_ns[last - 1]) if last > first else start_ns
        if end_ns <= start_ns:
            end_ns = start_ns + tuning.COAST_STEP_NS
    return Span(start_ns, end_ns, first, stop, last)


def frame_period(stamp_ns: Ints, before_ns: int, period: float) -> float:
    """The spacing in seconds that decides where a phase slope through these frames aliases.

    A lone frame is spaced from the one before, unless that was more likely a loss than the rate.
    """
    if len(stamp_ns) == 1:
        gap = (int(stamp_ns[0]) - before_ns) * 1e-9
        return 1.2 * period if gap > 1.5 * period else gap if gap > 0.0 else period
    # Uneven spacing widens the unambiguous range, but one close pair proves little.
    steps = stamp_ns[1:] - stamp_ns[:-1]
    mean_ns: float = (stamp_ns.item(-1) - stamp_ns.item(0)) / len(steps)
    return max(int(steps[steps.argmin()]), 0.5 * mean_ns) * 1e-9


def mean_report(rows: Floats) -> tuple[float, float]:
    """One path's mean azimuth and elevation; NaN where no row has one."""
    means = []
    for reports in (rows[:, AZIMUTH_REPORT], rows[:, ELEVATION_REPORT]):
        known = reports[np.isfinite(reports)]
        means.append(circular_mean(known) if len(known) else math.nan)
    return means[0], means[1]
