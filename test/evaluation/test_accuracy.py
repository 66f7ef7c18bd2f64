"""The benchmark scenes, the `accuracy` command, and a small regression run of its rows."""

import numpy as np
import pytest

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.evaluation.metrics import summarise
from isac_imu_fusion.evaluation.runs import Trial, score_trial
from isac_imu_fusion.evaluation.scenes import ROWS, benchmark_scenario
from isac_imu_fusion.simulation.simulator import Simulator


def measure(row, method, scenes, data=None):
    trials = (Trial(ROWS[row].scenario(seed, data), (method,)) for seed in range(scenes))
    return summarise([score_trial(trial)[method] for trial in trials])


def test_benchmark_scenes_are_drawn_as_described():
    sides = []
    for seed in range(30):
        run = Simulator(benchmark_scenario(seed, frame_period=0.01, tx_speed=20.0)).step(2.0)
        truth = run.truth
        points = np.concatenate((truth.target_position, truth.scatterer_position), axis=1) @ [1, 1j]
        tx, rx = truth.tx_position @ [1, 1j], truth.rx_position[0] @ [1, 1j]
        assert (tx[0], rx.imag) == (0, 0)
        assert 30 <= rx.real <= 60
        assert ((abs(points[0]) >= 15) & (abs(points[0]) <= 40)).all()
        angles = np.degrees(np.angle(points[0]))
        assert ((abs(angles) >= 20) & (abs(angles) <= 120)).all()
        assert min(abs(points - tx[:, None]).min(), abs(points - rx).min()) > 4.99
        assert np.allclose(np.diff(tx), 0.2 * np.exp(1j * np.radians(315)))
        assert np.allclose(truth.target_velocity @ [1, 1j], 5.0 * np.exp(1j * np.radians(45)))
        assert np.median(abs(truth.doppler)) > 0.49 * 5.0 * 28e9 / SPEED_OF_LIGHT
        amplitudes = np.unique(run.frames.amplitude)
        assert len(amplitudes) == 4
        assert 0.1 <= amplitudes[0] < amplitudes[2] <= 0.5
        sides += list(angles > 0)
    assert 0.3 < np.mean(sides) < 0.7


def test_slow_frames_stay_inside_the_unambiguous_range():
    def highest(row):
        runs = (Simulator(ROWS[row].scenario(seed)).step(2.0) for seed in range(8))
        return max(abs(run.truth.doppler).max() for run in runs)

    assert highest("slow_frames") <= 500.0 < highest("aliased")


@pytest.mark.parametrize(
    ("row", "rx", "scatterers", "target"),
    [
        ("flat", (0, 0), (0, 0), (0, 0)),
        ("mast", (5, 25), (-1, 8), (-0.7, 0.3)),
        ("drone", (-20, -5), (-25, -10), (-25, -20)),
    ],
)
def test_3d_scenes_are_drawn_as_described(row, rx, scatterers, target):
    for seed in range(4):
        truth = Simulator(ROWS[row].scenario(seed).updated({"frame_period": 0.01})).step(9.0).truth
        assert truth.scatterer_id.shape == (400, 3)
        heights = (truth.rx_height, truth.scatterer_height, truth.target_height)
        for values, (low, high) in zip(heights, (rx, scatterers, target), strict=True):
            assert low <= values.min() <= values.max() <= high
        courses = (truth.antenna_velocity @ [1, 1j, 0], truth.target_velocity[:, 0] @ [1, 1j])
        swings = [(np.ptp(abs(v)) / 10, np.ptp(np.angle(v / v[0])) / 2) for v in courses]
        np.testing.assert_allclose(swings, [(0.15, 0.25), (0.2, 0.5)], rtol=0.01)


def test_the_papers_filter_meets_its_figure_with_the_papers_gyro():
    assert measure("paper_gyro", "reference", 40).doppler_error <= 0.012


