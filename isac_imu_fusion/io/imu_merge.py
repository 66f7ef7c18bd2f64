"""Whole IMU samples from a gyro and an accelerometer that were logged apart.

The faster sensor keeps its stamps and readings, and the other is interpolated linearly to them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.io.read_log import ReadLog

_JUMP_NS = 400_000_000  # a longer step back begins another pass, as of a looped bag
_LONGEST_BRIDGE = 5.0  # usual steps; across a longer gap, nothing is made up
_CLEARLY_FASTER = 1.5

_Pass = tuple[int, ImuSamples]


def merged(
    gyro: Iterable[ImuSamples], accel: Iterable[ImuSamples], source: str, log: ReadLog
) -> Iterator[ImuSamples]:
    """Each stream gives only the readings that it is named for. `source` is for messages."""
    streams, steps = {}, {}
    for sensor, batches in (("gyro", gyro), ("accel", accel)):
        passes = _passes(batches, sensor, source, log)
        first = next(passes, None)
        streams[sensor] = chain([first], passes) if first else passes
        steps[sensor] = _usual_step(first[1].stamp_ns) if first else np.inf
    lead, other = "gyro", "accel"
    if steps["gyro"] > _CLEARLY_FASTER * steps["accel"]:
        lead, other = other, lead
    # A reading that is spread over several samples must not count several times.
    spread = max(1.0, steps[other] / steps[lead]) if np.isfinite(steps[other]) else 1.0
    follower = _Follower(streams[other], other)
    for number, samples in streams[lead]:
        values, variance = follower.at(number, samples.stamp_ns)
        filled: dict[str, Any] = {other: values, f"{other}_variance": variance * spread}
        yield replace(samples, **filled)
    if np.isfinite(steps[other]) and not follower.overlapped:
        raise InputError(
            f"{source}: the gyro's and the accelerometer's times do not overlap; "
            "they need the same epoch and unit"
        )


class _Follower:
    """The slower sensor, read as far as the other needs it."""

    def __init__(self, passes: Iterator[_Pass], sensor: str) -> None:
        self._passes, self._sensor = passes, sensor
        self._next = next(passes, None)
        self._number = 0
        self._held = ImuSamples.of([], [], [])
        self.overlapped = False

    def at(self, number: int, stamp_ns: Ints) -> tuple[Floats, Floats]:
        """Its readings and their variances at some times of one pass; NaN where it has none."""
        held = self._read(number, int(stamp_ns.min()), int(stamp_ns.max()))
        if len(held) < 2:
            return np.full((len(stamp_ns), 3), np.nan), np.zeros((len(stamp_ns), 3))
        own, step = held.stamp_ns, _usual_step(held.stamp_ns)
        after = np.clip(own.searchsorted(stamp_ns), 1, len(own) - 1)
        since, until = stamp_ns - own[after - 1], own[after] - stamp_ns
        nearest = after - (since < until)
        between = (since > 0) & (until > 0) & (since + until <= _LONGEST_BRIDGE * step)
        share = (since / np.maximum(since + until, 1))[:, None]
        readings = getattr(held, self._sensor)
        with np.errstate(invalid="ignore", over="ignore"):
            line = (1.0 - share) * readings[after - 1] + share * readings[after]
        values = np.where(between[:, None], line, readings[nearest])
        known = between | (np.abs(own[nearest] - stamp_ns) <= step)
        values[~known] = np.nan
        self.overlapped |= bool(known.any())
        return values, getattr(held, f"{self._sensor}_variance")[nearest]

    def _read(self, number: int, first_ns: int, last_ns: int) -> ImuSamples:
        held = self._held if number == self._number else self._held[:0]
        while self._next and self._next[0] <= number:
            if self._next[0] == number:
                if len(held) > 1 and held.stamp_ns[-1] >= last_ns:
                    break
                held = ImuSamples.concatenate([held, self._next[1]])
                held = held[np.argsort(held.stamp_ns, kind="stable")]
                held = held[max(0, int(held.stamp_ns.searchsorted(first_ns - _JUMP_NS)) - 2) :]
            self._next = next(self._passes, None)
        self._held, self._number = held, number
        return held


def _passes(
    batches: Iterable[ImuSamples], sensor: str, source: str, log: ReadLog
) -> Iterator[_Pass]:
    """The samples that hold this sensor's reading, cut and numbered at each jump back in time."""
    number, previous_ns = 0, None
    for samples in batches:
        samples = samples[getattr(samples, f"{sensor}_variance")[:, 0] != -1.0]
        steps = np.diff(samples.stamp_ns)
        leap = np.sign(steps) * (np.abs(steps) > _JUMP_NS)
        # A lone stamp would put the two sensors' passes out of step.
        if (stray := np.flatnonzero(leap[:-1] * leap[1:] < 0) + 1).size:
            text = f"{source}: a stamp is far from both its neighbours; such rows were left out"
            log.fault("rows_stray", text, len(stray))
            samples = samples[np.delete(np.arange(len(samples)), stray)]
        backs = (np.flatnonzero(np.diff(samples.stamp_ns) < -_JUMP_NS) + 1).tolist()
        for start, stop in pairwise([0, *backs, len(samples)] if len(samples) else []):
            part = samples[start:stop]
            number += previous_ns is not None and int(part.stamp_ns[0]) < previous_ns - _JUMP_NS
            previous_ns = int(part.stamp_ns[-1])
            yield number, part


def _usual_step(stamp_ns: Ints) -> float:
    steps = np.diff(stamp_ns)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else float(_JUMP_NS)
