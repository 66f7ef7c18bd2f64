"""The calibration that the filter has learnt, as a table of the settings that would state it."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.scene_estimate import Calibration
from isac_imu_fusion.core.truth import Truth


def calibration_rows(calibration: Calibration, truth: Truth | None) -> list[list[str]]:
    """The header and the rows. The last column is there only if some true value is known."""
    rows = [
        ["Quantity", "Setting", "Unit", "Estimate", "Standard deviation"],
        ["Boresight: roll, pitch, yaw", "radio.antenna_rpy", "rad"],
        ["Lever arm: x, y, z", "radio.antenna_xyz", "m"],
        ["IMU time offset", "imu.time_offset", "s"],
    ]
    rows[1] += _cell(calibration.boresight_rpy), _cell(calibration.boresight_std)
    rows[2] += _cell(calibration.antenna_xyz), _cell(calibration.antenna_std)
    rows[3] += _cell(calibration.time_offset), _cell(calibration.time_offset_std)
    if truth is not None and np.isfinite(truth.boresight_rpy[-1]).all():
        true = (truth.boresight_rpy[-1], truth.antenna_xyz[-1], truth.imu_time_offset[-1])
        for row, cell in zip(rows, ["Truth", *map(_cell, true)], strict=True):
            row.append(cell)
    for name, values, std in calibration.learnt_harmonics():
        row = ["Array's error: cos a, sin a, cos 2a, ...", name, "rad", _cell(values), _cell(std)]
        rows.append(row + [""] * (len(rows[0]) - len(row)))
    return rows


def _cell(values: Floats | float) -> str:
    """As a parameter file takes it."""
    text = ", ".join(f"{round(value, 4) + 0.0:.4f}" for value in np.ravel(values))
    return f"[{text}]" if np.ndim(values) else text
