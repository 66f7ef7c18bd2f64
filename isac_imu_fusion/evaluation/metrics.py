"""Errors against ground truth, gathered in bounded memory and pooled over scenes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.scene_estimate import Calibration
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.evaluation.map_errors import (
    calibration_errors,
    map_errors,
    matching_rows,
    picked,
)

SETTLING_NS = NS_PER_S // 10  # left out of the RMS, which the first few frames would dominate
STRETCH_NS = 10 * NS_PER_S
MAP_SETTLING = 3.0  # s; ranges come from parallax, which takes time

# Medians come from histograms with 200 bins a decade, and are right to about 1% of their value.
_LOWEST, _DECADES, _BINS_PER_DECADE = -9, 15, 200
_BINS = _DECADES * _BINS_PER_DECADE + 1  # the last holds the infinite errors
_RESAMPLES = 1000

# The histograms: relative Doppler error, m/s, rad, relative error at the bound, m, m/s and m.
_ROWS = _DOPPLER, _SPEED, _HEADING, _BOUND, _POSITION, _VELOCITY, _RX_RANGE = range(7)
# Sizes of a unit normal error, each as likely as the others.
_NORMAL_ERRORS = np.array([NormalDist().inv_cdf(0.5 + (step + 0.5) / 128) for step in range(64)])


@dataclass
class Score:
    """One estimator's errors in one scene. A Doppler sample is one target in one frame."""

    histogram: Ints = field(default_factory=lambda: np.zeros((len(_ROWS), _BINS), np.int64))
    estimated: int = 0
    covered: int = 0
    settled: int = 0
    squared_error: float = 0.0  # Hz^2, summed over the settled samples
    squared_bound: float = 0.0
    squared_ratio: float = 0.0  # of each error to its frame's bound
    worst_stretch: float = 0.0
    range_covered: int = 0
    calibration: list[float] = field(default_factory=list)  # see `calibration_errors`
    wrong: int = 0  # estimates beyond 4 standard deviations
    false_targets: float = 0.0  # Dopplers of paths that have never been targets, for each frame
    warned: bool = False


@dataclass(frozen=True)
class Summary:
    """Errors over all frames of some scenes, start-up included. A missing estimate is infinite."""

    scenes: int
    doppler_error: float  # median of |error| / |true Doppler|
    doppler_error_low: float  # its 95% interval from resampling the scenes; NaN for one scene
    doppler_error_high: float
    coverage: float  # share with the truth inside 1.96 standard deviations
    availability: float  # share with an estimate
    doppler_rms: float  # Hz, of the estimates after the first 0.1 s
    bound_ratio: float  # `doppler_rms` over the RMS of the lower bound; NaN without one
    frame_bound_ratio: float  # the RMS of each error over its own bound: all scenes weigh the same
    worst_stretch: float  # the highest `doppler_error` of any 10 s
    speed_error: float  # m/s, median
    speed_error_low: float
    speed_error_high: float
    heading_error: float  # rad, median
    heading_error_low: float
    heading_error_high: float
    bound_error: float = math.nan  # the `doppler_error` of an estimator that meets the lower bound
    # Horizontal medians, after the first 3 s or three quarters of a shorter run.
    target_position_error: float = math.nan  # m
    target_velocity_error: float = math.nan  # m/s
    rx_range_error: float = math.nan  # m
    range_coverage: float = math.nan  # share with the target's range inside 1.96 deviations
    # Medians over the scenes, each at its end.
    boresight_error: float = math.nan  # rad
    lever_arm_error: float = math.nan  # m
    time_offset_error: float = math.nan  # s
    worst_time_offset_error: float = math.nan  # s, the largest of any scene


