import html
import re
import shutil

import pytest

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.evaluation.metrics import score, summarise
from isac_imu_fusion.io.csv.readers import read_estimates, read_truth
from isac_imu_fusion.io.messages import topics


def command(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A simulated run as CSV files, with its estimates beside the folder."""
    folder = tmp_path_factory.mktemp("report") / "run"
    assert command("simulate", "-o", folder, "--duration", 0.4, "--visibility", 0.8) == 0
    assert command("fuse", folder, "-o", folder.parent / "estimate.csv") == 0
    return folder


@pytest.fixture
def page(tmp_path):
    """Runs the command, and gives the page's table rows by their first cell, and its HTML."""

    def write(*words):
        assert command("report", *words, "-o", tmp_path / "page.html", "--force") == 0
        text = (tmp_path / "page.html").read_text(encoding="utf-8")
        rows = (re.findall("<td>(.*?)</td>", row) for row in re.findall("<tr.*?</tr>", text))
        return {cells[0]: cells[1:] for cells in rows if cells}, html.unescape(text)

    return write


def percent(text):
    return float(text.rstrip("%")) / 100.0


def true_error(run):
    truth, estimates = (
        list(read_truth(run / "truth.csv")),
        read_estimates(run.parent / "estimate.csv"),
    )
    estimates = list(estimates)
    return summarise(
        [score(estimates[0].concatenate(estimates), truth[0].concatenate(truth))]
    ).doppler_error


def test_sensor_files_are_fused_beside_the_baselines(run, page):
    rows, text = page(run)
    assert percent(rows["geometric"][0]) == pytest.approx(true_error(run), rel=0.02)
    assert {"reference", "isac_only", "imu_only", "initial.speed"} <= rows.keys()
    assert "Nothing was skipped" in text


def test_result_files_alone_give_the_same_figure(run, page):
    rows, text = page("--estimates", run.parent / "estimate.csv", "--truth", run / "truth.csv")
    assert percent(rows["estimate"][0]) == pytest.approx(true_error(run), rel=0.02)
    assert "settings were not given" in text
    assert "no record of faults" in text


def test_the_required_columns_are_enough(run, page, tmp_path):
    lines = (run.parent / "estimate.csv").read_text().splitlines()
    (tmp_path / "e.csv").write_text("".join(",".join(x.split(",")[:8]) + "\n" for x in lines))
    _, text = page("--estimates", tmp_path / "e.csv")
    assert "no ground truth" in text
    assert "Outage:" not in text


def test_faults_in_the_sensor_data_are_listed(run, page, tmp_path):
    lines = (run / "imu.csv").read_text().splitlines(keepends=True)
    (tmp_path / "imu.csv").write_text("".join(lines[:-300] + lines[-200:]))
    rows, text = page(run, "--imu", tmp_path / "imu.csv", "--no-baselines")
    assert rows["imu gaps"] == ["1"]
    assert 'href="#faults"' in text
    assert "reference" not in rows


def test_baselines_that_need_a_start_are_not_run_without_one(run, page):
    rows, text = page("--paths", run / "paths.csv", "--imu", run / "imu.csv", "--truth", run)
    assert "baseline failed" not in text
    assert {"geometric", "isac_only", "reference"} & rows.keys() == {"geometric", "isac_only"}


def test_a_baseline_that_cannot_run_is_named_and_the_rest_go_on(run, page):
    sensors = ("--paths", run / "paths.csv", "--imu", run / "imu.csv", "--truth", run)
    rows, text = page(*sensors, "--set", "boot.rx_bearing=1.0")  # and nothing to boot from
    assert "The reference baseline failed" in text
    assert "isac_only" in rows


def test_the_running_filter_gives_a_map_and_a_calibration_without_truth(run, page):
    sensors = ("--paths", run / "paths.csv", "--imu", run / "imu.csv")
    rows, text = page(*sensors, "--params", run / "params.yaml", "--no-baselines")
    assert "no ground truth" in text
    assert '"title":"Estimated map"' in text
    assert '"label":"reflectors"' in text
    assert rows["IMU time offset"][:2] == ["imu.time_offset", "s"]


def test_a_bag_gives_its_own_estimates_and_the_live_nodes_faults(run, page, tmp_path):
    pytest.importorskip("rosbags")
    from isac_imu_fusion.io.bags.writer import BagWriter
    from isac_imu_fusion.io.messages.results import encode_estimates, encode_truth
    from isac_imu_fusion.io.messages.sensors import stamp_of

    truth = next(read_truth(run / "truth.csv"))[::80]
    estimates = next(read_estimates(run.parent / "estimate.csv"))[::80]
    status = {"name": "fusion: filter", "hardware_id": "/fusion"}
    status["values"] = [
        {"key": "count.messages_lost", "value": "7"},
        {"key": "warning.mount", "value": "upside down"},
    ]
    with BagWriter(tmp_path / "bag") as bag:
        for topic, fields in encode_truth(truth, "map", "b") + encode_estimates(estimates, "b"):
            bag.write(topic, stamp_of(fields), fields)
        bag.write(topics.DIAGNOSTICS, int(truth.stamp_ns[-1]), {"status": [status]})

    rows, text = page(tmp_path / "bag")
    expected = summarise([score(estimates, truth)]).doppler_error
    assert percent(rows["estimate"][0]) == pytest.approx(expected, rel=0.02)
    assert rows["messages lost"] == ["7"]
    assert "upside down" in text


def test_an_unreadable_sensor_file_is_an_error_even_if_only_baselines_read_it(
    run, tmp_path, capsys
):
    shutil.copytree(run, tmp_path / "run")
    (tmp_path / "run" / "imu.csv").write_text("t,gx\n1,2\n")
    output = tmp_path / "page.html"
    estimates = run.parent / "estimate.csv"
    assert command("report", tmp_path / "run", "--estimates", estimates, "-o", output) == 1
    assert "imu.csv" in capsys.readouterr().err
    assert not output.exists()


def test_refusals_name_their_cause(run, tmp_path, capsys):
    existing = tmp_path / "page.html"
    existing.write_text("mine")
    new = ("-o", tmp_path / "new.html")
    for words, cause in (
        ((run, "-o", existing), "--force"),
        ((run, "-o", run / "truth.csv", "--force"), "also an input"),
        (new, "give BAG or --estimates"),
        ((run, "--truth", tmp_path, *new), "holds no ground truth"),
        (("--estimates", tmp_path / "absent.csv", *new), "absent.csv"),
        ((run, "--spectrogram", tmp_path / "arrays.npz", *new), "needs channel estimates"),
        ((run, "--start", 2, "--end", 1, *new), "--start"),
    ):
        assert command("report", *words) == 1
        assert cause in capsys.readouterr().err
    assert existing.read_text() == "mine"
