"""Errors of the estimated map and calibration."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.scene_estimate import Calibration
from isac_imu_fusion.core.truth import Truth


def matching_rows(estimates: Estimates, truth: Truth) -> tuple[Ints, Ints]:
    """For each [frame] and each [frame, target] of the truth, a row of estimates, or -1."""
    of_frame, of_target = np.full(len(truth), -1), np.full(truth.target_id.shape, -1)
    frame = np.minimum(truth.stamp_ns.searchsorted(estimates.stamp_ns), len(truth) - 1)
    rows = np.flatnonzero(truth.stamp_ns[frame] == estimates.stamp_ns)
    frame = frame[rows]
    of_frame[frame] = rows
    match, target = np.nonzero(truth.target_id[frame] == estimates.target_id[rows, None])
    of_target[frame[match], target] = rows[match]
    return of_frame, of_target


def picked(column: Floats, rows: Ints) -> Floats:
    """A column's values at those rows; NaN at -1."""
    return np.append(column, np.nan)[rows]


def map_errors(estimates: Estimates, truth: Truth) -> tuple[Floats, Floats, Floats, Bools]:
    """Horizontal errors of the targets' positions and velocities and of the RX's range.

    Each is NaN without an estimate. The last says where a target's range is within 1.96 standard
    deviations. Frames for which the truth has no positions are left out.
    """
    truth = truth[np.isfinite(truth.rx_range)]
    if not len(truth):
        return np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.bool_)
    of_frame, rows = matching_rows(estimates, truth)
    distance, speed = picked(estimates.target_range, rows), picked(estimates.target_speed, rows)
    position = _polar(distance, picked(estimates.target_bearing, rows))
    velocity = _polar(speed, picked(estimates.target_course, rows))
    return (
        np.abs(position - _polar(truth.target_range, truth.target_bearing)),
        np.abs(velocity - _polar(truth.target_speed, truth.target_course)),
        np.abs(picked(estimates.rx_range, of_frame) - truth.rx_range),
        np.abs(distance - truth.target_range) <= 1.96 * picked(estimates.target_range_std, rows),
    )


def calibration_errors(calibration: Calibration, truth: Truth) -> list[float]:
    """Of the boresight (rad), lever arm (m) and IMU's time offset (s), at the truth's last row."""
    return [
        float(np.linalg.norm(wrap(calibration.boresight_rpy - truth.boresight_rpy[-1]))),
        float(np.linalg.norm(calibration.antenna_xyz - truth.antenna_xyz[-1])),
        float(abs(calibration.time_offset - truth.imu_time_offset[-1])),
    ]


def _polar(length: Floats, angle: Floats) -> Complexes:
    return np.asarray(length * (np.cos(angle) + 1j * np.sin(angle)), np.complex128)
