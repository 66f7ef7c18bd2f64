"""The `sweep` command: its files, resuming, and equal results wherever it runs."""

import csv

import pytest

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.evaluation import workers
from isac_imu_fusion.evaluation.experiments import EXPERIMENTS
from isac_imu_fusion.evaluation.runs import METHODS, score_trial

pytest.importorskip("matplotlib")

SMALL = ["tx_speed", "--scenes=2", "--estimators=reference,imu_only", "--scene=duration=0.05"]


def sweep(folder, *arguments):
    assert main(["sweep", *arguments, "-o", str(folder)]) == 0
    return (folder / "results.csv").read_text()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("sweep"), *SMALL, "--workers=1")


def test_all_experiments_with_all_estimators(tmp_path, capsys):
    text = sweep(tmp_path, "--scenes=2", "--scene=duration=0.05", "--workers=1")
    rows = list(csv.DictReader(text.splitlines()))
    assert [(row["experiment"], float(row["value"]), row["estimator"]) for row in rows] == [
        (name, value, method)
        for name, experiment in EXPERIMENTS.items()
        for value in experiment.values
        for method in METHODS
    ]
    error = {(r["experiment"], r["value"], r["estimator"]): float(r["doppler_error"]) for r in rows}
    assert error["aod", "2", "reference"] < error["aod", "20", "reference"]
    assert error["visibility", "100", "isac_only"] < error["visibility", "0", "isac_only"] == 1e999
    for row in rows:
        low, median, high = (float(row[f"doppler_error{end}"]) for end in ("_low", "", "_high"))
        assert low <= median <= high
    assert capsys.readouterr().out == (tmp_path / "results.md").read_text()
    assert "| AoD noise, deg | 2 | 0.5 |" in (tmp_path / "results.md").read_text()
    assert len((tmp_path / "timeline.csv").read_text().splitlines()) == 401
    for name in ("experiments.png", "timeline.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_sweep_goes_on_where_it_stopped(tmp_path, monkeypatch, expected):
    calls = []

    def interrupted_once(trial):
        calls.append(trial)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return score_trial(trial)

    monkeypatch.setattr(workers, "score_trial", interrupted_once)
    assert main(["sweep", *SMALL, "--workers=1", "-o", str(tmp_path)]) == 130
    journal = tmp_path / "journal.jsonl"
    assert list(tmp_path.iterdir()) == [journal]
    journal.write_bytes(journal.read_bytes()[:-20])  # as if killed while writing the fourth
    assert sweep(tmp_path, *SMALL, "--workers=1") == expected
    assert len(calls) == 5 + 3

    assert main(["sweep", *SMALL, "-o", str(tmp_path)]) == 1
    assert sweep(tmp_path, *SMALL, "--workers=1", "--force") == expected
    assert len(calls) == 8
    assert sweep(tmp_path, *SMALL, "--workers=1", "--force", "--set=initial.speed=9") != expected


def test_local_workers_give_the_same_results(tmp_path, expected):
    assert sweep(tmp_path, *SMALL, "--workers=2") == expected


def test_a_dask_cluster_gives_the_same_results(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        assert sweep(tmp_path, *SMALL, "--scheduler", cluster.scheduler_address) == expected


def test_the_waveform_goes_through_the_front_end(tmp_path):
    arguments = ["timeline", "--scenes=1", "--estimators=geometric", "--workers=1"]
    arguments += ["--scene=duration=0.3", "--scene=min_path_separation=6"]
    phases, waveform = (
        next(csv.DictReader(sweep(tmp_path / radio, *arguments, "--radio", radio).splitlines()))
        for radio in ("phases", "waveform")
    )
    assert waveform["doppler_error"] != phases["doppler_error"]
    assert float(waveform["doppler_error"]) < 0.03


def test_a_swept_option_cannot_also_be_fixed(tmp_path, capsys):
    assert main(["sweep", "aod", "--scene=aod_std=0.1", "-o", str(tmp_path)]) == 1
    assert "the aod experiment varies aod_std" in capsys.readouterr().err
