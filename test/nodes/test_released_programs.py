"""The drivers and subscribers that users wrote for each release still work."""

import live
import pytest
from released import check_programs

from isac_imu_fusion.launching.children import node_command
from isac_imu_fusion.nodes.process import READY

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("release", ["v1", "v2"])
def test_a_release_s_driver_and_subscriber(processes, release):
    namespace, own_tf = live.fresh_namespace(), ["-r", "/tf_static:=tf_static"]
    parameters = {"radio.aod_reference": "body", "output.max_wait": 3600.0}
    topics = ["-r", "paths:=radio/paths", "-r", "imu/data:=xsens/data"]
    node = node_command("fusion", parameters, namespace)
    processes.start("fusion", [*node, "--ros-args", *topics, *own_tf])
    processes.wait_for_output("fusion", READY)
    check_programs(release, processes, namespace, *own_tf)