class Scorer:
    """Compares a run's estimates with its truth as both arrive, each in order of time."""

    def __init__(
        self, bound: Floats | None = None, duration: float = math.inf, acquisition: float = 0.0
    ) -> None:
        """`bound` is a least standard deviation in Hz for each frame of a one-target run.

        A target's Doppler is scored from `acquisition` seconds after it has appeared.
        """
        self._acquisition_ns = to_ns(acquisition)
        self._appeared_ns: dict[int, int] = {}  # by target
        self._false_rows = 0
        self._score = Score()
        self._bound = bound
        self._truth: list[Truth] = []
        self._estimates = [Estimates.of([])]
        self._map_settling_ns = to_ns(min(MAP_SETTLING, 0.75 * duration))
        self._first_ns = 0
        self._last: Truth | None = None
        self._frames_scored = 0

    def add(self, truth: Truth | None = None, estimates: Estimates | None = None) -> None:
        """Take more of either. Truth must come no later than the estimates of its frames."""
        if truth is not None and len(truth):
            self._truth.append(truth)
            self._last = truth[-1:]
        if estimates is not None and len(estimates):
            self._estimates.append(estimates)
            while self._truth and estimates.stamp_ns[-1] >= self._stretch_end():
                self._score_stretch()

    def finish(self, calibration: Calibration | None = None) -> Score:
        """The score, with the frames that got no estimate counted as infinite errors."""
        while self._truth:
            self._score_stretch()
        self._score.false_targets = self._false_rows / max(self._frames_scored, 1)
        if calibration is not None and self._last is not None:
            self._score.calibration = calibration_errors(calibration, self._last)
        return self._score

    def _stretch_end(self) -> int:
        return int(self._truth[0].stamp_ns[0]) + STRETCH_NS

    def _score_stretch(self) -> None:
        truth, estimates = Truth.concatenate(self._truth), Estimates.concatenate(self._estimates)
        frames, rows = (
            part.stamp_ns.searchsorted(self._stretch_end()) for part in (truth, estimates)
        )
        self._truth = [truth[frames:]] if frames < len(truth) else []
        self._estimates = [estimates[rows:]]
        truth = truth[:frames]
        if not self._frames_scored:
            self._first_ns = int(truth.stamp_ns[0])
        doppler, std, speed, heading = align(estimates[:rows], truth)
        self._score_map(estimates[:rows], truth)

        score, scored = self._score, self._acquired(truth)
        error = np.where(scored, np.abs(doppler - truth.doppler), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = (error / np.abs(truth.doppler))[scored]
        errors = (relative, np.abs(speed - truth.speed), np.abs(wrap(heading - truth.heading)))
        histogram = np.array([_histogram(values) for values in errors])
        score.histogram[[_DOPPLER, _SPEED, _HEADING]] += histogram
        # A short last stretch says little; a short run is its own worst.
        if not self._frames_scored or 2 * np.ptp(truth.stamp_ns) > STRETCH_NS:
            score.worst_stretch = max(score.worst_stretch, float(_median(histogram[_DOPPLER])))
        score.estimated += int(np.isfinite(error).sum())
        score.covered += int((error <= 1.96 * std).sum())
        score.wrong += int((error > 4.0 * std).sum())
        claimed = estimates.target_id[:rows][np.isfinite(estimates.doppler[:rows])]
        self._false_rows += int(np.isin(claimed, list(self._appeared_ns), invert=True).sum())
        settled = np.isfinite(error) & (truth.stamp_ns >= self._first_ns + SETTLING_NS)[:, None]
        score.settled += int(settled.sum())
        score.squared_error += float(np.square(error[settled]).sum())
        if self._bound is not None:
            bound = self._bound[self._frames_scored :][:frames]
            with np.errstate(divide="ignore", invalid="ignore"):
                least = bound * np.resize(_NORMAL_ERRORS, frames) / np.abs(truth.doppler[:, 0])
            score.histogram[_BOUND] += _histogram(least)
            bound = bound[settled[:, 0]]
            score.squared_bound += float(np.square(bound).sum())
            score.squared_ratio += float(np.square(error[settled] / bound).sum())
        self._frames_scored += len(truth)

    def _acquired(self, truth: Truth) -> Bools:
        """[frame, target]: whether the target has been there for long enough to be scored."""
        ids, first, index = np.unique(truth.target_id, return_index=True, return_inverse=True)
        stamps = np.broadcast_to(truth.stamp_ns[:, None], truth.target_id.shape)
        firsts = zip(ids.tolist(), stamps.flat[first].tolist(), strict=True)
        appeared = np.array([self._appeared_ns.setdefault(*pair) for pair in firsts], np.int64)
        return np.asarray(stamps - appeared[index].reshape(stamps.shape) >= self._acquisition_ns)

    def _score_map(self, estimates: Estimates, truth: Truth) -> None:
        first = truth.stamp_ns.searchsorted(self._first_ns + self._map_settling_ns)
        *errors, covered = map_errors(estimates, truth[first:])
        for row, values in zip((_POSITION, _VELOCITY, _RX_RANGE), errors, strict=True):
            self._score.histogram[row] += _histogram(values)
        self._score.range_covered += int(covered.sum())


def align(estimates: Estimates, truth: Truth) -> tuple[Floats, Floats, Floats, Floats]:
    """Doppler and its std as [frame, target], speed and heading as [frame]; NaN where missing."""
    of_frame, of_target = matching_rows(estimates, truth)
    return (
        picked(estimates.doppler, of_target),
        picked(estimates.doppler_std, of_target),
        picked(estimates.speed, of_frame),
        picked(estimates.heading, of_frame),
    )


def score(estimates: Estimates, truth: Truth) -> Score:
    """The score of a whole run that is at hand."""
    if not len(truth):
        raise InputError("there is no ground truth to compare with")
    if any((np.diff(part.stamp_ns) < 0).any() for part in (estimates, truth)):
        raise InputError("the estimates and the truth must each be in order of time")
    if len(estimates) and not np.isin(estimates.stamp_ns, truth.stamp_ns).any():
        raise InputError("the estimates and the truth have no time in common")
    scorer = Scorer(duration=float(np.ptp(truth.stamp_ns)) / NS_PER_S)
    scorer.add(truth, estimates)
    return scorer.finish()


def summarise(scores: Sequence[Score]) -> Summary:
    """Pool one or more scenes."""
    histograms = np.array([item.histogram for item in scores], np.float64)
    medians = _median(histograms.sum(axis=0)).tolist()
    low, high = (bound.tolist() for bound in _interval(histograms))
    samples = histograms[:, _DOPPLER].sum()
    calibrations = [item.calibration for item in scores if item.calibration] or [[math.nan] * 3]
    boresight, lever_arm, time_offset = np.median(calibrations, axis=0).tolist()
    squared_error = sum(item.squared_error for item in scores)
    return Summary(
        scenes=len(scores),
        doppler_error=medians[_DOPPLER],
        doppler_error_low=low[_DOPPLER],
        doppler_error_high=high[_DOPPLER],
        coverage=_ratio(sum(item.covered for item in scores), samples),
        availability=_ratio(sum(item.estimated for item in scores), samples),
        doppler_rms=math.sqrt(_ratio(squared_error, sum(item.settled for item in scores))),
        bound_ratio=math.sqrt(_ratio(squared_error, sum(item.squared_bound for item in scores))),
        frame_bound_ratio=math.sqrt(
            _ratio(
                sum(item.squared_ratio for item in scores),
                sum(item.settled for item in scores if item.squared_bound),
            )
        ),
        worst_stretch=max(item.worst_stretch for item in scores),
        speed_error=medians[_SPEED],
        speed_error_low=low[_SPEED],
        speed_error_high=high[_SPEED],
        heading_error=medians[_HEADING],
        heading_error_low=low[_HEADING],
        heading_error_high=high[_HEADING],
        bound_error=medians[_BOUND],
        target_position_error=medians[_POSITION],
        target_velocity_error=medians[_VELOCITY],
        rx_range_error=medians[_RX_RANGE],
        range_coverage=_ratio(
            sum(item.range_covered for item in scores), histograms[:, _POSITION].sum()
        ),
        boresight_error=boresight,
        lever_arm_error=lever_arm,
        time_offset_error=time_offset,
        worst_time_offset_error=max(errors[2] for errors in calibrations),
    )


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def _histogram(errors: Floats) -> Ints:
    position = (np.log10(np.maximum(errors.ravel(), 10.0**_LOWEST)) - _LOWEST) * _BINS_PER_DECADE
    bins = np.where(np.isfinite(position), np.minimum(position, _BINS - 2), _BINS - 1)
    return np.bincount(bins.astype(np.int64), minlength=_BINS).astype(np.int64)


def _median(histograms: Floats | Ints) -> Floats:
    """Along the last axis; NaN for an empty histogram."""
    histograms = np.asarray(histograms, np.float64)
    below = np.cumsum(histograms, axis=-1)
    half = below[..., -1:] / 2.0
    index = (below < half).sum(axis=-1, keepdims=True)
    excess = np.take_along_axis(below, index, -1) - half
    return _within_bin(index, excess, np.take_along_axis(histograms, index, -1))[..., 0]


def _pooled_medians(weights: Ints, histograms: Floats) -> Floats:
    """`_median(weights @ histograms)`, by bisection, which visits a dozen bins and not all."""
    below = np.cumsum(histograms, axis=-1)

    def pooled(counts: Floats, index: Ints) -> Floats:
        return np.asarray(np.einsum("rs,sr->r", weights, counts[:, index]), np.float64)

    low, high = np.zeros(len(weights), np.int64), np.full(len(weights), _BINS - 1)
    half = pooled(below, high) / 2.0
    while (low < high).any():
        middle = (low + high) // 2
        short = pooled(below, middle) < half
        low, high = np.where(short, middle + 1, low), np.where(short, high, middle)
    return _within_bin(low, pooled(below, low) - half, pooled(histograms, low))


def _within_bin(index: Ints, excess: Floats, count: Floats) -> Floats:
    """The value that `excess` of a bin's `count` samples lie above."""
    with np.errstate(invalid="ignore"):
        position = index + 1 - excess / count
    return np.where(index == _BINS - 1, np.inf, 10.0 ** (position / _BINS_PER_DECADE + _LOWEST))


def _interval(histograms: Floats) -> tuple[Floats, Floats]:
    """Frames of one scene are far from independent, so whole scenes are resampled."""
    scenes = len(histograms)
    if scenes == 1:
        return np.full(3, np.nan), np.full(3, np.nan)
    weights = np.random.default_rng(0).multinomial(scenes, [1.0 / scenes] * scenes, _RESAMPLES)
    medians = np.sort([_pooled_medians(weights, histograms[:, row]) for row in range(3)], axis=1)
    return medians[:, _RESAMPLES // 40], medians[:, -1 - _RESAMPLES // 40]
