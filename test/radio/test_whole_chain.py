"""From channel estimates to Doppler, with no path labelled."""

import csv

import numpy as np
import pytest
from synthetic_channel import Scene, Score
from synthetic_street import PARAMS, imu_table, street

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.io.csv.readers import read_estimates, read_paths


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    assert main(line.split()) == 0


STREETS = {
    "default": (0, {}, {}),
    "another": (1, {}, {}),
    "strong target": (2, {"target_amplitude": 2.0}, {"snr_db": 10.0}),
    "close paths": (3, {"apart": (0.5, 1.0)}, {"snr_db": 30.0}),
    "fewer reports": (4, {}, {"report_period": 8, "report_los": False, "fading_db": 1.0}),
}


@pytest.mark.parametrize(("seed", "layout", "radio"), STREETS.values(), ids=STREETS)
def test_extract_then_fuse_classes_the_paths_and_gives_the_doppler(tmp_path, seed, layout, radio):
    scene = Scene(street(seed, **layout), seconds=0.4, seed=seed, **radio)
    np.savez("channel.npz", **scene.arrays())
    header = "t,gx,gy,gz,ax,ay,az"
    np.savetxt("imu.csv", imu_table(0.4, seed), delimiter=",", header=header, comments="")
    (tmp_path / "params.yaml").write_text(PARAMS)
    command("extract channel.npz --params params.yaml -o paths.csv")
    inputs = "--paths paths.csv --imu imu.csv --params params.yaml --set radio.aod_bias_std=0"
    command(f"fuse {inputs} -o e.csv --classes c.csv")

    ray_of = Score(scene, Frames.concatenate(list(read_paths("paths.csv")))).ray_of
    changes = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    kinds = {ray_of[int(row["path_id"])]: row["kind"] for row in changes if float(row["t"]) <= 0.2}
    assert kinds == {1: "target", 2: "static", 3: "static"}
    rows = Estimates.concatenate(list(read_estimates("e.csv")))
    rows = rows[np.isfinite(rows.doppler)]
    assert {ray_of[path] for path in rows.target_id.tolist()} == {1}
    assert len(rows) >= np.count_nonzero(scene.t > 0.06)  # the filter classes a path by then
    true = scene.rays[1].doppler(rows.stamp_ns / 1e9)
    assert np.median(np.abs(rows.doppler / true - 1.0)) < 0.02
    assert np.median(np.abs(rows.doppler - true) / rows.doppler_std) < 2.5


def test_a_simulated_waveform_goes_through_the_commands(tmp_path):
    command("simulate -o run --radio waveform --duration 0.1")
    command("extract run/channel.npz --params run/params.yaml -o paths.csv")
    frames = Frames.concatenate(list(read_paths("paths.csv")))
    assert (len(frames), len(set(frames.path_id))) == (800, 4)


def test_radio_check_prints_its_tables(capsys):
    command("radio-check doppler classes --rows apart --scenes 2 --workers 1 --scene duration=0.3")
    rows = [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()]
    doppler, classes = [cells for cells in rows if cells and cells[0].strip()[0].isdigit()]
    assert float(doppler[0].split()[0]) < 2.0
    assert [float(cell) for cell in classes] == [6, 100, 0, 0]
