"""What the filter keeps of each path, and of itself, besides the state."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.geometric import tuning

LOS_ID = -1  # stands for the LoS among path ids
UNKNOWN, TARGET, STATIC = PathKind.UNKNOWN.value, PathKind.TARGET.value, PathKind.STATIC.value
# What is to be done about a track before the next step.
NOTHING, END, AIM, SEARCH, ANCHOR, RELEASE, COMMIT = range(7)

Records = NDArray[np.void]  # of TRACK, one for each slot; or of TOTALS, only one

TRACK = np.dtype(
    [
        ("id", np.int64),
        ("label", np.int64),  # what the radio says it is
        ("kind", np.int64),  # what we take it for
        ("at", np.int64),  # the index of its first state
        ("action", np.int64),
        ("free", bool),  # it is not anchored
        ("movable", bool),  # it has a motion block
        ("directed", bool),  # it has had an AoD; if not, its own rate takes up the TX's too
        ("elevated", bool),  # it has had an elevation
        ("unresolved", bool),  # the front end could not separate it from another
        ("echo", bool),  # it is taken for a further path off another's object
        ("lost", bool),  # its phase is noise
        ("ambiguous", bool),  # another alias of its Doppler has not been ruled out
        ("age", float),  # s
        ("unseen", float),  # s since it was last in a frame
        ("unanchored", float),  # s since it was last an anchor
        ("anchored_for", float),  # s for which it has been one with a motion block
        ("turned_x", float),  # by how much its direction has changed in that time
        ("turned_y", float),
        ("evidence", float),  # the log-odds that the last step gave
        ("log_odds", float),  # that it stands still
        ("seed_rate", float),  # m/s, near which a search is to look for its own rate
        ("amplitude", float),
        ("phase_std", float),  # rad, as last stated; NaN if it was not
        ("height_variance", float),  # what its prior would be now, of an unmeasured u_z
        # angles.py
        ("azimuth", float),  # rad, the latest block's mean report; NaN before there is one
        ("elevation", float),
        ("sweep", float),  # rad/s at which it crosses the array
        ("drift", float),  # running mean of the azimuth's innovations, in standard deviations
        ("far_off", float),  # blocks in a row whose azimuth was, signed by the side
        # phases.py
        ("unfollowed", float),  # s since its phase was last used
        ("locked", float),  # blocks with a phase since its Doppler was last searched for
        ("misses", float),  # blocks in a row whose phase slope was rejected
        ("slips", float),  # fading count of blocks in which its phase jumped
        ("coherence", float),  # running mean cosine of its phase's unpredicted steps
        # noise.py
        ("score", float),  # 1/m, running sum of the evidence for a jump of its length
        ("information", float),  # 1/m^2, the variance of that
        ("walk", float),  # m^2/s, the noise of its length
        ("jerk", float),  # m^2/s^5, the noise of its length's acceleration
        ("agility", float),  # (m/s^2)^2, the recent square of that acceleration
        ("accel_noise", float),  # m^2/s^3, of its point's velocity
        # delays.py: the delay as a length, less the filter's, is an offset and may have a drift.
        ("delay_offset", float),
        ("delay_variance", float),
        ("fit_weight", float),
        ("fit_age", float),  # s since the weighted mean time of the fit
        ("fit_mean", float),
        ("fit_spread", float),  # the weighted sum of squares of the times
        ("fit_product", float),
    ],
    align=True,
)

COUNTED = (
    *("phase_outliers", "aod_outliers", "cycle_slips", "gated_innovations", "ids_reused"),
    *("tracks_lost", "tracks_regained", "aliases_resolved", "doppler_out_of_range"),
    *("anchors_released", "moving_static_paths"),
)
TOTALS = np.dtype(
    [
        *((name, np.int64) for name in COUNTED),
        ("nis", float),  # running mean of the squared innovations, in standard deviations
        ("unanchored", float),  # s since a static path corrected the motion
        ("los_level", float),  # the LoS's phase noise times its amplitude
        ("frame_period", float),  # s
        ("age", float),  # s since the start
        ("top_speed", float),  # m/s, the highest that the platform has certainly had
        ("level_odds", float),  # of a level scene, beforehand
        # noise.py
        ("angle_scale", float),  # by how much the angles' noise variance exceeds the stated one
        ("offset_variance", float),  # rad^2, of a path's own lasting angle error
        ("velocity_noise", float),  # (m/s)^2/s, of an antenna that does not move as the IMU does
        ("walk_scale", float),  # by how much the bias walks' variance exceeds the stated one
        ("sideslip_scale", float),  # likewise, for how a vehicle slips and leans
    ],
    align=True,
)


def new_track(path_id: int, label: int) -> Records:
    """The record of a path that has not been seen yet."""
    track = np.zeros(1, TRACK)
    track["id"], track["label"], track["kind"] = path_id, label, label
    track["coherence"], track["jerk"] = 1.0, tuning.START_JERK
    track["accel_noise"] = tuning.START_ACCEL_NOISE
    track["unanchored"] = track["unfollowed"] = track["delay_variance"] = np.inf
    track["azimuth"] = track["elevation"] = track["phase_std"] = np.nan
    return track


def new_totals() -> Records:
    """The record of a filter that has not run yet."""
    totals = np.zeros(1, TOTALS)
    totals["nis"] = totals["angle_scale"] = totals["walk_scale"] = totals["sideslip_scale"] = 1.0
    totals["unanchored"] = np.inf
    totals["los_level"] = totals["frame_period"] = np.nan
    return totals


def copied(records: Records) -> Records:
    """NumPy copies a structured array field by field, which takes many times as long."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)
