"""The launch files under `ros2 launch`, as a user runs them."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 install")

import live
from launches import CHECKOUT, ESTIMATES, HEARD, PATIENT, command, finished

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.params import settings_path
from isac_imu_fusion.launching.rosbag_commands import topics_in
from isac_imu_fusion.nodes.process import READY
from isac_imu_fusion.simulation.scenario import Scenario

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not shutil.which("ros2"), reason="no ros2 command"),
]


def test_show_args_describes_every_scenario_option():
    code, output = finished("simulation", "--show-args")
    assert code == 0 and "long_outages" in output
    for name, spec in Scenario.specs().items():
        assert f"'{name}':" in output and spec.description in output
    assert "(default: 'smartphone')" in output and "(default: 'geometric')" in output


@pytest.mark.parametrize(
    ("name", "arguments", "text"),
    [
        ("simulation", {"imu_grade": "best"}, "industrial, smartphone, low_cost"),
        ("fusion", {"estimator": "ekf"}, "geometric, reference"),
        ("fusion", {"radio.aod_sdt": 0.1}, "'radio.aod_std'"),
        ("replay", {}, "bag:=PATH"),
    ],
)
def test_a_wrong_value_names_the_valid_ones(name, arguments, text):
    code, output = finished(name, **arguments)
    assert code != 0 and text in output and "Traceback" not in output


def test_an_unknown_argument_is_refused():
    words = ["ros2", "launch", "isac_imu_fusion", "fusion.launch.py", "params_file:=mine.yaml"]
    result = subprocess.run(
        words, capture_output=True, text=True, check=False, timeout=live.PATIENCE
    )
    assert result.returncode != 0 and "the nearest is 'params'" in result.stdout + result.stderr


def test_a_recorded_run_replays_to_the_same_estimates(probe, tmp_path):
    bag, new_bag = tmp_path / "bag", tmp_path / "new_bag"
    run = {"duration": 1, "estimator": "reference", "namespace": probe.namespace}
    results = []
    for name, arguments in (("simulation", run), ("replay", {"new_bag": new_bag})):
        code, output = finished(name, PATIENT, HEARD, bag=bag, record="true", **arguments)
        assert code == 0 and "died" not in output and "Traceback" not in output, output
        probe.until(lambda: min(map(len, probe.heard.values())) >= 100)
        results.append(probe.estimates())
        probe.heard = {topic: [] for topic in ESTIMATES}
    assert "estimator: reference" in settings_path(bag).read_text()
    assert topics_in(new_bag) == topics_in(bag)
    live.assert_same_estimates(*results)


def test_a_start_offset_keeps_the_mounting(tmp_path):
    pytest.importorskip("rosbags")
    bag, new_bag = tmp_path / "bag", tmp_path / "new_bag"
    simulate = ["simulate", "-o", str(bag), "--format", "mcap", "--duration", "0.5"]
    assert main([*simulate, "--imu-mount-rpy", "3.14,0,0"]) == 0
    run = {"bag": bag, "start_offset": 0.5, "record": "true", "new_bag": new_bag}
    code, output = finished("replay", PATIENT, **run)
    assert code == 0 and "silent" not in output, output
    assert topics.TF_STATIC.name in topics_in(new_bag)


def test_the_waveform_radio_adds_the_front_end(probe):
    run = {"radio": "waveform", "duration": 0.5, "namespace": probe.namespace}
    code, output = finished("simulation", PATIENT, HEARD, **run)
    assert code == 0 and "frontend" in output and "died" not in output, output
    probe.until(lambda: len(probe.heard[topics.MOTION]) >= 45)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_own_sensors_on_their_own_topic_and_no_orphan(probe, processes, number):
    namespace = probe.namespace
    launcher = processes.start("launch", command("fusion", namespace=namespace, imu_topic="xsens"))
    processes.wait_for_output("launch", READY)
    example = [sys.executable, str(CHECKOUT / "examples" / "minimal_publisher.py"), "--ros-args"]
    processes.start("sensors", [*example, "-r", f"__ns:=/{namespace}", "-r", "imu/data:=xsens"])
    probe.until(lambda: any(abs(m.speed - 2.0) < 0.1 for m in probe.heard[topics.MOTION]))
    nodes = live.children_of(launcher.pid)
    # A terminal's Ctrl-C reaches the whole group; `kill` reaches only the launcher.
    (os.killpg if number == signal.SIGINT else os.kill)(launcher.pid, number)
    launcher.wait()
    assert nodes and live.wait_until(lambda: not any(map(live.is_running, nodes)))
    assert "Traceback" not in processes.output("launch")


@pytest.mark.skipif(shutil.which("rviz2") is not None, reason="RViz is installed")
def test_a_missing_viewer_gets_a_message_and_the_run_goes_on(probe):
    run = {"rviz": "true", "duration": 0.5, "namespace": probe.namespace}
    code, output = finished("simulation", PATIENT, HEARD, **run)
    assert code == 0 and "RViz is not installed" in output and "markers" in output
    probe.until(lambda: len(probe.heard[topics.DOPPLER]) >= 45)


@pytest.mark.skipif(shutil.which("rviz2") is None, reason="RViz is not installed")
@pytest.mark.parametrize(("scenario", "distance"), [("default", 90), ("room", 27)])
def test_rviz_comes_closer_only_to_a_small_scene(scenario, distance):
    # The prefix prints the view, which follows RViz's -d, in place of opening it.
    shown = ["--launch-prefix", "sh -c 'cat $2'", "--launch-prefix-filter", "rviz2"]
    _, output = finished("simulation", *shown, scenario=scenario, rviz="true", duration=0.1)
    assert re.search(r" Distance: (\d+)", output)[1] == str(distance)
