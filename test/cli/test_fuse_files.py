import os
import re
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from cli_runs import command, fuse, rewrite_rows, simulate, truth_of

from isac_imu_fusion.cli.main import COMMANDS
from isac_imu_fusion.core.settings import ESTIMATORS
from isac_imu_fusion.io.params import load_settings


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("run"), "--start-time", "1766000000.000000123")


@pytest.fixture
def output(tmp_path):
    return tmp_path / "estimate.csv"


def files(run, **others):
    names = {"paths": run / "paths.csv", "imu": run / "imu.csv", "params": run / "params.yaml"}
    return [word for name, path in {**names, **others}.items() for word in (f"--{name}", path)]


def median_error(estimates, run):
    return np.median(np.abs(estimates.doppler / truth_of(run).doppler[:, 0] - 1.0)[-1000:])


def test_a_row_for_each_frame_at_its_time_with_the_true_doppler(run, output, capsys):
    estimates = fuse(output, *files(run))
    np.testing.assert_array_equal(estimates.stamp_ns, truth_of(run).stamp_ns)
    assert estimates.stamp_ns[0] == 1_766_000_000_000_000_123
    assert median_error(estimates, run) < 0.03
    out, err = capsys.readouterr()
    assert out == ""
    assert "warning" not in err
    assert "counted" not in err
    assert "2400 estimates from 2400 frames" in err


def test_a_folder_stands_for_its_files(run, output, tmp_path):
    fuse(output, *files(run))
    fuse(tmp_path / "other.csv", run)
    assert output.read_bytes() == (tmp_path / "other.csv").read_bytes()


def test_options_reach_the_estimator(run, output):
    choices = [["--estimator", name] for name in ESTIMATORS]
    choices += [["--smooth"], ["--set", "radio.aod_std:=0.3"]]
    doubts = [np.nanmedian(fuse(output, run, *options).doppler_std) for options in choices]
    assert len(set(map(repr, doubts))) == len(choices)
    assert doubts[-2] < doubts[0] < doubts[-1]


def test_later_frames_change_no_earlier_row(run, output, tmp_path):
    lines = (run / "paths.csv").read_text().splitlines(keepends=True)
    end = next(at for at in range(4001, 4010) if ",los," in lines[at])
    (tmp_path / "early.csv").write_text("".join(lines[:end]))
    early = fuse(output, *files(run, paths=tmp_path / "early.csv"))
    np.testing.assert_array_equal(early.doppler, fuse(output, run).doppler[: len(early)])


def test_a_boot_fix_comes_from_the_magnetometer_and_gnss_files(tmp_path, output):
    run = simulate(tmp_path / "run", "--boot-fix", "--scatterers", 0, "--rx-bearing", 1.0)
    assert "initial" not in (run / "params.yaml").read_text()
    boot = files(run, magnetic=run / "magnetic.csv", gnss=run / "gnss.csv")
    assert fuse(output, *boot).heading[-1] == pytest.approx(truth_of(run).heading[-1], abs=0.1)


def test_faults_are_counted_and_wrong_units_named(run, output, tmp_path, capsys):
    def in_g(cells):
        return [*cells[:4], *(float(cell) / 9.80665 for cell in cells[4:])]

    imu = rewrite_rows(run / "imu.csv", tmp_path / "imu.csv", in_g)
    paths = tmp_path / "paths.csv"
    lines = (run / "paths.csv").read_text().split("\n")
    lines[100] = ",".join([*lines[100].split(",")[:5], "inf", *lines[100].split(",")[6:]])
    paths.write_text("\n".join(lines) + "17660")
    fuse(output, *files(run, imu=imu, paths=paths))
    report = capsys.readouterr().err
    for expected in ("cut_off_lines 1", "paths_invalid 1", "set imu.accel_unit to g"):
        assert expected in report
    assert median_error(fuse(output, *files(run, imu=imu), "--set", "imu.accel_unit=g"), run) < 0.03


def test_classes_follow_paths_of_unknown_kind(tmp_path, output):
    run = simulate(tmp_path / "run", "--labelled", "false", duration=0.6)
    plain = fuse(output, run)
    watched = fuse(output, run, "--classes", tmp_path / "classes.csv")
    np.testing.assert_array_equal(watched.doppler, plain.doppler)
    header, *rows = (line.split(",") for line in (tmp_path / "classes.csv").read_text().split())
    assert header == ["t", "path_id", "kind"]
    assert {row[1]: row[2] for row in rows} == {"1": "target", "2": "static", "3": "static"}


