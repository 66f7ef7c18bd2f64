"""Puts evenly measured samples whose stamps are bunched or rounded back on their grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.estimation.intake.checks import SENSOR_NAMES, Findings
from isac_imu_fusion.estimation.intake.grid import Grid
from isac_imu_fusion.estimation.intake.spacing import BURST_STEP_NS, Magnitudes, Spacing

Batch = TypeVar(
    "Batch", Frames, ImuSamples, Magnitudes, MagneticSamples, GnssVelocities, BodyVelocities
)

# Samples are judged in blocks, which end at the same sample however they were batched.
_BLOCK_NS, _BLOCK_FEWEST, _BLOCK_MOST = 250_000_000, 32, 4096
_OPENING = 3  # samples, after which sound stamps flow without delay
_SUSPECT_STEP_NS = 100_000  # a faster radio or IMU is rare
_REGULAR = 0.05  # the range of the steps over their mean
_SAME_RATE = 0.02
_MOST_TRUST = 8  # blocks; in one, a true burst's phases may wrap so as to look even


class Regridder(Generic[Batch]):
    """Sound stamps pass at once and unchanged. Batching does not change the outcome."""

    def __init__(self, name: str, counts: Counter[str], judge: Callable[[Batch], Spacing]) -> None:
        self._seen = ""  # the stamps that were last put on a grid, in words
        self._bunched_blocks = 0  # of which the measurements could not tell the truth
        self.late_starts: list[int] = []  # bunched stamps passed unchanged before each of these
        self._count_name, self._counts = f"{name}_regridded", counts
        self._judge: Callable[[Batch], Spacing] = judge
        self._block: list[Batch] = []
        self._size = self._first_ns = self._trust = 0
        self._holding = True  # the first block, unless its opening is sound
        self._grid: Grid | None = None
        self._waiting: list[Batch] = []  # for the end of their burst

    def push(self, batch: Batch) -> list[Batch]:
        """The samples that can go on."""
        passed: list[Batch] = []
        whole, untouched = batch, not self._holding
        while True:
            untouched &= self._grid is None
            cut, complete = self._next_cut(batch.stamp_ns)
            part = batch if cut == len(batch.stamp_ns) else batch[:cut]
            self._block.append(part)
            self._size += cut
            if not self._holding:
                passed += self._restamp(part)
            elif self._size == _OPENING and _opens_soundly(self._stamps()):
                self._holding = False
                passed += self._block
            if complete:
                passed += self._end_block()
            if part is batch:
                return [whole] if untouched else passed
            batch = batch[cut:]

    def flush(self) -> list[Batch]:
        """The samples that are still held, since no more will follow them."""
        return (self._end_block() if self._holding and self._size else []) + self._release()

    def findings(self, sensor: str) -> Findings:
        """What has been done, or could not be. `sensor` is `radio` or `imu`."""
        stamps = f"the {SENSOR_NAMES[sensor]}'s stamps"
        remedy = "have the driver stamp each with its time of measurement, to the microsecond"
        if self._seen:
            done = "they are put back on that grid, which cannot place lost samples exactly"
            return {f"{sensor}_regridded": f"{stamps} {self._seen}: {done}; {remedy}"}
        if self._bunched_blocks > 1 and not self._trust:
            return {
                f"{sensor}_bunched": f"{stamps} are bunched in bursts, and no grid could be found "
                f"for them: unless the samples were measured so, {remedy}"
            }
        return {}

    def _next_cut(self, stamps: Ints) -> tuple[int, bool]:
        """How many of these samples to take next, and whether they complete the block."""
        if self._size == 0:
            self._first_ns = int(stamps[0])
        if self._holding and self._size < _OPENING:
            return min(len(stamps), _OPENING - self._size), False
        room, skip = _BLOCK_MOST - self._size, max(_BLOCK_FEWEST - 1 - self._size, 0)
        earliest, latest = stamps.item(stamps.argmin()), stamps.item(stamps.argmax())
        if (
            len(stamps) < room
            and max(latest - self._first_ns, self._first_ns - earliest) < _BLOCK_NS
        ):
            return len(stamps), False
        beyond = np.flatnonzero(np.abs(stamps[skip:room] - self._first_ns) >= _BLOCK_NS)
        if len(beyond):
            return skip + int(beyond[0]) + 1, True
        return min(len(stamps), room), len(stamps) >= room

    def _stamps(self) -> Ints:
        return np.concatenate([part.stamp_ns for part in self._block])

    def _end_block(self) -> list[Batch]:
        stamps, block, held = self._stamps(), self._block, self._holding
        self._block, self._size, self._holding = [], 0, False
        steps = np.diff(stamps)
        passed: list[Batch] = []
        if len(steps) > _OPENING and steps.max() > 10 * BURST_STEP_NS:
            bunched = np.count_nonzero((steps >= 0) & (steps < BURST_STEP_NS)) > 0.45 * len(steps)
            self._bunched_blocks += int(bunched)
        if len(steps) > _OPENING and steps.min() >= 0 and 0 < steps.max() <= _BLOCK_NS:
            if np.ptp(steps) > _REGULAR * steps.mean():
                passed = self._follow(self._judge(type(block[0]).concatenate(block)), stamps, held)
            elif self._grid and abs(steps.mean() / self._grid.period - 1.0) > _SAME_RATE:
                passed, self._grid = self._release(), None
        return passed + (self._restamp(type(block[0]).concatenate(block)) if held else [])

    def _follow(self, spacing: Spacing, stamps: Ints, held: bool) -> list[Batch]:
        """Take up or leave a grid, and give the samples that were waiting for the old one."""
        old = grid = self._grid
        if spacing is Spacing.AS_STAMPED:
            self._trust = min(self._trust + 1, _MOST_TRUST)
            grid = grid if self._trust == 1 else None  # one block does not overturn a grid
        elif spacing is Spacing.EVENLY and self._trust:
            self._trust -= 1
        elif spacing is Spacing.EVENLY and (new := Grid.fitted(stamps, from_start=held)):
            if old is None or abs(new.period / old.period - 1.0) > _SAME_RATE:
                grid = new
            self._seen = _described(stamps, new)
            if old is None and not held and new.burst > 1.5:
                self.late_starts = [*self.late_starts[-8:], int(stamps[-1]) + 1]
        passed = [] if grid is old else self._release()
        self._grid = grid
        return passed

    def _restamp(self, batch: Batch) -> list[Batch]:
        if self._grid is None:
            return [batch]
        self._waiting.append(batch)
        return self._stamped(self._grid.place(batch.stamp_ns))

    def _release(self) -> list[Batch]:
        return [] if self._grid is None else self._stamped(self._grid.flush())

    def _stamped(self, stamps: Ints) -> list[Batch]:
        if not len(stamps):
            return []
        waiting = type(self._waiting[0]).concatenate(self._waiting)
        self._waiting = [waiting[len(stamps) :]]
        self._counts[self._count_name] += len(stamps)
        return [replace(waiting[: len(stamps)], stamp_ns=stamps)]


def _opens_soundly(stamps: Ints) -> bool:
    first, second, third = stamps.tolist()
    shorter, longer = sorted((second - first, third - second))
    return bool(shorter < 0 or (shorter > _SUSPECT_STEP_NS and longer < 4 * shorter))


def _described(stamps: Ints, grid: Grid) -> str:
    steps = np.diff(stamps)
    rate = f"though they seem to have been measured evenly at {1e9 / grid.period:.4g} Hz"
    for digits in range(1, 6):
        resolution_ns = 10 ** (9 - digits)
        if resolution_ns > 0.1 * grid.period and not (steps % resolution_ns).any():
            return f"are rounded to {resolution_ns / 1e6:g} ms, {rate}"
    if grid.burst > 1.5:
        return f"are bunched in bursts of {grid.burst:.0f}, as by a host's buffer, {rate}"
    return f"are {steps.min() / 1e6:.3g} to {steps.max() / 1e6:.3g} ms apart, {rate}"
