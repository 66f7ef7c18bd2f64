"""`isac-imu-fusion demo`, and the replay of what it records."""

import os
import re
import signal
import subprocess

import numpy as np
import pytest
from live import Probe, assert_same_estimates, children_of, fresh_namespace, is_running, wait_until

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.params import settings_path
from isac_imu_fusion.launching.children import node_command
from isac_imu_fusion.launching.pipeline import awaited, in_chain, orphan_guard
from isac_imu_fusion.launching.rosbag_commands import OUR_COMMAND

pytestmark = pytest.mark.ros

DEMO = (*OUR_COMMAND, "demo")


@pytest.fixture
def patient(tmp_path):
    """Options that keep a busy machine from shedding frames."""
    path = tmp_path / "patient.yaml"
    path.write_text("/**: {ros__parameters: {output: {max_wait: 3600}}}")
    return ["--params", str(path)]


def demo(folder, *options):
    return subprocess.run(
        [*DEMO, *options], cwd=folder, capture_output=True, text=True, check=False
    )


def doppler_percent(output):
    return float(re.search(r"Doppler +([\d.]+)%", output)[1])


def test_the_demo_reports_and_records_and_its_replay_gives_the_same_estimates(
    context, processes, tmp_path, patient
):
    pytest.importorskip("rosbags")
    from isac_imu_fusion.io.bags.reader import BagReader
    from isac_imu_fusion.io.bags.records import bag_estimates

    namespace, bag = fresh_namespace(), tmp_path / "run"
    result = demo(
        tmp_path, "--duration", "1.6", "--namespace", namespace, "--record", "run", *patient
    )
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    assert re.search(r"^ +1\.5 .* anchored$", result.stdout, re.MULTILINE)
    assert "over 12800 frames" in result.stdout and doppler_percent(result.stdout) < 2.0
    (page,) = tmp_path.glob("*.html")
    assert page.name in result.stdout and "</html>" in page.read_text()
    with BagReader(bag) as reader:
        counts = {name: topic.count for name, topic in reader.topics.items()}
        live = Estimates.concatenate(list(bag_estimates(reader)))
    expected = {topics.PATHS: 320, topics.IMU: 2600, topics.GNSS: 10, topics.DOPPLER: 160}
    for topic, count in expected.items():
        assert abs(counts[topic.resolved(namespace)] - count) <= (topic == topics.DOPPLER)

    listened = (topics.MOTION, topics.DOPPLER)
    with Probe(context, namespace, listened) as probe:
        parameters = in_chain("fusion", {"use_sim_time": True}, awaited("probe", listened))
        fusion = node_command("fusion", parameters, namespace)
        processes.start("fusion", [*fusion, "--params-file", str(settings_path(bag))])
        wait_for = ",".join(f"{topic.resolved(namespace)}@fusion" for topic in topics.FUSED)
        options = ["--no-estimates", "--clock", "--rate", "2", "--wait-for", wait_for]
        assert processes.start("play", [*OUR_COMMAND, "play", str(bag), *options]).wait() == 0
        processes.stop()
        probe.until(lambda: min(map(len, probe.heard.values())) >= len(live))
    assert_same_estimates(probe.estimates(), live)


def test_the_waveform_radio_runs_three_nodes(tmp_path, patient):
    options = ["--duration", "1", "--min-path-separation", "6", "--visibility", "1"]
    result = demo(tmp_path, "--radio", "waveform", *options, *patient)
    assert result.returncode == 0, result.stderr
    assert "over 8000 frames" in result.stdout and doppler_percent(result.stdout) < 5.0


@pytest.mark.parametrize(
    ("number", "moment"),
    [(signal.SIGINT, "running"), (signal.SIGTERM, "starting"), (signal.SIGKILL, "starting")],
)
def test_a_signal_leaves_no_traceback_and_no_orphan(processes, tmp_path, number, moment):
    if number == signal.SIGKILL and not orphan_guard():
        pytest.skip("setpriv is not installed")
    process = processes.start("demo", [*DEMO, "--duration", "0"], cwd=tmp_path)
    nodes = wait_until(lambda: len(found := children_of(process.pid)) == 2 and found)
    if moment == "running":
        processes.wait_for_output("demo", "   0.5 ")
    else:
        wait_until(lambda: all("python" in os.readlink(f"/proc/{pid}/exe") for pid in nodes))  # noqa: PTH115
    os.killpg(process.pid, number)
    code = process.wait()
    if number == signal.SIGKILL:
        wait_until(lambda: not any(map(is_running, nodes)))
    else:
        assert code == 0 and not any(map(is_running, nodes))
    assert "Traceback" not in processes.output("demo")
    if moment == "running":
        assert np.isfinite(doppler_percent(processes.output("demo")))
        assert list(tmp_path.glob("*.html"))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["--imu-grade", "best"], "industrial, smartphone, low_cost"),
        (["--estimator", "ekf"], "geometric, reference"),
        (["--namespace", "tx-1"], "letters, digits and underscores"),
        (["--report", "kept.html"], "--force"),
    ],
)
def test_wrong_options_are_refused_before_anything_starts(
    tmp_path, monkeypatch, capsys, options, text
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.html").write_text("mine")
    assert main(["demo", *options]) == 1
    captured = capsys.readouterr()
    assert text in captured.err and not captured.out
    assert (tmp_path / "kept.html").read_text() == "mine"
