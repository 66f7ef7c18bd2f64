"""Cuts one sensor's samples into segments of rising stamps, at the jumps of its clock."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Ints
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)

Batch = TypeVar("Batch", Frames, ImuSamples, MagneticSamples, GnssVelocities, BodyVelocities)

JUMP_BACK_NS = 400_000_000  # a sample that is less far behind is merely late
JUMP_AHEAD_NS = 5_000_000_000  # a shorter silence is merely a gap
_ORDINARY_STEP_NS = 50_000_000  # a longer step is believed only once more samples follow it
_LIMIT_NS = 2**62  # beyond it, differences of stamps would overflow
_ONE_BY_ONE = 256  # the longest batch that is gone through sample by sample

# What it takes to believe a step. The span is longer than one message of frames, so that a single
# wild header stamp is no jump.
PROOF_SAMPLES = 3
_PROOF_SPAN_NS = 20_000_000
_PROOF_MAX_SAMPLES = 4096


@dataclass(slots=True)
class Piece(Generic[Batch]):
    """Consecutive samples of one segment."""

    samples: Batch
    starts_segment: bool


class Timeline(Generic[Batch]):
    """Drops and counts repeated, late and wild samples. Batching does not change the outcome."""

    def __init__(self, name: str, counts: Counter[str], *, proof: int = PROOF_SAMPLES) -> None:
        """It takes `proof` samples to believe a long step. Slow sensors cannot wait for many."""
        self._name, self._counts, self._proof = name, counts, proof
        self.dropped_in_a_row = 0
        self._latest: int | None = None
        self._first = -_LIMIT_NS  # of the current segment
        self._step = 0
        self._held: Batch | None = None
        self._restarted = False

    @property
    def held_ns(self) -> int:
        """The latest stamp that is not yet believed; far in the past if there is none."""
        return -_LIMIT_NS if self._held is None else int(self._held.stamp_ns[-1])

    def expect_restart(self) -> None:
        """The sender has restarted: if a gap comes next, it is a jump however short it is."""
        self._restarted = True

    def push(self, batch: Batch) -> list[Piece[Batch]]:
        """The samples that are now accepted. Some may be held until later ones bear them out."""
        if self._held is None and self._latest is not None and abs(self._latest) < _LIMIT_NS:
            stamps = batch.stamp_ns
            first, steps = stamps.item(0) - self._latest, stamps[1:] - stamps[:-1]
            if 0 < first <= _ORDINARY_STEP_NS and _are_ordinary(steps):
                self._latest, self._step = stamps.item(-1), steps.item(-1) if len(steps) else first
                self._restarted, self.dropped_in_a_row = False, 0
                return [Piece(batch, False)]
        if len(batch) > _ONE_BY_ONE:  # most of it is likely to be clean
            cut = len(batch) // 2
            return self.push(batch[:cut]) + self.push(batch[cut:])
        if self._held is not None:
            batch, self._held = type(batch).concatenate([self._held, batch]), None
        return self._sort_out(batch)

    def flush(self) -> list[Piece[Batch]]:
        """Decide on the held samples, since no more will come."""
        held, self._held = self._held, None
        if held is None:
            return []
        jumps = self._jumps_to(int(held.stamp_ns[0]))
        if jumps and self._latest is not None and len(held) < self._proof:
            self._counts[f"{self._name}_wild_stamps"] += len(held)
            return []
        self._latest = int(held.stamp_ns[-1])
        return [Piece(held, jumps)]

    def _jumps_to(self, stamp: int) -> bool:
        if self._latest is None or self._restarted:
            return True
        return not 0 < stamp - self._latest <= JUMP_AHEAD_NS

    def _is_late(self, stamp: int, step: int) -> bool:
        """A return to the segment's first stamp is a loop, even a short one."""
        looped = stamp == self._first and step < -_ORDINARY_STEP_NS
        return -JUMP_BACK_NS <= step <= 0 and not looped

    def _sort_out(self, batch: Batch) -> list[Piece[Batch]]:
        stamps: list[int] = batch.stamp_ns.tolist()
        segments: list[list[int]] = [[]]  # the first continues the current segment
        doubted: list[int] = []
        dropped: Counter[str] = Counter()
        for index, stamp in enumerate(stamps):
            step = JUMP_AHEAD_NS + 1 if self._latest is None else stamp - self._latest
            onward = stamp - stamps[doubted[-1]] if doubted else JUMP_AHEAD_NS + 1
            if abs(stamp) >= _LIMIT_NS:
                dropped["wild_stamps"] += 1
            elif 0 < step <= min(max(_ORDINARY_STEP_NS, 3 * self._step), JUMP_AHEAD_NS) and not (
                0 < onward <= _ORDINARY_STEP_NS
            ):
                dropped["wild_stamps"] += len(doubted)
                doubted = []
                segments[-1].append(index)
                self._latest, self._step, self._restarted = stamp, step, False
            elif self._is_late(stamp, step) and not 0 < onward <= _ORDINARY_STEP_NS:
                dropped["late" if step else "repeated"] += 1
            elif -_ORDINARY_STEP_NS <= onward <= 0:
                dropped["late" if onward else "repeated"] += 1
            else:
                if not 0 < onward <= JUMP_AHEAD_NS:
                    dropped["wild_stamps"] += len(doubted)
                    doubted, onward = [], 0
                doubted.append(index)
                if self._proven(len(doubted), stamp - stamps[doubted[0]]):
                    if self._jumps_to(stamps[doubted[0]]):
                        segments.append([])
                        self._first = stamps[doubted[0]]
                    segments[-1] += doubted
                    doubted = []
                    self._latest, self._step, self._restarted = stamp, onward, False

        self._counts.update({f"{self._name}_{cause}": n for cause, n in dropped.items() if n})
        self.dropped_in_a_row = (
            0 if any(segments) else self.dropped_in_a_row + sum(dropped.values())
        )
        if doubted:
            self._held = batch[_mask(batch.stamp_ns, doubted)]
        return [
            Piece(batch[_mask(batch.stamp_ns, rows)], number > 0)
            for number, rows in enumerate(segments)
            if rows
        ]

    def _proven(self, samples: int, span_ns: int) -> bool:
        if self._proof == 1 or samples >= _PROOF_MAX_SAMPLES:
            return True
        return samples >= self._proof and (self._latest is None or span_ns >= _PROOF_SPAN_NS)


def _are_ordinary(steps: Ints) -> bool:
    """`argmin` takes a fraction of the time that `min` does on a short array."""
    return not len(steps) or (
        steps.item(steps.argmin()) > 0 and steps.item(steps.argmax()) <= _ORDINARY_STEP_NS
    )


def _mask(stamps: Ints, rows: list[int]) -> Bools:
    mask = np.zeros(len(stamps), np.bool_)
    mask[rows] = True
    return mask
