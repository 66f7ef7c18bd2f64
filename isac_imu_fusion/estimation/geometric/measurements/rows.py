"""What a step's measurements are taken against, and the room in which they are gathered."""

from __future__ import annotations

from typing import NamedTuple

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric.kalman import Measurements


class Prediction(NamedTuple):
    """The belief at a step's end, before its update."""

    state: Floats
    covariance: Floats
    values: Floats  # [slot, observable]
    jacobians: Floats  # [slot, observable, state]
    rates: Floats  # [slot, observable], of the angles
    noise: Floats  # the variance that each state gained in this step
    displacement_noise: float  # m^2, on each axis, likewise
    dt: float


class Rows(NamedTuple):
    """Room for measurements, of which `used[0]` are taken. The rest is zero."""

    room: Measurements
    used: Ints


@kernel
def new_row(rows: Rows, residual: float, variance: float) -> Floats:
    """Take a measurement, and return its gradient to be filled in."""
    row = rows.used[0]
    rows.room.residuals[row], rows.room.variances[row] = residual, variance
    rows.used[0] += 1
    gradient: Floats = rows.room.gradients[row]
    return gradient


@kernel
def add_row(rows: Rows, gradient: Floats, residual: float, variance: float) -> None:
    """Take a measurement whose gradient is at hand, for the first so many states."""
    row = new_row(rows, residual, variance)[: len(gradient)]
    row += gradient
