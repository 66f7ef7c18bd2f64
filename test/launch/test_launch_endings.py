"""How a launch ends when a process fails or a viewer closes."""

import os
import re
import shutil
import signal

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 install")

import live
from launches import PATIENT, command, finished

from isac_imu_fusion.nodes.process import READY

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not shutil.which("ros2"), reason="no ros2 command"),
]


@pytest.fixture
def viewer(tmp_path, monkeypatch):
    """Installs a shell script under PlotJuggler's name."""

    def install(script):
        prefix = tmp_path / "prefix"
        index = prefix / "share/ament_index/resource_index/packages"
        program = prefix / "lib/plotjuggler/plotjuggler"
        for folder in (index, program.parent):
            folder.mkdir(parents=True)
        for package in ("plotjuggler", "plotjuggler_ros"):
            (index / package).touch()
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)

    return install


def pid_of(processes, name):
    return int(re.search(rf"{name}-\d+\]: process started .*\[(\d+)\]", processes.output("run"))[1])


@pytest.mark.parametrize("victim", ["fusion", "recorder"])
def test_a_dead_process_fails_the_launch(processes, tmp_path, victim):
    run = {"namespace": live.fresh_namespace(), "record": "true", "bag": tmp_path / "bag"}
    launcher = processes.start("run", command("fusion", **run))
    processes.wait_for_output("run", READY)
    os.kill(pid_of(processes, victim), signal.SIGKILL)
    assert launcher.wait(live.PATIENCE) == 1
    assert re.search(rf"{victim}-\d+ has failed", processes.output("run"))


def test_a_launch_prefix_applies_and_a_failed_recorder_leaves_nothing(tmp_path):
    broken = ["--launch-prefix", "false", "--launch-prefix-filter", ".*recorder"]
    run = {"namespace": live.fresh_namespace(), "record": "true", "bag": tmp_path / "bag"}
    code, output = finished("simulation", *broken, **run)
    assert code == 1 and re.findall(r"(\w+)-\d+ has failed", output)[0].endswith("recorder")
    assert not list(tmp_path.iterdir())


def test_a_viewer_that_cannot_start_holds_nothing_up(viewer):
    viewer("exit 1")
    run = {"plotjuggler": "true", "duration": 0.2, "namespace": live.fresh_namespace()}
    code, output = finished("simulation", PATIENT, **run)
    assert code == 0 and "goes on without it" in output and "sent 1600 frames" in output, output


def test_closing_the_viewer_ends_an_endless_run(viewer, processes, tmp_path):
    viewer(f'until [ -e "{tmp_path}/close" ]; do sleep 0.05; done')
    run = {"plotjuggler": "true", "duration": 0, "namespace": live.fresh_namespace()}
    launcher = processes.start("run", command("simulation", PATIENT, **run))
    processes.wait_for_output("run", "viewers_ready (gate)")
    (tmp_path / "close").touch()
    code, output = launcher.wait(live.PATIENCE), processes.output("run")
    assert code == 0 and "has failed" not in output, output


def test_the_run_waits_for_a_viewer_and_ctrl_c_is_no_death(viewer, processes):
    viewer('cat "$XDG_CONFIG_HOME"/PlotJuggler/*.ini; exec sleep 1000')
    run = {"plotjuggler": "true", "namespace": live.fresh_namespace()}
    launcher = processes.start("run", command("simulation", **run))
    processes.wait_for_output("run", "viewers_ready (gate)")
    (window,) = live.children_of(pid_of(processes, "plotjuggler"))
    os.killpg(launcher.pid, signal.SIGINT)
    assert launcher.wait(live.PATIENCE) == 0 and not live.is_running(window)
    output = processes.output("run")
    assert "streamingBufferValue=30" in output
    assert "died" not in output and "running scenario" not in output
