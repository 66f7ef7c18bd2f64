"""Tells whether samples were measured when their stamps say, or evenly and stamped otherwise.

A host that reads a buffer stamps a whole burst at once, and a logger may round. A radio may also
truly measure in bursts, so uneven stamps alone prove nothing: the measurements must decide.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.core.records import Frames, ImuSamples, Series
from isac_imu_fusion.estimation.intake.path_table import relative_phases
from isac_imu_fusion.estimation.intake.screening import in_radians

BURST_STEP_NS = 30_000  # shorter than any packet or slot

_JUDGED_FRAMES = 1024
_UNEVEN = 0.03  # a step that is this far from the mean is short or long
_FEWEST_SHORT, _FEWEST_LONG, _MANY_LONG = 4, 2, 6
_COHERENT = 0.7  # the length of the mean of unit phasors
_BURST_STEP, _BURST_SHARE = 0.15, 0.3  # of the mean step, and of all steps


@dataclass(frozen=True, eq=False)
class Magnitudes(Series):
    """Those of a few subcarriers of channel estimates, which no clock phase or timing changes."""

    values: Floats  # [frame, subcarrier]


class Spacing(Enum):
    """How samples with uneven stamps were measured."""

    UNDECIDED = auto()
    AS_STAMPED = auto()
    EVENLY = auto()


def radio_spacing(frames: Frames, radio: RadioSettings) -> Spacing:
    """Compare each path's phase advance over the short steps with that over the long ones.

    If the stamps are true, the advances are as the steps. If the frames are even, they are equal.
    """
    first = max(int(np.diff(frames.stamp_ns).argmax()) - _JUDGED_FRAMES // 2, 0)
    frames = in_radians(frames[first : first + _JUDGED_FRAMES], radio)
    steps = np.diff(frames.stamp_ns).astype(np.float64)
    short, long = steps < (1.0 - _UNEVEN) * steps.mean(), steps > (1.0 + _UNEVEN) * steps.mean()
    verdicts: Counter[Spacing] = Counter()
    for advance in np.diff(relative_phases(frames), axis=0).T:
        quick, slow = short & np.isfinite(advance), long & np.isfinite(advance)
        if quick.sum() >= _FEWEST_SHORT and slow.any():
            # The lower median, as the advances are judged by a median too.
            ratio = np.sort(steps[slow])[(slow.sum() - 1) // 2] / max(steps[quick].mean(), 1.0)
            verdicts[_verdict(np.exp(1j * advance[quick]), np.exp(1j * advance[slow]), ratio)] += 1
    if verdicts[Spacing.AS_STAMPED]:
        return Spacing.AS_STAMPED
    if not verdicts[Spacing.EVENLY]:
        return Spacing.UNDECIDED
    # Over a few long steps, one path's phase may come round to the same advance by chance.
    sure = verdicts[Spacing.EVENLY] > 1 or long.sum() >= _MANY_LONG
    return Spacing.EVENLY if sure or steps[short].mean() < BURST_STEP_NS else Spacing.UNDECIDED


def _verdict(quick: Complexes, slow: Complexes, ratio: float) -> Spacing:
    mean = quick.mean()
    if abs(mean) < _COHERENT:
        return Spacing.UNDECIDED
    advance = abs(float(np.angle(mean)))
    scatter = math.sqrt(max(-2.0 * math.log(abs(mean)), 1e-6))
    error = scatter * math.sqrt(1.0 / len(quick) + 1.0 / len(slow))
    # The median leaves out the few steps in which a frame was lost.
    excess = abs(float(np.median(np.angle(slow * mean.conjugate()))))
    expected = advance * (ratio - 1.0)
    tolerance = min(0.25 * expected, 0.3 * advance)
    if excess > tolerance + 5.0 * error or abs(slow.mean()) < 0.6 * abs(mean):
        return Spacing.AS_STAMPED
    telling = min(advance, expected) > 7.0 * error
    equal = excess < 0.4 * tolerance + 2.0 * error
    return Spacing.EVENLY if telling and equal else Spacing.UNDECIDED


def channel_spacing(frames: Magnitudes) -> Spacing:
    """Compare how far the channel moves within a burst, between bursts, and over a whole one.

    If the stamps are true, nearly all of the change falls between bursts. If the frames are even,
    every step has the same share of it.
    """
    steps = np.diff(frames.stamp_ns)
    short, long = steps < _BURST_STEP * steps.mean(), steps > steps.mean()
    values = np.where(frames.values < 1e30, frames.values, 0.0).astype(np.float64)
    if short.mean() < _BURST_SHARE or long.sum() < _FEWEST_LONG or not values.any(axis=1).all():
        return Spacing.UNDECIDED
    values /= values.mean(axis=1, keepdims=True)  # removes gain steps
    values -= values.mean(axis=0)
    # What moves lies in the strongest components, which leave most of the noise out.
    moving = values @ np.linalg.eigh(values.T @ values)[1][:, -2:]
    lag = max(round(len(steps) / long.sum()), 2)
    change = (np.diff(moving, axis=0) ** 2).sum(axis=1)
    within, between = change[short].mean(), change[long].mean()
    whole = ((moving[lag:] - moving[:-lag]) ** 2).sum(axis=1).mean()
    if np.median(change[long]) > 3.0 * within:
        return Spacing.AS_STAMPED
    even = whole > 2.2 * within and between < min(1.5 * within, 0.5 * whole)
    # Where too little moves to tell, a grid does no harm, and it is ready when something does.
    unlikely = np.median(steps[short]) < BURST_STEP_NS
    return Spacing.EVENLY if even or unlikely else Spacing.UNDECIDED


def imu_spacing(samples: ImuSamples) -> Spacing:
    """An IMU samples evenly, so bursts are the host's unless the readings jump between them."""
    steps = np.diff(samples.stamp_ns)
    short, long = steps < _BURST_STEP * steps.mean(), steps > steps.mean()
    if short.mean() < _BURST_SHARE or long.sum() < _FEWEST_LONG:
        return Spacing.UNDECIDED
    readings: Floats = np.hstack((samples.gyro, samples.accel))
    halves = (samples.gyro_variance[:, 0] == -1.0) != (samples.accel_variance[:, 0] == -1.0)
    if not (np.abs(readings) < 1e9).all() or halves.any():
        return Spacing.UNDECIDED  # gyro and accelerometer may come in pairs of rows
    change = np.abs(np.diff(readings, axis=0)).sum(axis=1)
    continuous = 0.0 < change[long].mean() < 2.0 * change[short].mean()
    return Spacing.EVENLY if continuous else Spacing.AS_STAMPED
