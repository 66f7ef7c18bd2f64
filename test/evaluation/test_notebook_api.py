"""The Python API, and the example that shows it."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from isac_imu_fusion.api import FusionError, FusionWarning, columns, evaluate, fuse, simulate
from isac_imu_fusion.cli.main import main

CHECKOUT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def run():
    return simulate(duration=0.3, seed=2)


@pytest.mark.filterwarnings("ignore:.*non-interactive", "ignore:.*non-GUI")
def test_the_example_runs(capsys):
    pytest.importorskip("matplotlib").use("Agg")
    runpy.run_path(str(CHECKOUT / "examples" / "notebook.py"))
    errors = dict(re.findall(r"(\w+): median error ([\d.]+)%", capsys.readouterr().out))
    assert float(errors["geometric"]) < min(2.0, float(errors["reference"]))


def test_the_manuals_code_runs(tmp_path, monkeypatch):
    pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--duration=0.3", "-o", "run"]) == 0
    names = {}
    for code in re.findall(r"(?s)```python\n(.*?)```", (CHECKOUT / "docs/python.md").read_text()):
        exec(code, names)
    assert names["summary"].doppler_error < 0.03


def test_files_and_records_give_the_commands_numbers(tmp_path, monkeypatch, run):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--duration=0.3", "--seed=2", "-o", "."]) == 0
    inputs = ["--paths=paths.csv", "--imu=imu.csv", "--params=params.yaml"]
    assert main(["fuse", *inputs, "-o", "out.csv"]) == 0
    errors = [
        evaluate("out.csv", "truth.csv"),
        evaluate(fuse("paths.csv", Path("imu.csv"), "params.yaml"), "truth.csv"),
        evaluate(fuse(run.frames, run.imu, run.settings), run.truth),
    ]
    assert_allclose([item.doppler_error for item in errors], errors[0].doppler_error, rtol=0.01)


def test_a_boot_fix_from_the_runs_own_sensors(run):
    settings = {"boot.rx_bearing": 0.0, "estimator": "reference"}
    estimates = fuse(run.frames, run.imu, settings, magnetic=run.magnetic, gnss=run.gnss)
    assert estimates.heading[0] == pytest.approx(run.truth.heading[0], abs=0.03)
    assert estimates.speed[0] == pytest.approx(5.0, abs=0.12)


def test_a_waveform_run_has_the_front_ends_paths():
    run = simulate(radio="waveform", duration=0.1, resource_blocks=24)
    assert_array_equal(run.frames.stamp_ns, run.truth.stamp_ns)
    assert np.isfinite(run.frames.phase_std).all()


def test_doubtful_data_gives_a_warning(run):
    with pytest.warns(FusionWarning, match="imu.accel_unit"):
        fuse(run.frames, replace(run.imu, accel=run.imu.accel / 9.81), run.settings)


def test_columns_are_flat(run):
    table = columns(run.truth)
    assert table["t"][[0, 8]].tolist() == [0.0, 0.001]
    assert_array_equal(table["scatterer_position_1_0"], run.truth.scatterer_position[:, 1, 0])
    assert columns(run.imu, run.frames.stamp_ns[0])["t"][0] == -1.0


def test_mistakes_are_explained(run):
    with pytest.raises(FusionError, match="needs a duration"):
        simulate(duration=0)
    with pytest.raises(FusionError, match="nearest is 'visibility'"):
        simulate(visible=0.5)
    with pytest.raises(TypeError, match="expected Frames"):
        fuse(run.imu, run.frames)
