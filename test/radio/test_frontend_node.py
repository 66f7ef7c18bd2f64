"""The front-end node in this process, fed over DDS."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.channels.calibration import read_calibration
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import decode_paths, radio_messages
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.simulation.scenario import load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

pytestmark = pytest.mark.ros


class Link:
    """A radio's publisher and a listener, around one node."""

    def __init__(self, live, context, parameters):
        from isac_imu_fusion.nodes.frontend import FrontendNode
        from isac_imu_fusion.nodes.outlet import Outlets

        namespace = live.fresh_namespace()
        private = ["--ros-args", "-r", "/diagnostics:=diagnostics"]
        self.probe = live.Probe(
            context,
            namespace,
            (topics.PATHS, topics.PATHS_V2, topics.DIAGNOSTICS),
            cli_args=private,
        )
        self.node = FrontendNode(
            context=context,
            namespace=namespace,
            cli_args=private,
            parameter_overrides=live.as_parameters(parameters),
        )
        self._radio = Outlets(self.probe.node, [topics.CHANNEL, topics.CHANNEL_V2])
        ends = (*self.node.publishers, *self.probe.node.publishers)
        ours = [end for end in ends if end.topic_name.startswith(f"/{namespace}/")]
        self.until(lambda: all(end.get_subscription_count() for end in ours))

    def until(self, condition):
        return self.probe.until(lambda: self.node.step() or condition())

    def send(self, frames, sequence, extended=False, **changes):
        batch = frames[40 * sequence : 40 * sequence + 40]
        for topic, fields in radio_messages(batch, sequence, "array", extended):
            self._radio.publish(topic, fields | changes)

    def paths(self, count, topic=topics.PATHS_V2):
        messages = self.probe.heard[topic]
        self.until(lambda: sum(len(message.path_count) for message in messages) >= count)
        return Frames.concatenate([decode_paths(message) for message in messages])

    def finish(self, batches):
        self.until(lambda: self.node._inbox.received == batches)
        self.node.close()

    def report(self, text):
        """The first diagnostic status that says this."""
        arrays = self.probe.heard[topics.DIAGNOSTICS]
        return self.until(lambda: [a.status[0] for a in arrays if text in a.status[0].message])[0]


@pytest.fixture
def link(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "nodes")
    import live

    made = []

    def start(values=None):
        patient = {"output.max_wait": 3600.0, "output.silence_timeout": 3600.0}
        made.append(Link(live, context, {**patient, **(values or {})}))
        return made[-1]

    with live.ros_context() as context:
        yield start
        for each in made:
            each.node.destroy_node()
            each.probe.__exit__()


def simulated(scenario, **options):
    options = {"radio": "waveform", "duration": 0.1, **options}
    return Simulator(load_scenario(scenario, options), 10**9).step(2.0).channel


@pytest.fixture(scope="module")
def channel():
    return simulated("default")


def extracted(channel, values):
    settings = Settings().updated(values)
    front_end = FrontEnd(settings, read_calibration(settings))
    return Frames.concatenate([front_end.process(channel), front_end.finish()])


def test_the_node_gives_the_paths_of_the_library(link, channel):
    radio = link()
    for sequence in range(20):
        radio.send(channel, sequence)
    radio.finish(20)
    ours, expected = radio.paths(800, topics.PATHS), extracted(channel, {})
    for name in ("stamp_ns", "path_id", "kind", "phase", "aod", "phase_std", "delay", "flags"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))
    headers = [(m.sequence, m.header.frame_id) for m in radio.probe.heard[topics.PATHS]]
    assert headers == [(sequence, "array") for sequence in range(len(headers))]


def test_soundings_and_a_calibration_reach_the_front_end_and_no_frame_counts_twice(link, tmp_path):
    channel = simulated("soundings")
    ripple = 1.0 + 0.3 * np.exp(2j * np.pi * channel.frequencies * 30e-9)
    channel = replace(channel, channel=(channel.channel * ripple).astype(np.complex64))
    cable = {"frequencies": channel.frequencies, "channel": np.tile(ripple, (100, 1))}
    np.savez(tmp_path / "cable.npz", t=np.arange(100) / 1000, **cable)
    values = {"frontend.calibration": str(tmp_path / "cable.npz"), "radio.aod_reference": "body"}
    radio = link(values)
    for sequence in range(20):
        radio.send(channel, sequence, extended=True)
    radio.finish(20)
    ours, expected = radio.paths(800), extracted(channel, values)
    assert np.isfinite(ours.elevation).any()
    for name in ("stamp_ns", "path_id", "phase", "aod", "elevation", "aod_std"):
        np.testing.assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-4)


def test_lost_and_malformed_messages_are_reported_and_the_rest_is_used(link, channel):
    radio = link()
    radio.send(channel, 0, channel=np.zeros(6, np.float32))
    for sequence in (1, 2, 5, 6):
        radio.send(channel, sequence)
    assert "channel has 6 " in radio.report("skipping messages on /").message
    status = radio.report("were lost")
    radio.finish(5)
    assert len(radio.paths(160)) == 160
    assert {pair.key: pair.value for pair in status.values}["messages_lost"] == "2"


def test_silence_is_named_and_releases_the_last_frames(link, channel):
    radio = link({"output.silence_timeout": 0.1})
    radio.send(channel, 0)
    assert len(radio.paths(40)) == 40
    assert topics.CHANNEL.name in radio.report("is silent").message
