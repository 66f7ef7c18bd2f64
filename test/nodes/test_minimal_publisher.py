"""The example of docs/own-sensors.md drives a fusion node that has no parameters."""

import runpy
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import header_ns
from isac_imu_fusion.nodes.inbox import Inbox

pytestmark = pytest.mark.ros

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "minimal_publisher.py"


def test_the_example_gives_the_true_doppler_speed_and_heading(rig, processes):
    node = rig(Settings(), sensors=[])
    command = [sys.executable, str(EXAMPLE), "--ros-args", "-r", f"__ns:=/{node.namespace}"]
    radio = Inbox(node.node, topics.PATHS.name, topics.PATHS.type)
    example = processes.start("example", command)
    node.until(lambda: len(node.heard[topics.TWIST]) >= 100)
    example.send_signal(signal.SIGINT)
    assert example.wait() == 0 and "Traceback" not in processes.output("example")

    batch, estimates = radio.take()[0], node.estimates()[-10:-1]
    seconds = (estimates.stamp_ns - header_ns(batch)) / 1e9 + 0.005 * batch.sequence
    scene = runpy.run_path(str(EXAMPLE))
    tx, velocity = scene["TX_VELOCITY"] * seconds, scene["TARGET_VELOCITY"]
    target = scene["TARGET_START"] + velocity * seconds
    closing = sum(
        (velocity * np.conj(end - target)).real / abs(end - target) for end in (tx, scene["RX"])
    )
    np.testing.assert_allclose(estimates.doppler, closing / scene["WAVELENGTH"], rtol=0.03)
    np.testing.assert_allclose(estimates.speed, 2.0, rtol=0.03)
    np.testing.assert_allclose(estimates.heading, -np.angle(scene["RX"] - tx), atol=0.03)
