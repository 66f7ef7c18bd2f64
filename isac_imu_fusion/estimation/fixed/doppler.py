"""A Kalman filter and smoother of one path's Doppler and its rate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats

# Of the path's length, and so divided by the wavelength to give Hz.
_FIRST_ACCELERATION = 3.0  # m/s^2
_FIRST_JERK, _LEAST_JERK, _MOST_JERK = 5.0, 0.1, 100.0  # m/s^2/sqrt(s)
_UNSEEN_ACCELERATION = 1.5  # m/s^2 that a target may have begun while it was not measured
_RATE_MEMORY = 1.0  # s
_LASTING_RATE = 1.0  # (m/s^2)^2: the change after which an unmeasured rate counts for nothing
_WALK_TIME = 0.03  # s; the Doppler's own random walk is this times that of its rate
_ADAPTATION = 0.15  # the step of ln(process noise) for each unit of NIS above or below 1


class Belief(NamedTuple):
    """Doppler in Hz and its rate in Hz/s, at the time of a measurement."""

    time: float
    mean: Floats
    covariance: Floats
    density: float  # of the white noise that drives the rate, Hz^2/s^3
    reach: float  # s, either side of `time`, that the measurement's phases cover
    fresh: bool = False  # it owes nothing to the belief before it


def begin(time: float, doppler: float, variance: float, reach: float, wavelength: float) -> Belief:
    """The belief from one measurement alone."""
    covariance = np.diag([variance, (_FIRST_ACCELERATION / wavelength) ** 2])
    density = (_FIRST_JERK / wavelength) ** 2
    return Belief(time, np.array([doppler, 0.0]), covariance, density, reach, fresh=True)


def update(
    last: Belief, time: float, doppler: float, variance: float, reach: float, wavelength: float
) -> Belief:
    """The next belief. Its process noise follows the normalised innovations."""
    _, mean, covariance = _predict(last, time)
    surprise = (doppler - mean[0]) ** 2 / (covariance[0, 0] + variance)
    if surprise > 9.0:
        covariance = covariance * surprise / 9.0
    gain = covariance[0] / (covariance[0, 0] + variance)
    density = last.density * math.exp(_ADAPTATION * (min(surprise, 12.0) - 1.0))
    density = min(max(density, (_LEAST_JERK / wavelength) ** 2), (_MOST_JERK / wavelength) ** 2)
    mean = mean + gain * (doppler - mean[0])
    return Belief(time, mean, covariance - np.outer(gain, covariance[0]), density, reach)


def smoothed(beliefs: Sequence[Belief]) -> list[Belief]:
    """The Rauch-Tung-Striebel pass, which stops at each fresh start."""
    result = list(beliefs)
    for index in range(len(result) - 2, -1, -1):
        this, later = result[index], result[index + 1]
        if not later.fresh:
            transition, mean, covariance = _predict(this, later.time)
            gain = np.linalg.solve(covariance, transition @ this.covariance).T
            # Where the update widened its prediction, the later belief may be the vaguer one.
            change = gain @ (later.covariance - covariance) @ gain.T
            result[index] = this._replace(
                mean=this.mean + gain @ (later.mean - mean), covariance=this.covariance + change
            )
    return result


def read(belief: Belief, times: Floats, wavelength: float) -> tuple[Floats, Floats]:
    """The Doppler and its variance at times before or after the belief's."""
    lag = times - belief.time
    span = np.abs(lag)
    # A rate holds for a shorter while, the more it has been changing.
    memory = min(_RATE_MEMORY, belief.reach + _LASTING_RATE / wavelength**2 / belief.density)
    lever = np.sign(lag) * np.minimum(span, memory)
    (own, cross), (_, rate) = belief.covariance
    variance = own + 2.0 * cross * lever + rate * lever**2
    variance += belief.density * (span**3 / 3.0 + _WALK_TIME**2 * span)
    variance += (_UNSEEN_ACCELERATION / wavelength * np.maximum(span - belief.reach, 0.0)) ** 2
    return belief.mean[0] + belief.mean[1] * lever, np.maximum(variance, 1e-12)


def _predict(belief: Belief, time: float) -> tuple[Floats, Floats, Floats]:
    """The transition matrix, and the mean and covariance that it leads to."""
    step = max(time - belief.time, 0.0)
    kept = math.exp(-step / _RATE_MEMORY)
    transition = np.array([[1.0, _RATE_MEMORY * (1.0 - kept)], [0.0, kept]])
    noise = np.array([[step**3 / 3 + _WALK_TIME**2 * step, step**2 / 2], [step**2 / 2, step]])
    covariance = transition @ belief.covariance @ transition.T + belief.density * noise
    return transition, transition @ belief.mean, covariance
