"""Lines estimates up with a truth that may have another rate, rounding or target ids."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.messages.results import Decimator

_BLOCK_NS = NS_PER_S
_WAIT_NS = 30 * NS_PER_S  # how long either side waits for the other, which may have ended
_MAX_OFFSET_NS = 500_000  # between the stamps of a pair


class Pairing:
    """Gives blocks of truth, each with its frames' estimates under the truth's stamps and ids.

    A frame of the truth that has no estimate stays in, as a miss, unless the estimates were only
    thinned out, as a node's output is.
    """

    def __init__(self, *, match_by_doppler: bool = False) -> None:
        self._truth: list[Truth] = []
        self._estimates: list[Estimates] = []
        self._previous = np.zeros(0, np.int64)  # the last few stamps of the estimates given out
        self._now_ns = 0  # the start of the latest rows of either side
        self._match_by_doppler = match_by_doppler
        self.renamed_targets = False
        self.pairs = 0

    def add_truth(self, truth: Truth) -> None:
        """Take the next rows; not none."""
        self._now_ns = int(truth.stamp_ns[0])
        self._truth.append(truth)

    def add_estimates(self, estimates: Estimates) -> None:
        """Take the next rows; not none."""
        self._now_ns = int(estimates.stamp_ns[0])
        oldest_ns = self._now_ns - _WAIT_NS
        while not self._truth and self._estimates and self._estimates[0].stamp_ns[-1] < oldest_ns:
            del self._estimates[0]
        self._estimates.append(estimates)

    def blocks(self, *, final: bool = False) -> Iterator[tuple[Truth, Estimates]]:
        """The blocks that both sides have passed; with `final`, all that are left."""
        while self._truth:
            end_ns = int(self._truth[0].stamp_ns[0]) + _BLOCK_NS
            sides = (self._truth, self._estimates)
            passed = all(side and side[-1].stamp_ns[-1] > end_ns for side in sides)
            if not (final or passed or self._now_ns > end_ns + _WAIT_NS):
                return
            parts = bisect_left(self._truth, end_ns, key=lambda part: part.stamp_ns[0])
            truth = Truth.concatenate(self._truth[:parts])
            estimates = Estimates.concatenate(self._estimates or [Estimates.of([])])
            frames = truth.stamp_ns.searchsorted(end_ns)
            self._truth[:parts] = [truth[frames:]] if frames < len(truth) else []
            truth = truth[:frames]
            rows = estimates.stamp_ns.searchsorted(truth.stamp_ns[-1])
            self._estimates = [estimates[rows:]] if rows < len(estimates) else []
            # Rows beyond the block show the rate, and whether its last frames lie in a gap.
            beyond = estimates.stamp_ns.searchsorted(truth.stamp_ns[-1] + _MAX_OFFSET_NS, "right")
            truth, estimates = self._pair(truth, estimates[: beyond + 64], rows)
            if len(truth):
                yield truth, self._with_true_ids(estimates, truth)

    def _pair(self, truth: Truth, estimates: Estimates, used: int) -> tuple[Truth, Estimates]:
        stamps = np.union1d(self._previous, estimates.stamp_ns)
        self._previous = np.union1d(self._previous, estimates.stamp_ns[:used])[-8:]
        if not len(stamps):
            return truth, estimates
        step = _step(stamps)
        nearest = _nearest(stamps, truth.stamp_ns)
        offset = np.abs(nearest - truth.stamp_ns)
        paired = offset < min(_MAX_OFFSET_NS, step / 2, _step(truth.stamp_ns) / 2)
        scored = np.ones(len(truth), np.bool_)
        if step > 1.5 * _step(truth.stamp_ns):  # so gaps, too, count once for each of their steps
            one_a_step = Decimator(NS_PER_S / step).pick(truth.stamp_ns)
            scored = paired | (one_a_step & (offset > 0.75 * step))
        self.pairs += int(paired.sum())
        own, true = nearest[paired], truth.stamp_ns[paired]
        estimates = estimates[np.isin(estimates.stamp_ns, own)]
        estimates = replace(estimates, stamp_ns=true[own.searchsorted(estimates.stamp_ns)])
        return truth[scored], estimates

    def _with_true_ids(self, estimates: Estimates, truth: Truth) -> Estimates:
        """A front end numbers paths itself: each target then takes the track nearest in Doppler."""
        known = np.isin(estimates.target_id, [NO_TARGET, *np.unique(truth.target_id)])
        named = (known & (estimates.target_id != NO_TARGET)).any()
        if not truth.doppler.shape[1] or not (self._match_by_doppler or not (named or known.all())):
            return estimates
        frame = truth.stamp_ns.searchsorted(estimates.stamp_ns)
        misfit = np.abs(estimates.doppler[:, None] - truth.doppler[frame])
        usable = np.isfinite(misfit).all(axis=1)
        offers = []
        for track in np.unique(estimates.target_id[usable]):
            rows = np.flatnonzero(usable & (estimates.target_id == track))
            costs = np.median(misfit[rows], axis=0)
            offers.append((costs.min(), int(costs.argmin()), rows))
        ids = np.full(len(estimates), NO_TARGET)
        taken = np.zeros(truth.doppler.shape, np.bool_)
        for _, target, rows in sorted(offers, key=lambda offer: offer[0]):
            rows = rows[~taken[frame[rows], target]]
            taken[frame[rows], target] = True
            ids[rows] = truth.target_id[frame[rows], target]
        self.renamed_targets |= bool((ids != estimates.target_id)[usable].any())
        return replace(estimates, target_id=ids)


def _step(stamps: Ints) -> float:
    return float(np.median(np.diff(stamps))) if len(stamps) > 1 else 2.0 * _MAX_OFFSET_NS


def _nearest(stamps: Ints, wanted: Ints) -> Ints:
    after = stamps.searchsorted(wanted)
    left, right = stamps[np.maximum(after - 1, 0)], stamps[np.minimum(after, len(stamps) - 1)]
    return np.where(wanted - left <= right - wanted, left, right)
