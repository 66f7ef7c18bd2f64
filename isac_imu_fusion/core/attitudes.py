"""Series of attitudes, given as [..., 3] roll, pitch and yaw about fixed axes, as in URDF."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats


def orientations(rpy: Floats) -> Floats:
    """The [..., 3, 3] matrices Rz(yaw) Ry(pitch) Rx(roll), from the body to its parent."""
    (cr, cp, cy), (sr, sp, sy) = (np.moveaxis(part, -1, 0) for part in (np.cos(rpy), np.sin(rpy)))
    entries = (
        *(cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr),
        *(sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr),
        *(-sp, cp * sr, cp * cr),
    )
    return np.stack(entries, axis=-1).reshape(*rpy.shape, 3)


def body_rates(rpy: Floats, rpy_rate: Floats) -> Floats:
    """The angular velocity about the body's own axes, from the angles and their rates."""
    roll, pitch, _ = np.moveaxis(rpy, -1, 0)
    roll_rate, pitch_rate, yaw_rate = np.moveaxis(rpy_rate, -1, 0)
    upright = yaw_rate * np.cos(pitch)
    rates = (
        roll_rate - yaw_rate * np.sin(pitch),
        pitch_rate * np.cos(roll) + upright * np.sin(roll),
        upright * np.cos(roll) - pitch_rate * np.sin(roll),
    )
    return np.stack(rates, axis=-1)


def to_parent(orientation: Floats, vectors: Floats) -> Floats:
    """R v for each of [time, 3, 3] orientations and [time, 3] vectors."""
    return np.asarray(np.einsum("tij,tj->ti", orientation, vectors), np.float64)


def to_body(orientation: Floats, vectors: Floats) -> Floats:
    """R^T v for each of [time, 3, 3] orientations and [time, 3] vectors."""
    return np.asarray(np.einsum("tji,tj->ti", orientation, vectors), np.float64)
