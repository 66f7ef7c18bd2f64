"""Cut frames into the blocks that the filter updates with, by their stamps alone."""

# kernel constants

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints
from isac_imu_fusion.core.records import Frames, PathFlag, PathKind
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.monitors import LOS_ID
from isac_imu_fusion.estimation.geometric.summary import circular_mean

# Columns of a path's report in one frame. What is not stated is NaN.
TIME = 0  # s since the first frame
PHASE, PHASE_STD, AMPLITUDE = 1, 2, 3
AZIMUTH_REPORT, AZIMUTH_STD, ELEVATION_REPORT, ELEVATION_STD = 4, 5, 6, 7
DELAY, DELAY_STD = 8, 9
UNRESOLVED = 10


class Reports(NamedTuple):
    """Every path of some frames, in their order."""

    ids: Ints
    labels: Bytes  # PathKind
    rows: Floats


class Waiting(NamedTuple):
    """Frames as reports. Frame `k` owns the rows from `offsets[k]` to `offsets[k + 1]`."""

    stamp_ns: Ints
    offsets: Ints
    reports: Reports

    @classmethod
    def of(cls, frames: Frames, origin_ns: int, earlier: Waiting | None) -> Waiting:
        """The earlier frames and then these, with times from `origin_ns`."""
        columns = (
            ((frames.stamp_ns - origin_ns) * 1e-9).repeat(frames.path_count),
            *(frames.phase, frames.phase_std, frames.amplitude),
            *(frames.aod, frames.aod_std, frames.elevation, frames.elevation_std),
            *(frames.delay, frames.delay_std),
            frames.flags & np.uint8(PathFlag.UNRESOLVED),
        )
        ids = np.where(frames.kind == PathKind.LOS.value, LOS_ID, frames.path_id)
        rows = np.array(columns, np.float64).T
        if earlier is None or not len(earlier.stamp_ns):
            return cls(frames.stamp_ns, frames.offsets, Reports(ids, frames.kind, rows.copy()))
        before = earlier.reports
        return cls(
            np.concatenate((earlier.stamp_ns, frames.stamp_ns)),
            np.concatenate((earlier.offsets[:-1], frames.offsets + len(before.ids))),
            Reports(
                np.concatenate((before.ids, ids)),
                np.concatenate((before.labels, frames.kind)),
                np.ascontiguousarray(np.concatenate((before.rows, rows))),
            ),
        )

    def reports_of(self, first: int, stop: int) -> Reports:
        """The reports of a run of the frames."""
        rows, (ids, labels, values) = slice(self.offsets[first], self.offsets[stop]), self.reports
        return Reports(ids[rows], labels[rows], values[rows])

    def after(self, count: int) -> Waiting:
        """All but the first so many frames."""
        if not count:
            return self
        reports = self.reports_of(count, len(self.stamp_ns))
        return Waiting(self.stamp_ns[count:], self.offsets[count:] - self.offsets[count], reports)


class Span(NamedTuple):
    """One step of the filter. Across a gap in the frames, steps have none."""

    start_ns: int
    end_ns: int
    first: int  # frame
    stop: int
    known_from: int  # the first frame at which the step is known to be over


def cut_blocks(stamp_ns: Ints, origin_ns: int, start_ns: int, longest_ns: int) -> list[Span]:
    """The complete blocks among frames from `start_ns` on, in a run that began at `origin_ns`.

    A run's first blocks are short, so that its first estimate comes early.
    """
    blocks: list[Span] = []
    first, count = 0, len(stamp_ns)
    while first < count:
        length_ns = min(max(start_ns - origin_ns, tuning.FIRST_STEP_NS), longest_ns)
        length_ns -= length_ns // 100  # rounded stamps should not cost a block one more frame
        full = max(int(stamp_ns.searchsorted(start_ns + length_ns)), first + tuning.MIN_FRAMES - 1)
        last = min(full, max(int(stamp_ns.searchsorted(start_ns + tuning.MAX_STEP_NS)), first))
        if last >= count:
            break
        end_ns, stop = int(stamp_ns[last]), last + 1
        if end_ns - start_ns > 2 * tuning.MAX_STEP_NS:
            stop = last
            end_ns = int(stamp_ns[last - 1]) if last > first else start_ns
            if end_ns <= start_ns:
                end_ns = start_ns + tuning.COAST_STEP_NS
        blocks.append(Span(start_ns, end_ns, first, stop, last))
        start_ns, first = end_ns, stop
    return blocks


def frame_period(stamp_ns: Ints, before_ns: int, period: float) -> float:
    """The spacing in seconds that decides where a phase slope through these frames aliases.

    A lone frame is spaced from the one before, unless that was more likely a loss than the rate.
    """
    if len(stamp_ns) == 1:
        gap = (int(stamp_ns[0]) - before_ns) * 1e-9
        return 1.2 * period if gap > 1.5 * period else gap if gap > 0.0 else period
    # Uneven spacing widens the unambiguous range, but one close pair proves little.
    mean_ns = int(stamp_ns[-1] - stamp_ns[0]) / (len(stamp_ns) - 1)
    return max(int((stamp_ns[1:] - stamp_ns[:-1]).min()), 0.5 * mean_ns) * 1e-9


def mean_report(rows: Floats) -> tuple[float, float]:
    """One path's mean azimuth and elevation; NaN where no row has one."""
    means = []
    for reports in (rows[:, AZIMUTH_REPORT], rows[:, ELEVATION_REPORT]):
        known = reports[np.isfinite(reports)]
        means.append(circular_mean(known) if len(known) else math.nan)
    return means[0], means[1]
