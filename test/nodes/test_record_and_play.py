"""`isac-imu-fusion record` and `play`."""

import contextlib
import signal

import pytest
from live import Probe, fresh_namespace, wait_until

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import encode_header, header_ns
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.io.messages.transforms import encode_transform
from isac_imu_fusion.launching.rosbag_commands import OUR_COMMAND
from isac_imu_fusion.nodes.audience import Audience, await_delivery
from isac_imu_fusion.nodes.outlet import Outlets

pytest.importorskip("rosbags")

from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.writer import BagWriter

pytestmark = pytest.mark.ros

START_NS, STEP_NS = 1000 * 10**9, 10**7


def stamps_in(path, name):
    with BagReader(path) as bag:
        return [header_ns(message) for _, _, message in bag.messages([name])]


@pytest.fixture
def bag(tmp_path):
    """A second of IMU messages after a latched transform, in a namespace of their own."""
    namespace = fresh_namespace()
    imu = topics.IMU._replace(name=topics.IMU.resolved(namespace))
    static = topics.TF_STATIC._replace(name=f"/{namespace}/tf_static")
    with BagWriter(tmp_path / "bag") as writer:
        writer.write(static, START_NS, {"transforms": [encode_transform(0, "a", "b")]})
        for stamp in range(START_NS, START_NS + 100 * STEP_NS, STEP_NS):
            writer.write(imu, stamp, {"header": encode_header(stamp, "b")})
    return str(tmp_path / "bag"), imu, static


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_recorder_that_is_stopped_or_killed_leaves_every_message(
    context, processes, tmp_path, number
):
    namespace, path = fresh_namespace(), tmp_path / "bag"
    foreign = Topic("pressure", "sensor_msgs/msg/FluidPressure")
    names = [topic.resolved(namespace) for topic in (topics.IMU, foreign)]
    command = ["record", "-o", str(path), "--namespace", namespace, topics.IMU.name, foreign.name]
    recorder = processes.start("record", [*OUR_COMMAND, *command])
    with Probe(context, namespace, []) as probe:
        outlets = Outlets(probe.node, [topics.IMU, foreign])
        probe.until(Audience(probe.node, ",".join(names)).ready)
        for stamp in range(1, 501):
            for topic in (topics.IMU, foreign):
                outlets.publish(topic, {"header": encode_header(stamp, "")})
        await_delivery(probe.node.publishers, timeout=60.0)

    def is_on_disk():
        with contextlib.suppress(FusionError, KeyError):
            return all(len(stamps_in(path, name)) == 500 for name in names)

    if number == signal.SIGKILL:
        wait_until(is_on_disk)
    recorder.send_signal(number)
    assert recorder.wait() == (0 if number == signal.SIGINT else -number)
    assert path.exists() == (number == signal.SIGINT)
    for name in names:
        assert stamps_in(path, name) == list(range(1, 501))
    assert "Traceback" not in processes.output("record")


def test_play_loops_from_its_offset_with_the_clock_and_earlier_latched_messages(
    context, processes, bag
):
    path, imu, static = bag
    with Probe(context, fresh_namespace(), [imu, static, topics.CLOCK]) as probe:
        options = [
            "--loop",
            "--start-offset",
            "0.5",
            "--rate",
            "2",
            "--clock",
            "--wait-for",
            imu.name,
        ]
        player = processes.start("play", [*OUR_COMMAND, "play", path, *options])
        probe.until(lambda: len(probe.heard[imu]) >= 150 and probe.heard[static])
        player.terminate()
        assert player.wait() == 0
    one_pass = list(range(START_NS + 50 * STEP_NS, START_NS + 100 * STEP_NS, STEP_NS))
    assert [header_ns(message) for message in probe.heard[imu][:150]] == 3 * one_pass
    clocks = [m.clock.nanosec for m in probe.heard[topics.CLOCK] if m.clock.sec == 1000]
    assert clocks and min(clocks) >= 50 * STEP_NS


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["--rate", "0"], "rate must be 0.001 to 1000"),
        (["--topics", "/nothing"], "imu/data"),
        (["--start-offset", "5"], "beyond the bag's end"),
    ],
)
def test_play_names_what_is_wrong(bag, capsys, options, text):
    assert main(["play", bag[0], *options]) == 1
    assert text in capsys.readouterr().err


def test_record_overwrites_nothing(bag, capsys):
    assert main(["record", "-o", bag[0]]) == 1
    assert "--force" in capsys.readouterr().err
    assert len(stamps_in(bag[0], bag[1].name)) == 100