def test_channel_estimates_go_through_the_front_end(tmp_path, output):
    run = simulate(tmp_path / "run", duration=0.01)
    simulate(run, "--radio", "waveform", "--min-path-separation", 6, "--force")
    assert not (run / "paths.csv").exists()
    assert fuse(output, run).doppler[-1] == pytest.approx(truth_of(run).doppler[-1, 0], rel=0.05)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fuse -o OUT", "no radio data: give a bag, or --paths"),
        ("fuse --paths RUN/paths.csv -o OUT", "no IMU data"),
        ("fuse RUN/paths.csv -o OUT", "go after --paths and --imu"),
        ("fuse RUN/nothing -o OUT", "nothing does not exist"),
        ("fuse RUN --imu RUN/paths.csv -o OUT", "paths.csv, line 1: no column gx"),
        ("fuse RUN -o RUN/truth.csv", "exists; give --force"),
        ("fuse RUN -o RUN/imu.csv --force", "also an input"),
        ("fuse RUN -o OUT --classes OUT", "the same file"),
        ("fuse RUN -o OUT --format mcap", "does not go with"),
        ("fuse RUN -o OUT --set radio.aod", "KEY=VALUE"),
        ("fuse RUN -o OUT --set imu.mount_ryp=1", "imu.mount_rpy"),
        ("fuse RUN -o OUT --set imu.time_offset=100", "set imu.time_offset"),
        ("fuse RUN -o OUT --set stream.stamp_source=arrival", "only bags hold arrival times"),
        ("simulate -o RUN", "exists; give --force"),
        ("simulate -o OUT", "name a folder"),
        ("simulate -o RUN --duration 0", "never ends"),
        ("simulate -o RUN --imu_grade best", "industrial, smartphone"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(run, output, capsys, words, cause):
    before = {file: file.stat().st_mtime_ns for file in run.iterdir()}
    names = (word.replace("RUN", str(run)).replace("OUT", str(output)) for word in words.split())
    assert command(*names) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith(f"isac-imu-fusion {words.split()[0]}: error: ")
    assert cause in last
    assert not list(output.parent.iterdir())
    assert before == {file: file.stat().st_mtime_ns for file in run.iterdir()}


@pytest.mark.parametrize("name", ["", "fuse", "simulate", "check"])
def test_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        command(*name.split(), "--help")
    text = capsys.readouterr().out
    assert all(word in text for word in (["usage", name] if name else COMMANDS))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_command_leaves_no_traceback_and_no_file(tmp_path, stop):
    words = [sys.executable, "-m", "isac_imu_fusion.cli", "simulate", "-o", tmp_path]
    with subprocess.Popen(
        [*words, "--duration", "100"],
        stderr=subprocess.PIPE,
        # A shell starts background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as process:
        while process.poll() is None and not any(map(os.path.getsize, tmp_path.iterdir())):
            time.sleep(0.02)
        process.send_signal(stop)
        assert process.communicate()[1] == b""
    assert process.returncode == 128 + stop
    assert not list(tmp_path.iterdir())


def test_a_missing_library_is_named(run, output, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags", None)
    assert command("fuse", run / "run.mcap", "-o", output) == 1
    assert "pip install 'rosbags" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "isac_imu_fusion.cli.check", None)
    assert command("check") == 1
    assert "is missing; install it" in capsys.readouterr().err


def test_paths_that_cannot_be_classed_are_named(tmp_path, output, capsys):
    run = simulate(tmp_path / "bare", "--labelled", "false", "--visibility", "1", duration=0.05)
    fuse(output, run, "--set", "initial.speed=nan", "--set", "initial.heading=nan")
    assert re.search("undecided.*: 1, 2, 3", capsys.readouterr().err)


@pytest.mark.parametrize("name", ["full.csv", "full.mcap"])
def test_a_full_disk_is_named_and_nothing_is_left(run, tmp_path, capsys, name):
    if name.endswith(".mcap"):
        pytest.importorskip("rosbags")
    fuse(tmp_path / "warm.csv", run)  # whatever is cached is written before the limit
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        code = command("fuse", run, "-o", tmp_path / "out" / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 1
    assert f"{name}: File too large" in capsys.readouterr().err
    assert list((tmp_path / "out").iterdir()) == []


def test_a_name_that_promises_another_format_is_refused(run, tmp_path, capsys):
    assert command("fuse", run, "-o", tmp_path / "estimate.xlsx") == 1
    assert "the output is CSV or a bag" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "options", "why"),
    [
        (
            lambda c: [*c[:4], "nan", *c[5:]],
            ("--set", "initial.speed=nan", "--set", "initial.heading=nan"),
            "no Doppler, since no path has an AoD",
        ),
        (lambda c: [*c[:2], c[2].replace("target", "static"), *c[3:]], (), "no path is a target"),
        (
            lambda c: [*c[:2], c[2].replace("target", "unknown"), 0.5, *c[4:]],
            ("--set", "platform=fixed"),
            "no Doppler, for lack of a moving target",
        ),
    ],
)
def test_a_run_without_doppler_says_why(run, output, tmp_path, capsys, change, options, why):
    paths = rewrite_rows(run / "paths.csv", tmp_path / "paths.csv", change)
    assert np.isnan(fuse(output, *files(run, paths=paths), *options).doppler).all()
    assert why in capsys.readouterr().err


def test_the_calibration_is_printed_as_a_parameter_file(run, output, tmp_path, capsys):
    fuse(output, run)
    lines = [line for line in capsys.readouterr().err.splitlines() if line.startswith("  ")]
    (tmp_path / "found.yaml").write_text("\n".join(lines))
    settings = load_settings(tmp_path / "found.yaml")
    assert np.isfinite(settings.radio.antenna_xyz).all()
    assert 0.02 < settings.radio.antenna_xyz_std < 1.0
    assert abs(settings.imu.time_offset) < 3.0 * settings.imu.time_offset_std <= 0.06
