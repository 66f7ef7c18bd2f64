"""GNSS and wheel readings from the simulator node into the fusion node."""

import numpy as np
import pytest
from live import as_parameters, values_of
from rig import START_NS, scene

from isac_imu_fusion.core.records import BodyVelocities, GnssVelocities
from isac_imu_fusion.estimation.supervisor import Supervisor
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.pipeline import awaited
from isac_imu_fusion.nodes.simulator import SimulatorNode

pytestmark = pytest.mark.ros


def test_the_simulators_readings_reach_the_estimator(context, rig, monkeypatch):
    taken = []
    monkeypatch.setattr(Supervisor, "add_velocities", lambda _, readings: taken.append(readings))
    options = {"duration": 1.0, "frame_period": 0.001, "gnss_rate": 10.0, "wheels_rate": 50.0}
    options |= {"aiding_latency": 0.2}
    settings, chunk = scene(with_initial=False, **options)
    fusion = rig(settings, sensors=[])
    options |= {"publish_clock": False, "start_time": START_NS / 1e9, "max_lead": 0.1}
    options |= {"wait_for": ",".join(awaited("fusion", topics.FUSED))}
    node = SimulatorNode(
        context=context,
        namespace=fusion.namespace,
        cli_args=["--ros-args", "-r", "/tf:=true_tf", "-r", "/tf_static:=true_tf_static"],
        parameter_overrides=as_parameters(options),
    )
    try:
        fusion.until(lambda: node.finished or node.step())
        fusion.until(lambda: values_of(fusion.fresh_status())["frames"] == "1000")
        fusion.finish()
    finally:
        node.destroy_node()
    for kind, sent in ((GnssVelocities, chunk.gnss), (BodyVelocities, chunk.wheels)):
        got = kind.concatenate([readings for readings in taken if isinstance(readings, kind)])
        assert len(got) > 0.7 * len(sent)  # the last may have come after the last frame
        np.testing.assert_array_equal(got.velocity, sent.velocity[: len(got)])
        np.testing.assert_allclose(got.std, sent.std[: len(got)])
