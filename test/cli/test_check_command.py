import math

import pytest
from cli_runs import command, fuse, rewrite_bag, rewrite_rows, simulate


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("run"))


def scaled(first, last, factor):
    return lambda cells: [
        float(cell) * factor if first <= at <= last else cell for at, cell in enumerate(cells)
    ]


def test_good_data_is_ready(run, capsys):
    assert command("check", run) == 0
    report = capsys.readouterr().out
    for expected in ("2400 in 0.300 s, at 8000 Hz", "at 1000 Hz", "+z axis", "100% of the radio"):
        assert expected in report
    assert report.endswith("Ready to fuse.\n")
    assert "warning" not in report


@pytest.mark.parametrize(
    ("sensor", "change", "advice", "remedy"),
    [
        ("imu", scaled(4, 6, 1 / 9.81), "set imu.accel_unit to g", "imu.accel_unit=g"),
        ("imu", scaled(1, 3, math.degrees(1)), "imu.gyro_unit to deg/s", "imu.gyro_unit=deg/s"),
        ("imu", scaled(5, 6, -1), "imu.mount_rpy (or TF) to [3.1416", "imu.mount_rpy=3.1416,0,0"),
        ("imu", lambda c: [float(c[0]) + 50, *c[1:]], "imu.time_offset to", "imu.time_offset=-50"),
        ("imu", scaled(1, 3, 0), "the gyro never changes", None),
        ("imu", scaled(4, 6, 2), "gravity is 9.81", "imu.accel_scale=0.5,0.5,0.5"),
        ("imu", scaled(4, 6, -1), "accelerometer alone is negated", "imu.accel_scale=-1,-1,-1"),
        ("paths", lambda c: [f"{float(c[0]):.3f}", *c[1:]], "too few digits", None),
        ("imu", scaled(0, 0, 1000), "milliseconds", None),
        ("imu", scaled(0, 0, 0), "stamps are zero", None),
        ("imu", scaled(0, 0, -1), "out of order", None),
        ("imu", scaled(3, 3, math.nan), "gyro readings can be used", None),
        ("paths", scaled(4, 4, math.degrees(1)), "radio.aod_unit to deg", "radio.aod_unit=deg"),
        ("paths", lambda c: [*c[:2], "static", *c[3:]], "no path is of kind los", None),
    ],
)
def test_a_problem_is_named_with_what_puts_it_right(
    run, tmp_path, capsys, sensor, change, advice, remedy
):
    changed = rewrite_rows(run / f"{sensor}.csv", tmp_path / "changed.csv", change)
    assert command("check", run, f"--{sensor}", changed) == 1
    problems = [line for line in capsys.readouterr().out.splitlines() if "  PROBLEM" in line]
    assert any(advice in line for line in problems)
    if remedy:
        assert command("check", run, f"--{sensor}", changed, "--set", remedy) == 0


def test_a_missing_start_is_named(run, capsys):
    files = ("--paths", run / "paths.csv", "--imu", run / "imu.csv")
    assert command("check", *files) == 0
    assert "cold" in capsys.readouterr().out
    assert command("check", *files, "--set", "estimator=reference") == 1
    assert "set initial.speed and initial.heading" in capsys.readouterr().out


def test_gaps_and_losses_are_warnings(tmp_path, capsys):
    pytest.importorskip("rosbags")
    bag = simulate(tmp_path / "whole.mcap", "--imu-mount-rpy", "3.14,0,0")
    holed = rewrite_bag(bag, tmp_path / "holed", lambda *m: [m] * (not 1.1e9 < m[1] < 1.2e9))
    assert command("check", holed) == 0
    report = capsys.readouterr().out
    for expected in ("1 gaps", "messages_lost 20", "from /tf_static", "-z axis"):
        assert expected in report


def test_a_real_imus_bag_lacks_only_the_radio(shared_data, capsys):
    pytest.importorskip("rosbags")
    assert command("check", shared_data / "bags/db3_microstrain") == 1
    report = capsys.readouterr().out
    for expected in ("no radio data", "1490 in 14.890 s", "+z axis", "The IMU data is usable"):
        assert expected in report


@pytest.mark.parametrize(("sensor", "name"), [("imu", "IMU"), ("paths", "radio")])
def test_one_sensor_can_be_checked_alone(run, capsys, sensor, name):
    words = ("check", f"--{sensor}", run / f"{sensor}.csv")
    assert command(*words) == 0
    assert capsys.readouterr().out.endswith(f"The {name} data is usable.\n")
    assert command(*words, "--set", "imu.accel_unit=g", "--set", "radio.aod_unit=deg") == 1


def test_bunched_stamps_are_a_problem_that_fuse_mends(run, tmp_path, capsys):
    def in_bursts(cells):
        index = round(float(cells[0]) / 125e-6)
        return [f"{(index // 8 * 8 + 7) * 125e-6 + index % 8 * 1e-6:.6f}", *cells[1:]]

    paths = rewrite_rows(run / "paths.csv", tmp_path / "paths.csv", in_bursts)
    assert command("check", run, "--paths", paths) == 1
    assert "PROBLEM        the radio's stamps are bunched" in capsys.readouterr().out
    mended = fuse(tmp_path / "mended.csv", run, "--paths", paths)
    assert "warning: the radio's stamps are bunched" in capsys.readouterr().err
    assert mended.doppler[-1] == pytest.approx(fuse(tmp_path / "e.csv", run).doppler[-1], rel=0.01)


def test_a_contradiction_belongs_to_both_sensors(tmp_path, capsys):
    run = simulate(tmp_path / "run", "--manoeuvre", "--frame-period", 1e-3, duration=2.0)
    imu = rewrite_rows(run / "imu.csv", tmp_path / "imu.csv", scaled(3, 3, -1))
    assert command("check", run, "--imu", imu) == 1
    assert "gyro's z axis has the opposite sign" in capsys.readouterr().out.partition("Together")[2]
    assert command("check", run, "--imu", imu, "--set", "imu.gyro_scale=1,1,-1") == 0


def test_a_fixed_tx_is_ready_with_its_radio_alone(run, tmp_path, capsys):
    paths = rewrite_rows(run / "paths.csv", tmp_path / "paths.csv", scaled(4, 4, math.nan))
    assert command("check", "--paths", paths) == 1
    assert "set platform to fixed" in capsys.readouterr().out
    assert command("check", "--paths", paths, "--set", "platform=fixed") == 0
    report = capsys.readouterr().out
    assert report.endswith("Ready to fuse.\n")
    assert "warning" not in report


def test_a_terminals_control_codes_are_spelled_out(run, tmp_path, capsys):
    imu = tmp_path / "imu\x1b[2J.csv"
    imu.write_bytes((run / "imu.csv").read_bytes())
    assert command("check", run, "--imu", imu) == 0
    assert command("fuse", run, "-o", tmp_path / "e\x1b]0;title\x07.csv") == 0
    printed = "".join(capsys.readouterr())
    assert ("\x1b" in printed, printed.count("\\x1b")) == (False, 2)
