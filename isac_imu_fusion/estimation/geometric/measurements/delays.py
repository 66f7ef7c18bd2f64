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
from isac_imu_fusion.estimation.geometric.measurements.angles import with_default
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.states.state import LENGTH, LOS
from isac_imu_fusion.estimation.geometric.tracking.records import Records


@kernel
def follow_delay(
    tracks: Records,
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
    track, time = tracks[slot], time[known]
    std = with_default(SPEED_OF_LIGHT * stated_std[known], model.delay_std, tuning.MIN_DELAY_STD)
    weight = 1.0 / (std * std)
    total = float(weight.sum())
    centre = float(weight @ time) / total
    offset = SPEED_OF_LIGHT * float(weight @ delay[known]) / total - length - rate * centre
    variance = 1.0 / total + tuning.DELAY_FLOOR**2

    surprise = offset - track["delay_offset"]
    if surprise**2 > model.gate * (track["delay_variance"] + variance):
        track["delay_variance"] += 0.1 * surprise**2
    gain = 1.0 / (1.0 + variance / track["delay_variance"])
    track["delay_offset"] += gain * surprise
    track["delay_variance"] = gain * variance

    # A straight line through the offsets, by Welford's running sums.
    later, above = track["fit_age"] + centre, offset - track["fit_mean"]
    share = 1.0 / (1.0 + variance * track["fit_weight"])
    track["fit_spread"] += track["fit_weight"] * share * later * later
    track["fit_product"] += track["fit_weight"] * share * later * above
    track["fit_weight"] += 1.0 / variance
    track["fit_age"] -= share * later
    track["fit_mean"] += share * above


@kernel
def restart_fit(tracks: Records, slot: int) -> None:
    """Forget the drift, since the Doppler has changed its alias or may have."""
    track = tracks[slot]
    track["fit_weight"] = track["fit_spread"] = track["fit_product"] = 0.0


@kernel
def excess_length(state: Floats, tracks: Records, slot: int) -> float:
    """How much longer than the LoS a path is; NaN without delays."""
    if not tracks[slot]["delay_variance"] < np.inf:
        return math.nan
    length = state[tracks[slot]["at"] + LENGTH] - state[tracks[LOS]["at"] + LENGTH]
    return float(length + tracks[slot]["delay_offset"])
