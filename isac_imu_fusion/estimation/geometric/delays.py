"""Delays, beside the filter: they give the whole cycles that a phase leaves open.

A delay, as a length, less the filter's length is an offset, whose sum with that length is the
path's excess over the LoS. If the Doppler is on a wrong alias, the offset drifts by a multiple of
the wavelength over the frame period. Delays are thousands of times coarser than phases, and a
cluster's is biased, so they are kept out of the state.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.angles import with_default
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitor, Monitors


@kernel
def follow_delay(
    monitors: Monitors,
    model: Model,
    slot: int,
    length: float,
    rate: float,
    time: Floats,
    delay: Floats,
    stated_std: Floats,
) -> None:
    """Take a block's delays, given the path's length and rate, both less the LoS's."""
    known = np.nonzero(np.isfinite(delay))[0]
    if len(known) == 0:
        return
    monitor, time = monitors[slot], time[known]
    std = with_default(SPEED_OF_LIGHT * stated_std[known], model.delay_std, tuning.MIN_DELAY_STD)
    weight = 1.0 / (std * std)
    total = float(weight.sum())
    centre = float(weight @ time) / total
    offset = SPEED_OF_LIGHT * float(weight @ delay[known]) / total - length - rate * centre
    variance = 1.0 / total + tuning.DELAY_FLOOR**2

    surprise = offset - monitor["offset"]
    if surprise**2 > model.gate * (monitor["offset_variance"] + variance):
        monitor["offset_variance"] += 0.1 * surprise**2
    gain = 1.0 / (1.0 + variance / monitor["offset_variance"])
    monitor["offset"] += gain * surprise
    monitor["offset_variance"] = gain * variance

    # A straight line through the offsets, by Welford's running sums.
    later, above = monitor["fit_age"] + centre, offset - monitor["fit_mean"]
    share = 1.0 / (1.0 + variance * monitor["fit_weight"])
    monitor["fit_spread"] += monitor["fit_weight"] * share * later * later
    monitor["fit_product"] += monitor["fit_weight"] * share * later * above
    monitor["fit_weight"] += 1.0 / variance
    monitor["fit_age"] -= share * later
    monitor["fit_mean"] += share * above


def drift(monitor: Monitor) -> tuple[float, float]:
    """The offset's rate in m/s since the fit began, and its standard deviation."""
    spread = monitor.fit_spread
    return (monitor.fit_product / spread, spread**-0.5) if spread > 0.0 else (0.0, math.inf)


def restart_fit(monitor: np.void) -> None:
    """Forget the drift, since the Doppler has changed its alias or may have."""
    monitor["fit_weight"] = monitor["fit_spread"] = monitor["fit_product"] = 0.0
