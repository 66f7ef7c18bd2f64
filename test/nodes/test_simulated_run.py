"""The simulator and fusion nodes as processes, with the checks of the launch tests."""

import math
import signal
import subprocess
import sys

import numpy as np
import pytest
import switches
from live import Probe, as_parameters, assert_same_estimates, fresh_namespace, offline, wait_until
from rig import scene
from std_srvs.srv import Trigger

from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import header_ns
from isac_imu_fusion.launching.children import node_command
from isac_imu_fusion.launching.pipeline import SimulatedRun, SimulationOptions, awaited
from isac_imu_fusion.nodes import simulator
from isac_imu_fusion.simulation.simulator import Simulator

pytestmark = pytest.mark.ros


def start(processes, run, namespace, listened, **changes):
    nodes = run.nodes(awaited("probe", listened))
    nodes["simulator"].update(changes)
    for name, parameters in nodes.items():
        patient = {"output.max_wait": 3600.0} if name == "fusion" else {}
        processes.start(name, node_command(name, {**parameters, **patient}, namespace))


def test_switches_work_at_run_time_and_ctrl_c_is_clean(processes):
    namespace = fresh_namespace()
    run = SimulatedRun("default", switches.ARGUMENTS, SimulationOptions(namespace=namespace))
    with switches.watching(namespace) as probe:
        start(processes, run, namespace, [topics.TRUTH])
        switches.check_estimates_follow_the_truth(probe)
        switches.check_visibility_switch(probe)
        switches.check_imu_grade_switch(probe)
        switches.check_wrong_values_are_refused(probe)
    for process in processes.processes.values():
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGINT)  # as under a launcher
    codes = [process.wait() for process in processes.processes.values()]
    switches.check_clean_exit(codes, processes.output("fusion") + processes.output("simulator"))


def test_a_reset_does_not_stall_a_paced_simulator(context, rig, monkeypatch):
    monkeypatch.setattr(simulator, "_PATIENCE", math.inf)
    fusion = rig(scene(with_initial=False)[0], sensors=[])  # it waits for a new boot fix
    options = {"duration": 0.0, "max_lead": 0.1, "publish_clock": False, "frame_period": 0.001}
    options.update(wait_for=",".join(awaited("fusion", topics.FUSED)))
    private = ["--ros-args", "-r", "/tf:=true_tf", "-r", "/tf_static:=true_tf_static"]
    node = simulator.SimulatorNode(
        context=context,
        namespace=fusion.namespace,
        cli_args=private,
        parameter_overrides=as_parameters(options),
    )
    motions = fusion.heard[topics.MOTION]
    fusion.until(lambda: node.step() or motions)
    assert fusion.call(Trigger, "fusion/reset", Trigger.Request()).success
    before_ns = header_ns(motions[-1])
    fusion.until(lambda: node.step() or header_ns(motions[-1]) > before_ns + 600_000_000)
    node.destroy_node()


def test_a_scaled_run_is_complete_equals_offline_and_has_one_tf_tree(context, processes, tmp_path):
    namespace, params = fresh_namespace(), tmp_path / "params.yaml"
    params.write_text("/**: {ros__parameters: {output: {publish_tf: true}}}")
    options = SimulationOptions(namespace=namespace, time_scale=3.0, params=str(params))
    run = SimulatedRun("cyclist", {"duration": 1.0, "imu_mount_rpy": "3.14,0,1"}, options)
    listened = (
        topics.TRUTH,
        topics.MOTION,
        topics.DOPPLER,
        topics.TF,
        topics.TF_STATIC,
        topics.CLOCK,
    )
    with Probe(context, namespace, listened) as probe:
        start(processes, run, namespace, listened[:3], start_time=1000.0)
        probe.until(processes.ended)
        probe.until(
            lambda: len(probe.heard[topics.DOPPLER]) == len(probe.heard[topics.MOTION]) == 100
        )
    processes.stop()
    assert processes.ended() == {"fusion": 0, "simulator": 0}

    chunk = Simulator(run.scenario, 1000 * 10**9).step(2.0)
    assert_same_estimates(probe.estimates(), offline(run.settings, chunk))
    np.testing.assert_array_equal(probe.truth().doppler, chunk.truth.doppler[::80])
    assert 1001 in {message.clock.sec for message in probe.heard[topics.CLOCK]}

    prefix, newest = f"{namespace}/", {}
    for message in probe.heard[topics.TF_STATIC] + probe.heard[topics.TF]:
        for link in message.transforms:
            if link.child_frame_id.startswith(prefix):
                names = (link.header.frame_id, link.child_frame_id)
                newest[tuple(name.removeprefix(prefix) for name in names)] = link
    assert set(newest) == {
        ("map", "rx"),
        ("map", "odom"),
        ("odom", "base_link"),
        ("odom", "base_link_truth"),
        ("base_link", "imu_link"),
    }
    estimated, true = newest["odom", "base_link"], newest["odom", "base_link_truth"]
    assert abs(header_ns(estimated) - header_ns(true)) <= 20_000_000
    a, b = estimated.transform.translation, true.transform.translation
    assert b.x > 3.0 and np.hypot(a.x - b.x, a.y - b.y) < 0.3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("name", ["simulator", "fusion"])
def test_a_signal_during_start_up_is_clean(processes, name, number):
    command = node_command(name, {}, fresh_namespace())
    process = processes.start(name, [sys.executable, "-X", "importtime", *command[1:]])
    wait_until(lambda: "numpy" in processes.output(name))
    process.send_signal(number)
    switches.check_clean_exit([process.wait()], processes.output(name))


@pytest.mark.parametrize(
    ("parameters", "text"),
    [({"visiblity": 0.5}, "'visibility'"), ({"scenario": "boat"}, "cyclist")],
)
def test_a_wrong_parameter_ends_the_node_with_one_line(parameters, text):
    command = node_command("simulator", parameters, fresh_namespace())
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert text in result.stderr.splitlines()[-1] and "Traceback" not in result.stderr
