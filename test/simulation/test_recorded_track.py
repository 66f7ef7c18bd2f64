"""Following a recorded trajectory with its IMU log."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.evaluation.scenes import ROWS
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

EPOCH = 500.0


@pytest.fixture
def folder(tmp_path):
    """Ten seconds at 4 m/s round a circle of 20 m, with a noisy IMU whose z axis points down."""
    random = np.random.default_rng(0)
    times = np.arange(0.0, 10.01, 0.25)
    position = 20.0 * np.exp(0.2j * times) + (3e5 + 5e6j)
    table = np.column_stack((position.imag, EPOCH + times, position.real))
    np.savetxt(tmp_path / "reference.csv", table, delimiter=",", header="Y, t,x", comments="")
    times = np.arange(0.0, 10.0, 0.01)
    readings = [0, 0, -0.2, 0, -0.8, -9.81] + random.normal(size=(1000, 6)) * np.repeat(
        [0.01, 0.2], 3
    )
    table = np.column_stack((EPOCH + times, readings))
    np.savetxt(
        tmp_path / "imu.csv", table, delimiter=",", header="t,gx,gy,gz,ax,ay,az", comments=""
    )
    return tmp_path


def following(folder, **options):
    options = {"imu_mount_rpy": (np.pi, 0, 0), "frame_period": 0.01, **options}
    return Simulator(Scenario(recording=str(folder), recording_position_std=0.0, **options))


def test_the_track_is_followed_from_the_start_time_to_its_end(folder):
    simulator = following(folder, recording_start=3.0)
    run = simulator.step(100.0)
    assert simulator.duration == pytest.approx(7.0)
    assert len(run.frames) == 700
    assert_allclose(run.truth.tx_position[0], 0.0, atol=1e-9)
    assert run.truth.heading[0] == pytest.approx(-np.pi / 4)
    assert_allclose(run.truth.speed, 4.0, atol=1e-4)
    assert_allclose(run.truth.yaw_rate, 0.2, atol=1e-4)
    assert np.isnan(run.truth.gyro_bias).all()


def test_the_imu_log_is_passed_on_untouched(folder):
    simulator = following(folder, recording_start=3.0, duration=2.0)
    imu, log = simulator.step(100.0).imu, np.loadtxt(folder / "imu.csv", delimiter=",", skiprows=1)
    assert_array_equal(np.hstack((imu.gyro, imu.accel)), log[200:500, 1:])
    assert_array_equal(imu.stamp_ns, np.arange(-100, 200) * 10_000_000)
    assert not imu.gyro_variance.any()
    stated = simulator.fusion_settings().imu
    assert_allclose([stated.gyro_noise_density, stated.accel_noise_density], [1e-3, 0.02], rtol=0.1)
    with pytest.raises(FusionError, match="recorded IMU"):
        simulator.update({"imu_grade": "low_cost"})


def test_boot_readings_are_not_made_up_before_the_recording(folder):
    run = following(folder, recording_start=0.3).step(1.1)
    assert (len(run.magnetic), len(run.gnss)) == (30, 3)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[1:], "header with t,x,y"),
        (lambda lines: lines[:4], "more than 5 rows"),
        (lambda lines: [*lines, "1,600,nan"], "reference.csv:43: expected a number"),
        (lambda lines: [*lines, "1,600"], "reference.csv:43: expected a number"),
        (lambda lines: [*lines, lines[1]], "reference.csv:43: time runs backwards"),
        (lambda lines: [*lines, lines[-1]], "same time"),
        (lambda lines: [lines[0], *(f"0,{t},{t}" for t in range(9))], "does not overlap"),
    ],
)
def test_a_wrong_reference_is_explained(folder, edit, message):
    path = folder / "reference.csv"
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    with pytest.raises(FusionError, match=message):
        following(folder)


def test_a_missing_folder_and_a_late_start_are_explained(folder):
    with pytest.raises(FusionError, match="cannot read .*reference.csv"):
        following(folder / "absent")
    with pytest.raises(FusionError, match="lasts 10 s"):
        following(folder, recording_start=11.0)


@pytest.mark.parametrize("row", ["car_park", "highway"])
def test_a_real_gyro_turns_with_the_track(shared_data, row):
    scenario = ROWS[row].scenario(2, shared_data).updated({"frame_period": 0.01})
    run = Simulator(scenario).step(6.0)
    imu = run.imu[run.imu.stamp_ns >= 0]
    gyro, accel = (
        axes @ matrix_from_rpy(scenario.imu_mount_rpy).T for axes in (imu.gyro, imu.accel)
    )
    assert gyro[:, 2].mean() == pytest.approx(run.truth.yaw_rate.mean(), abs=0.01)
    assert accel[:, 2].mean() == pytest.approx(9.8, abs=0.3)