def test_the_paper_gyro_method_is_the_paper_gyro_scene():
    beside = score_trial(Trial(benchmark_scenario(3), ("reference", "reference_paper_gyro")))
    alone = score_trial(Trial(ROWS["paper_gyro"].scenario(3), ("reference",)))["reference"]
    assert beside["reference_paper_gyro"].squared_error == alone.squared_error
    assert beside["reference"].squared_error != alone.squared_error


# The limits are the goals of the full table, where more scenes also narrow the coverage's range.
@pytest.mark.parametrize(
    ("row", "method", "scenes", "limit"),
    [
        ("default", "geometric", 16, 0.004),
        ("default", "smoothed", 16, 0.002),
        ("aod_20", "geometric", 12, 0.011),
        ("tx_20", "geometric", 12, 0.014),
        ("manoeuvre", "geometric", 12, 0.005),
        ("correlated_aod", "geometric", 40, 0.03),
        ("slow_frames", "geometric", 16, 0.015),
        ("car_park", "geometric", 6, 0.0035),
        ("highway", "geometric", 6, 0.009),
    ],
)
def test_the_geometric_filter_keeps_its_accuracy(request, row, method, scenes, limit):
    data = request.getfixturevalue("shared_data") if ROWS[row].log else None
    summary = measure(row, method, scenes, data)
    assert summary.doppler_error_low <= limit
    assert summary.doppler_error <= 1.3 * limit
    assert 0.87 <= summary.coverage <= 0.998


@pytest.mark.parametrize(("row", "limit"), [("mast", 0.007), ("hand", 0.005), ("drone", 0.008)])
def test_the_geometric_filter_keeps_its_accuracy_in_three_dimensions(row, limit):
    summary = measure(row, "geometric", 4)
    assert summary.doppler_error_low <= limit
    assert summary.coverage >= 0.85
    assert summary.target_position_error <= 1.0


def test_a_3d_row_comes_with_its_bound_and_its_map(capsys):
    assert main(["accuracy", "sub_6", "--scenes=1", "--estimators=geometric"]) == 0
    header, _, row, _, map_header, _, map_row = capsys.readouterr().out.splitlines()
    assert header.endswith("| Bound, % |")
    assert 0.05 < float(row.split("|")[-2]) < 2.0
    assert map_header.startswith("| Scenes | Target position, m |")
    assert 0.0 < float(map_row.split("|")[2]) < 5.0


def test_the_command_prints_a_table_and_the_bound(capsys):
    assert main(["accuracy", "default", "smoothed", "--scenes=2", "--workers=1"]) == 0
    header, _, default, smoothed, _, *note = capsys.readouterr().out.splitlines()
    assert header == "| Scenes | Count | `geometric`, % | Coverage | `reference`, % | Coverage |"
    for line, method in ((default, "geometric"), (smoothed, "smoothed")):
        printed = float(line.split("|")[3].split()[0])
        assert printed == pytest.approx(
            100 * measure("default", method, 2).doppler_error, abs=0.006
        )
    assert "Cramer-Rao" in note[-1]
    assert 0.3 < float(note[-1].split()[0]) < 3.0


def test_changes_reach_the_scenes_and_the_estimators(capsys):
    command = ["accuracy", "tx_20", "--scenes=1", "--estimators=imu_only", "--details"]
    assert main([*command, "--scene=imu_grade=0", "--set=initial.speed=21"]) == 0
    speed_error = capsys.readouterr().out.splitlines()[-1].split("|")[-3]
    assert float(speed_error) == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["defualt"], "a row must be one of paper_gyro, default"),
        (["--estimators=kalman"], "an estimator must be one of geometric"),
        (["highway", "--data=absent"], "imu/comma2k19_highway"),
        (["default", "--set=radio.aod_sd=1"], "radio.aod_std"),
        (["tx_20", "--scene=duration=0", "--scenes=1"], "needs a duration"),
    ],
)
def test_wrong_arguments_are_explained(capsys, arguments, message):
    assert main(["accuracy", *arguments]) == 1
    assert message in capsys.readouterr().err
