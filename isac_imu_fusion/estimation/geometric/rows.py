"""Gather a step's measurements, and test each against the prediction first."""

from __future__ import annotations

from typing import NamedTuple

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric.kalman import Measurements


class Prediction(NamedTuple):
    """The belief at a step's end, before its update."""

    observables: Floats
    jacobian: Floats
    angle_rates: Floats  # [slot, 2]
    covariance: Floats
    noise: Floats  # the variance that each state gained in this step
    dt: float
    velocity_noise: float  # (m/s)^2, on each axis, in this step
    displacement_noise: float  # m^2, likewise


class Rows(NamedTuple):
    """Room for measurements. The one after the `used[0]` that are taken is the draft."""

    room: Measurements
    used: Ints


@kernel
def draft(rows: Rows) -> Floats:
    """The draft's weights, all zero, to be filled in."""
    weights: Floats = rows.room.weights[rows.used[0]]
    weights.fill(0.0)
    return weights


@kernel
def predicted_variance(weights: Floats, prediction: Prediction) -> float:
    """The variance of a weighted sum of the observables."""
    gradient = weights @ prediction.jacobian
    return max(float(gradient @ (prediction.covariance @ gradient)), 0.0)


@kernel
def accept(rows: Rows, value: float, variance: float, angular: bool) -> None:
    """Take the draft, with this measured value."""
    row = rows.used[0]
    rows.room.values[row], rows.room.variances[row] = value, variance
    rows.room.angular[row] = angular
    rows.used[0] += 1
