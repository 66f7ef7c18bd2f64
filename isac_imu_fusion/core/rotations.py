"""Roll, pitch and yaw about fixed axes, as in URDF, and quaternions in ROS's order (x, y, z, w).

tf_transformations does the work where it is installed, and SciPy otherwise. Both are imported on
first use, because either would slow every node's start.
"""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import InputError

Rpy = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


def quaternion_from_rpy(rpy: Sequence[float]) -> Quaternion:
    """The unit quaternion of a rotation."""
    if tf := _tf_transformations():
        x, y, z, w = tf.quaternion_from_euler(*rpy)
    else:
        x, y, z, w = _scipy_rotation().from_euler("xyz", rpy).as_quat()
    return float(x), float(y), float(z), float(w)


def matrix_from_rpy(rpy: Sequence[float]) -> Floats:
    """The matrix that takes vectors from the rotated frame to its parent."""
    return matrix_from_quaternion(quaternion_from_rpy(rpy)) if any(rpy) else np.eye(3)


def matrix_from_quaternion(quaternion: Sequence[float]) -> Floats:
    """The rotation matrix of a quaternion, which need not be normalised."""
    if not 1e-6 < sum(part * part for part in quaternion) < 1e12:
        raise InputError(f"the quaternion {tuple(quaternion)} is not a rotation")
    if tf := _tf_transformations():
        return np.array(tf.quaternion_matrix(quaternion)[:3, :3], np.float64)
    return np.array(_scipy_rotation().from_quat(quaternion).as_matrix(), np.float64)


def rpy_from_matrix(matrix: Floats) -> Rpy:
    """The angles of a rotation matrix."""
    if tf := _tf_transformations():
        roll, pitch, yaw = tf.euler_from_matrix(matrix)
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Gimbal lock")  # any of the equal answers will do
            roll, pitch, yaw = _scipy_rotation().from_matrix(np.array(matrix)).as_euler("xyz")
    return float(roll), float(pitch), float(yaw)


def rpy_from_quaternion(quaternion: Sequence[float]) -> Rpy:
    """The angles of a quaternion."""
    return rpy_from_matrix(matrix_from_quaternion(quaternion))


@functools.cache
def _tf_transformations() -> Any:
    try:
        return importlib.import_module("tf_transformations")
    except (ImportError, AttributeError):  # Ubuntu's transforms3d breaks on a newer NumPy
        return None


def _scipy_rotation() -> Any:
    return importlib.import_module("scipy.spatial.transform").Rotation
