"""The launch files that users wrote around each release's still work."""

import shutil

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 install")

import live
from launches import PATIENT
from released import RELEASES, check_programs

from isac_imu_fusion.nodes.process import READY

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not shutil.which("ros2"), reason="no ros2 command"),
]


@pytest.mark.parametrize("parent", ["v1_parent.launch.py", "v2_parent.launch.xml"])
def test_a_release_s_parent_driver_and_subscriber(processes, parent):
    namespace = live.fresh_namespace()
    words = ["ros2", "launch", str(RELEASES / parent), f"robot:={namespace}", PATIENT]
    processes.start("launch", words)
    processes.wait_for_output("launch", READY)
    check_programs(parent[:2], processes, namespace)
