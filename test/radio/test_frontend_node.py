"""The front-end node in this process, fed over DDS."""

from pathlib import Path

import numpy as np
import pytest
from synthetic_channel import Scene, extract

from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import decode_paths, encode_channel
from isac_imu_fusion.radio.blocks import cut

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
        self._radio = Outlets(self.probe.node, [topics.CHANNEL])
        ends = (*self.node.publishers, *self.probe.node.publishers)
        ours = [end for end in ends if end.topic_name.startswith(f"/{namespace}/")]
        self.until(lambda: all(end.get_subscription_count() for end in ours))

    def until(self, condition):
        return self.probe.until(lambda: self.node.step() or condition())

    def send(self, frames, sequence, **changes):
        batch = cut(frames, 40 * sequence, 40 * sequence + 40)
        self._radio.publish(topics.CHANNEL, encode_channel(batch, sequence, "array") | changes)

    def paths(self, count):
        messages = self.probe.heard[topics.PATHS]
        self.until(lambda: sum(len(message.path_count) for message in messages) >= count)
        return Frames.concatenate([decode_paths(message) for message in messages])

    def report(self, text):
        """The first diagnostic status that says this."""
        arrays = self.probe.heard[topics.DIAGNOSTICS]
        return self.until(lambda: [a.status[0] for a in arrays if text in a.status[0].message])[0]


@pytest.fixture
def link(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "nodes")
    import live

    made = []

    def start(**output):
        values = {"max_wait": 3600.0, "silence_timeout": 3600.0, **output}
        made.append(Link(live, context, {f"output.{key}": values[key] for key in values}))
        return made[-1]

    with live.ros_context() as context:
        yield start
        for each in made:
            each.node.destroy_node()
            each.probe.__exit__()


@pytest.fixture(scope="module")
def channel():
    return Scene(seconds=0.05).channel


def test_the_node_gives_the_paths_of_the_library(link, channel):
    radio = link()
    for sequence in range(10):
        radio.send(channel, sequence)
    ours, expected = radio.paths(400), extract(channel)
    for name in ("stamp_ns", "path_id", "kind", "phase", "aod", "phase_std", "delay", "flags"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(expected, name))
    headers = [(m.sequence, m.header.frame_id) for m in radio.probe.heard[topics.PATHS]]
    assert headers == [(0, "array"), (1, "array")]


def test_lost_and_malformed_messages_are_reported_and_the_rest_is_used(link, channel):
    radio = link()
    radio.send(channel, 0, channel=np.zeros(6, np.float32))
    for sequence in (1, 2, 5, 6):
        radio.send(channel, sequence)
    assert len(radio.paths(80)) >= 80
    assert "channel has 6 " in radio.report("skipping messages on /").message
    status = radio.report("were lost")
    assert {pair.key: pair.value for pair in status.values}["messages_lost"] == "2"


def test_silence_is_named_and_releases_the_last_frames(link, channel):
    radio = link(silence_timeout=0.1)
    radio.send(channel, 0)
    assert len(radio.paths(40)) == 40
    assert topics.CHANNEL.name in radio.report("is silent").message
