"""No source starts before every link after it is there, whichever pair DDS connects last."""

import contextlib

import pytest
from live import Probe, as_parameters, fresh_namespace

from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.pipeline import SimulatedRun, SimulationOptions, awaited, in_chain
from isac_imu_fusion.nodes.frontend import FrontendNode
from isac_imu_fusion.nodes.fusion import FusionNode

pytestmark = pytest.mark.ros


def reads(node, topic):
    return topic.resolved(node.get_namespace()) in {s.topic_name for s in node.subscriptions}


def test_each_node_subscribes_only_once_it_is_listened_to(context):
    namespace = fresh_namespace()
    run = SimulatedRun("default", {"radio": "waveform"}, SimulationOptions(namespace=namespace))
    parameters = run.nodes(awaited("probe", [topics.DOPPLER]))
    with contextlib.ExitStack() as stack:

        def start(kind, name):
            overrides = as_parameters(parameters[name])
            node = kind(context=context, namespace=namespace, parameter_overrides=overrides)
            stack.callback(node.destroy_node)
            return node

        fusion, frontend = start(FusionNode, "fusion"), start(FrontendNode, "frontend")
        for node in (fusion, frontend):
            node.step()
        assert not reads(fusion, topics.PATHS) and not reads(fusion, topics.IMU)
        assert not reads(frontend, topics.CHANNEL)

        probe = stack.enter_context(Probe(context, namespace, [topics.DOPPLER]))
        probe.until(lambda: frontend.step() or fusion.step() or reads(fusion, topics.PATHS))
        assert not reads(frontend, topics.CHANNEL)
        probe.until(lambda: frontend.step() or reads(frontend, topics.CHANNEL))


def test_a_users_own_listeners_are_awaited_too():
    parameters = in_chain("frontend", {"output.wait_for": "paths@mine"}, ["motion@recorder"])
    entries = "paths@mine,paths@fusion,paths/v2@fusion,motion@recorder"
    assert parameters == {"output.wait_for": entries}
