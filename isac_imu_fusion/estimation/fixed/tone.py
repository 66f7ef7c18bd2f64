"""The frequency of a run of wrapped phases, and the evidence that they are not noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats

_OVERSAMPLING = 4  # trial frequencies in one over the run's length
_MOST_TRIALS = 4096


class Tone(NamedTuple):
    """A straight line through phases."""

    time: float  # s, the weighted mean of their times
    frequency: float  # Hz
    variance: float  # Hz^2
    coherence: float  # C, the length of the mean unit phasor about the line
    evidence: float  # about minus the logarithm of the chance that uniform phases fit as well


def fit_tone(times: Floats, phases: Floats, variances: Floats, low: float, high: float) -> Tone:
    """The periodogram's peak between two frequencies, refined by least squares.

    The noise is the stated one or the scatter about the line, whichever is larger. For n phases
    and M independent frequencies, the evidence is (n - 2) (C^2 - ln(1 - C^2)) / 2 - ln M.
    """
    weights = 1.0 / (variances + 0.25 * np.median(variances) + 1e-12)
    weights /= weights.sum()
    centre = float(weights @ times)
    offsets = times - centre
    cells = max((high - low) * float(times[-1] - times[0]), 1.0)
    trials = np.linspace(low, high, min(math.ceil(_OVERSAMPLING * cells) + 1, _MOST_TRIALS))
    angles = (phases - TAU * trials[:, None] * offsets).astype(np.float32)
    frequency = float(trials[np.hypot(np.cos(angles) @ weights, np.sin(angles) @ weights).argmax()])
    levers = weights * offsets / (TAU * (weights @ offsets**2))
    for _ in range(2):
        phasors = np.exp(1j * (phases - TAU * frequency * offsets))
        mean = complex(weights @ phasors)
        errors = np.angle(phasors * mean.conjugate())
        frequency += float(levers @ errors)
    errors -= TAU * (levers @ errors) * offsets
    count = 1.0 / float(weights @ weights)
    spare = max(count - 2.0, 0.1)
    variance = max(levers**2 @ variances, levers**2 @ errors**2 * count / spare)
    squared = min(float(weights @ np.cos(errors)) ** 2, 1.0 - 1e-6)
    evidence = 0.5 * spare * (squared - math.log(1.0 - squared)) - math.log(cells)
    return Tone(centre, frequency, float(variance), math.sqrt(squared), evidence)
