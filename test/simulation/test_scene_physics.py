"""The simulated measurements against geometry, worked out from the true positions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.units import GRAVITY, SPEED_OF_LIGHT
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

WAVELENGTH = SPEED_OF_LIGHT / 28e9
CLEAN = {"aod_std": 0.0, "los_phase_std": 0.0, "imu_grade": 0, "visibility": 1.0, "rx_bearing": 2.0}
MOTIONS = [
    {"tx_course": "straight", "target_course": "straight"},
    {"tx_course": "circle", "tx_pace": "accelerating", "manoeuvre": True},
    {"tx_course": "figure_eight", "tx_pace": "stop_and_go", "target_pace": "stop_and_go"},
    {"tx_course": "circle", "tx_pace": "reversing", "target_course": "figure_eight"},
]


def clean_run(**options):
    scenario = Scenario(**{"duration": 0.5, **CLEAN, **options})
    return Simulator(scenario).step(1 + scenario.duration)


def moving_run(motion, **options):
    return clean_run(duration=5.0, pace_period=4.0, frame_period=1e-3, **motion, **options)


def plane(points):
    return points[..., 0] + 1j * points[..., 1]


def by_frame(run, column):
    return getattr(run.frames, column).reshape(len(run.frames), -1)


def reflectors(truth):
    points = (truth.rx_position[:, None], truth.target_position, truth.scatterer_position)
    return plane(np.concatenate(points, axis=1))


def lengths(truth):
    points = reflectors(truth)
    return abs(points - plane(truth.tx_position)[:, None]) + abs(points - points[:, :1])


def rate(values):
    return np.gradient(values, 1e-3, axis=0, edge_order=2)


def test_phase_and_delay_follow_the_path_length():
    run = clean_run(targets=2, cfo=0.0, phase_offset="none")
    length = lengths(run.truth)
    assert_allclose(wrap(by_frame(run, "phase") + 2 * np.pi * length / WAVELENGTH), 0, atol=1e-8)
    assert_allclose(by_frame(run, "delay") * SPEED_OF_LIGHT, length - length[:, :1], atol=1e-9)
    kinds = [PathKind.LOS, PathKind.TARGET, PathKind.TARGET, PathKind.STATIC, PathKind.STATIC]
    assert (by_frame(run, "kind") == kinds).all()


def test_clock_terms_are_common_to_a_frame():
    plain = by_frame(clean_run(cfo=0.0, phase_offset="none"), "phase")
    fresh = wrap(by_frame(clean_run(), "phase") - plain)
    assert_allclose(wrap(fresh - fresh[:, :1]), 0, atol=1e-8)
    assert abs(np.exp(1j * np.diff(fresh[:, 0])).mean()) < 0.05
    offset = by_frame(clean_run(cfo=300.0, phase_offset="constant"), "phase") - plain
    assert_allclose(wrap(np.diff(offset, axis=0)), 2 * np.pi * 300.0 * 125e-6, atol=1e-8)


def test_doppler_is_how_fast_the_target_shortens_its_path():
    truth = moving_run({"tx_speed": 0.0, "target_course": "figure_eight"}, targets=2).truth
    assert_allclose(truth.doppler, -rate(lengths(truth))[:, 1:3] / WAVELENGTH, atol=1e-3)


@pytest.mark.parametrize("motion", MOTIONS)
def test_truth_and_imu_agree_with_the_positions(motion):
    run = moving_run(motion)
    truth, imu = run.truth, run.imu[run.imu.stamp_ns >= 0]
    velocity = rate(plane(truth.tx_position))
    to_body = np.exp(-1j * truth.tx_yaw)
    assert_allclose(velocity * to_body, truth.forward_velocity, atol=1e-4)
    assert_allclose(rate(truth.target_position), truth.target_velocity, atol=1e-4)
    to_rx = plane(truth.rx_position - truth.tx_position)
    along_los = velocity * abs(to_rx) / to_rx
    assert_allclose(along_los, truth.speed * np.exp(1j * truth.heading), atol=1e-4)
    assert_allclose(imu.gyro[:, 2], rate(np.unwrap(truth.tx_yaw)), atol=1e-4)
    assert_allclose(plane(imu.accel), rate(velocity) * to_body, atol=0.03)
    assert_allclose(imu.accel[:, 2], GRAVITY)


@pytest.mark.parametrize(
    ("pace", "slowest", "fastest"),
    [("steady", 5, 5), ("accelerating", 5, 10), ("stop_and_go", 0, 5), ("reversing", -5, 5)],
)
def test_paces_span_their_speeds(pace, slowest, fastest):
    forward = moving_run({"tx_pace": pace}).truth.forward_velocity
    assert_allclose([forward[0], forward.min(), forward.max()], [5, slowest, fastest], atol=1e-9)


def test_manoeuvre_has_the_stated_sizes():
    run = moving_run({"tx_course": "straight", "target_course": "straight", "manoeuvre": True})
    assert_allclose(abs(run.imu.accel[:, 0]).max(), 1.5, rtol=1e-3)
    assert_allclose(abs(run.imu.gyro[:, 2]).max(), 0.4, rtol=1e-3)
    target = plane(run.truth.target_velocity[:, 0])
    assert_allclose([np.ptp(abs(target)), np.ptp(np.unwrap(np.angle(target)))], [2, 1], rtol=1e-3)


def test_the_papers_gyro_reads_the_rate_of_the_heading():
    run = moving_run(MOTIONS[1], gyro_model="paper")
    gyro = run.imu.gyro[run.imu.stamp_ns >= 0, 2]
    assert_allclose(gyro, rate(np.unwrap(run.truth.heading)), atol=1e-4)


@pytest.mark.parametrize("reference", ["los", "body"])
def test_aod_counts_from_its_reference(reference):
    run = clean_run(aod_reference=reference)
    bearing = np.angle(reflectors(run.truth) - plane(run.truth.tx_position)[:, None])
    zero = bearing[:, :1] if reference == "los" else run.truth.tx_yaw[:, None]
    assert_allclose(wrap(by_frame(run, "aod") - bearing + zero), 0, atol=1e-9)


def test_a_mounted_imu_reads_in_its_own_axes():
    rpy = (np.pi / 2, 0.0, 0.7)  # its y axis points up
    upright, mounted = clean_run(), clean_run(imu_mount_rpy=rpy)
    assert_allclose(mounted.imu.accel[:, 1], GRAVITY)
    to_body = matrix_from_rpy(rpy).T
    assert_allclose(mounted.imu.gyro @ to_body, upright.imu.gyro, atol=1e-12)
    assert_allclose(mounted.imu.accel @ to_body, upright.imu.accel, atol=1e-12)
    assert_allclose(mounted.magnetic.field @ to_body, upright.magnetic.field, atol=1e-15)


def test_boot_sensors_see_the_motion_before_the_first_frame():
    run = clean_run(magnetometer_std=0.0, gnss_std=0.0, tx_radius=10.0)
    assert (len(run.magnetic), len(run.gnss)) == (100, 10)
    assert max(run.magnetic.stamp_ns[-1], run.gnss.stamp_ns[-1]) < run.frames.stamp_ns[0] == 0

    def yaw(stamps):
        return 2.0 - np.pi / 4 + 0.5 * stamps * 1e-9

    in_map = plane(run.magnetic.field) * np.exp(1j * yaw(run.magnetic.stamp_ns))
    assert_allclose(np.angle(in_map), np.pi / 2)
    assert_allclose(plane(run.gnss.velocity), 5.0 * np.exp(1j * yaw(run.gnss.stamp_ns)))
