"""`odom` on level floors and on ramps, and forced into two dimensions."""

import math

import numpy as np
import pytest

from isac_imu_fusion.core.attitudes import orientations, to_body
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.odometry import Odometer
from isac_imu_fusion.io.messages.results import encode_estimates

RATE, SPEED, TILT_STD = 20, 1.6, 0.003


def reckoned(climb, rpy=(0.0, 0.0, 0.0), pitch_error=0.0, yaw_rate=0.0, **options):
    """The Odometry messages of a body that keeps its tilt, at these rates of climb."""
    count = len(climb)
    tilt = np.tile(orientations(np.array(rpy)), (count, 1, 1))
    velocity = to_body(tilt, np.column_stack((np.full(count, SPEED), np.zeros(count), climb)))
    velocity += np.random.default_rng(1).normal(0.0, 0.005, velocity.shape)
    names = [f"{axis}_velocity" for axis in ("forward", "lateral", "vertical")]
    names += [f"{axis}_rate" for axis in ("roll", "pitch", "yaw")]
    estimates = Estimates.of(
        10**9 // RATE * np.arange(count),
        status=1,
        velocity_covariance=0.005**2 * np.eye(3),
        rate_variance=1e-6,
        **dict(zip(names, (*velocity.T, *(yaw_rate * tilt[0, 2])), strict=True)),
    )
    odometer, sent = Odometer("odom", "base_link", 1.0, **options), []
    up = orientations(np.add(rpy, (0.0, pitch_error, 0.0)))[2]
    for topic, fields in encode_estimates(estimates, "base_link"):
        if topic == topics.TWIST_WITH_COVARIANCE:
            odometer.level(up, np.full(2, TILT_STD**2))
            sent.append(odometer.advance(fields))
    return sent


def heights(sent):
    return np.array([message["pose"]["pose"]["position"]["z"] for message in sent])


def seconds(duration):
    return np.arange(duration * RATE + 1) / RATE


@pytest.mark.parametrize("bobbing", [0.0, 0.3])
def test_a_level_floor_stays_level_although_the_pitch_is_off(bobbing):
    sent = reckoned(bobbing * np.cos(11.0 * seconds(120)), pitch_error=TILT_STD)
    assert not heights(sent).any()


@pytest.mark.parametrize("grade", [0.05, -0.08, 0.6])
def test_a_ramp_is_followed_without_a_jump_and_the_next_floor_is_level(grade):
    time = seconds(50)
    climb = grade * SPEED * ((time > 10) & (time <= 25))
    height = heights(reckoned(climb))
    assert height[-1] == pytest.approx(15 * grade * SPEED, rel=0.03)
    assert np.ptp(height[time < 10]) == np.ptp(height[time > 40]) == 0.0
    assert np.abs(np.diff(height)).max() < 0.04 + abs(grade) * SPEED / RATE


def test_two_dimensions_keep_the_track_and_the_yaw_of_a_tilted_climbing_body():
    last = reckoned(np.ones(2 * RATE + 1), (0.2, -0.6, 0.0), yaw_rate=0.5, two_d=True)[-1]
    pose, twist = last["pose"]["pose"], last["twist"]["twist"]
    x, y = 2 * SPEED * math.sin(1), 2 * SPEED * (1 - math.cos(1))
    assert pose["position"] == pytest.approx({"x": x, "y": y, "z": 0.0}, abs=0.01)
    yawed = {"x": 0.0, "y": 0.0, "z": math.sin(0.5), "w": math.cos(0.5)}
    assert pose["orientation"] == pytest.approx(yawed)
    assert twist["linear"] == pytest.approx({"x": SPEED, "y": 0.0, "z": 0.0}, abs=0.02)
    assert twist["angular"] == pytest.approx({"x": 0.0, "y": 0.0, "z": 0.5})
    assert pose["position"]["z"] == twist["linear"]["z"] == 0.0
    for part in ("pose", "twist"):
        assert (np.linalg.eigvalsh(last[part]["covariance"].reshape(6, 6)) > 0.0).all()
