"""What the filter keeps of each path, and of itself, besides the state."""

# kernel constants

from __future__ import annotations

import struct
from typing import NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.estimation.geometric import tuning

LOS_ID = -1  # stands for the LoS among path ids


class Monitor(NamedTuple):
    """One path's record. The kernels keep an array of them, with these fields."""

    id: int
    elevated: bool  # its elevation is measured
    anchoring: bool  # it is to be declared static in the next update
    lost: bool  # its phase is noise
    unseen: float  # s since it was last in a frame
    unresolved: float  # s since the front end could not separate it from another
    amplitude: float
    phase_std: float  # rad, as last stated; NaN if it was not
    azimuth: float  # rad, the latest block's mean report; NaN before there is one
    elevation: float
    drift: float  # running mean of the azimuth's innovations, in standard deviations
    elsewhere: float  # blocks in a row whose azimuth was far off, signed by the side
    unfollowed: float  # s since its phase was last used
    locked: float  # blocks with a phase since its Doppler was last searched for
    misses: float  # blocks in a row whose phase slope was rejected
    slips: float  # fading count of blocks in which its phase jumped
    coherence: float  # running mean cosine of its phase's unpredicted steps
    walk: float  # m^2/s, the learnt noise of its length
    wander: float  # running mean of the deviations of its length's noise
    jerk: float  # m^2/s^5, the learnt noise of its length's acceleration
    agility: float  # (m/s^2)^2, the recent square of that acceleration
    recession: float  # the logarithm of its range over the least so far
    # delays.py: the delay as a length, less the filter's, is an offset and may have a drift.
    offset: float
    offset_variance: float
    fit_weight: float
    fit_age: float  # s since the weighted mean time of the fit
    fit_mean: float
    fit_spread: float  # the weighted sum of squares of the times
    fit_product: float


_TYPES = {int: np.int64, bool: np.bool_, float: np.float64}
MONITOR = np.dtype([(name, _TYPES[of]) for name, of in get_type_hints(Monitor).items()], align=True)
Monitors = NDArray[np.void]
_PACKING = struct.Struct("".join(MONITOR[name].char for name in Monitor._fields))

# One record for the whole filter. The integers are reported as counts.
TOTALS = np.dtype(
    [
        ("phase_outliers", np.int64),
        ("aod_outliers", np.int64),
        ("cycle_slips", np.int64),
        ("gated_innovations", np.int64),
        ("nis", float),  # running mean of the squared innovations, in standard deviations
        ("angle_scale", float),  # by how much the angles' variance exceeds the stated one
        ("unanchored", float),  # s since a static path corrected the motion
        ("los_level", float),  # the LoS's phase noise times its amplitude
        ("frame_period", float),  # s
        ("level_odds", float),  # of a level scene, beforehand
    ],
    align=True,
)
COUNTED = ("phase_outliers", "aod_outliers", "cycle_slips", "gated_innovations")
Totals = NDArray[np.void]


def new_monitor(path_id: int) -> Monitors:
    """The record of a path that has not been seen yet."""
    monitor = np.zeros(1, MONITOR)
    monitor["id"], monitor["coherence"], monitor["jerk"] = path_id, 1.0, tuning.START_JERK
    for name in ("unresolved", "unfollowed", "offset_variance"):
        monitor[name] = np.inf
    monitor["azimuth"] = monitor["elevation"] = np.nan
    return monitor


def unpacked(monitors: Monitors) -> list[Monitor]:
    """The records as tuples, in a fraction of the time that `tolist` takes."""
    return list(map(Monitor._make, _PACKING.iter_unpack(monitors.tobytes())))


def new_totals(has_fix: bool = True) -> Totals:
    """The record of a filter that has not run yet."""
    totals = np.zeros(1, TOTALS)
    totals["nis"] = totals["angle_scale"] = 1.0
    totals["unanchored"] = tuning.RECENT_TIME
    totals["los_level"] = totals["frame_period"] = np.nan
    totals["level_odds"] = tuning.LEVEL_ODDS if has_fix else tuning.COLD_LEVEL_ODDS
    return totals
