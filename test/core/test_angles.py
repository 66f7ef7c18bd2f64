"""Wrapping and rotations."""

import math

import numpy as np
import pytest

from isac_imu_fusion.core import rotations
from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.errors import InputError


def test_wrap_keeps_the_direction_and_prefers_plus_pi():
    angles = np.random.default_rng(0).uniform(-100.0, 100.0, 1000)
    assert np.abs(wrap(angles)).max() <= math.pi
    np.testing.assert_allclose(np.exp(1j * wrap(angles)), np.exp(1j * angles), atol=1e-12)
    assert wrap(-math.pi) == wrap(math.pi) == math.pi


def test_angles_are_about_fixed_axes_as_in_urdf():
    roll, pitch, yaw = angles = (0.3, -0.5, 2.0)
    cos, sin = math.cos, math.sin
    about_x = [[1, 0, 0], [0, cos(roll), -sin(roll)], [0, sin(roll), cos(roll)]]
    about_y = [[cos(pitch), 0, sin(pitch)], [0, 1, 0], [-sin(pitch), 0, cos(pitch)]]
    about_z = [[cos(yaw), -sin(yaw), 0], [sin(yaw), cos(yaw), 0], [0, 0, 1]]
    expected = np.array(about_z) @ about_y @ about_x
    np.testing.assert_allclose(rotations.matrix_from_rpy(angles), expected, atol=1e-12)
    assert rotations.rpy_from_matrix(expected) == pytest.approx(angles)


def test_quaternions_are_in_ros_order_and_need_not_be_normalised():
    assert rotations.quaternion_from_rpy((0, 0, 1.0)) == pytest.approx(
        (0, 0, math.sin(0.5), math.cos(0.5))
    )
    assert rotations.rpy_from_quaternion((2.0, 0, 0, 2.0)) == pytest.approx((math.pi / 2, 0, 0))


@pytest.mark.filterwarnings("error")
def test_gimbal_lock_still_gives_the_same_rotation():
    matrix = rotations.matrix_from_rpy((0.4, math.pi / 2, 1.0))
    again = rotations.matrix_from_rpy(rotations.rpy_from_matrix(matrix))
    np.testing.assert_allclose(again, matrix, atol=1e-6)


@pytest.mark.parametrize("w", [0.0, math.nan, math.inf])
def test_what_is_no_rotation_is_refused(w):
    with pytest.raises(InputError, match="not a rotation"):
        rotations.rpy_from_quaternion((0.0, 0.0, 0.0, w))
