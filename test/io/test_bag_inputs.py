"""What a run takes from a bag: its sensors among foreign topics, and where they are mounted."""

import math
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from io_samples import UNIX_NS, assert_same, joined, some_frames, some_imu

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.bags.records import bag_estimates, bag_truth
from isac_imu_fusion.io.bags.types import serialize
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.messages import sensors, topics
from isac_imu_fusion.io.messages.transforms import encode_transform
from isac_imu_fusion.io.params import load_settings, saved_settings
from isac_imu_fusion.io.sources import Inputs

pytest.importorskip("rosbags")

IMU = some_imu(40)
ESCAPE = "\x1b]0;x\x07\x9b2J"


def bag_of(path, *others, imu_frame="imu_link"):
    with BagWriter(path) as bag:
        for fields in sensors.encode_imu(IMU, imu_frame):
            bag.write(topics.IMU, sensors.stamp_of(fields), fields)
        for topic, fields in others:
            bag.write(topic, UNIX_NS, fields)
    return path


def link(topic, parent, child, xyz=(0, 0, 0), yaw=0.0):
    return topic, {"transforms": [encode_transform(UNIX_NS, parent, child, xyz, (0, 0, yaw))]}


def assert_reads_quietly(path):
    with Inputs(Settings(), path) as inputs:
        assert_same(joined(inputs.imu()), IMU)
        assert (inputs.mounting(), inputs.notes) == (Mounting(), [])


@pytest.mark.parametrize(
    ("profile", "encoding", "schema", "wire", "qos"),
    [
        ("ros2", "unknown", b"", "cdr", ""),
        ("ros2", "ros2msg", b"not { a definition", "cdr", "- {a: [}"),
        ("ros2", "protobuf", b"\n\xff\xfe\x80", "protobuf", "5"),
        ("", "jsonschema", b"{}", "json", ""),
    ],
)
def test_an_mcap_file_opens_whatever_else_it_holds(tmp_path, profile, encoding, schema, wire, qos):
    mcap = pytest.importorskip("mcap.writer")
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = mcap.Writer(file)
        writer.start(profile)
        foreign = writer.register_schema("vendor.Status", encoding, schema)
        other = writer.register_channel("/status", wire, foreign, {"offered_qos_profiles": qos})
        writer.add_message(other, UNIX_NS, b"\xff", UNIX_NS)
        undefined = writer.register_schema(topics.IMU.type, encoding, schema)
        channel = writer.register_channel("/imu", "cdr", undefined)
        for fields in sensors.encode_imu(IMU, "imu"):
            stamp = sensors.stamp_of(fields)
            writer.add_message(channel, stamp, serialize(topics.IMU.type, fields), stamp)
        writer.finish()
    assert_reads_quietly(tmp_path / "run.mcap")


@pytest.mark.parametrize("definition", ["", b"\xff\x00"])
def test_an_sqlite3_file_opens_whatever_else_it_holds(tmp_path, definition):
    path = bag_of(tmp_path / "run.db3")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("INSERT INTO topics VALUES (9, '/status', 'v/msg/S', 'cdr', '[{', '')")
        database.execute(
            "INSERT INTO message_definitions VALUES (9, 'v/msg/S', 'unknown', ?, '')", (definition,)
        )
        database.execute("INSERT INTO messages VALUES (999, 9, ?, x'00')", (UNIX_NS,))
    assert_reads_quietly(path)


@pytest.mark.parametrize("name", [None, "/tx/paths", "tx/paths/v2"])
@pytest.mark.parametrize("twins", [True, False])
def test_the_newer_radio_topic_stands_in_for_the_older(tmp_path, name, twins):
    frames = some_frames(5)
    frames.elevation[:] = 0.25
    both = dict(sensors.radio_messages(frames, 0, "", True))
    sent = [
        (t._replace(name=f"tx/{t.name}"), m) for t, m in both.items() if twins or "v2" in t.name
    ]
    path = bag_of(tmp_path / "bag", *sent)
    with Inputs(Settings(), path, topic_names={"paths": name} if name else {}) as inputs:
        assert_same(joined(inputs.frames()), frames)


@pytest.mark.parametrize("topic", [topics.TF_STATIC, topics.TF])
def test_the_poses_of_the_imu_and_the_antenna_follow_their_chains(tmp_path, topic):
    path = bag_of(
        tmp_path / "bag",
        (topics.PATHS, sensors.encode_paths(some_frames(2), 0, "array")),
        link(topics.TF_STATIC, "base_link", "roof", (1, 0, 2), math.pi / 2),
        *[link(topic, "roof", "imu_link", (0.5, 0, 0), 0.5)] * 2,
        link(topic, "roof", "array", (0, 1, 0.25)),
        *(link(topics.TF, "odom", "base_link", (x, 0, 0)) for x in range(3)),
    )
    with Inputs(Settings(), path) as inputs:
        poses = list(vars(inputs.mounting()).values())
        assert (inputs.mount_source, inputs.notes) == (topic.name, [])
    expected = [(0, 0, math.pi / 2 + 0.5), (1, 0.5, 2), (0, 0, math.pi / 2), (0, 0, 2.25)]
    np.testing.assert_allclose(poses, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("parent", "child", "yaws", "doubt"),
    [
        ("base_link", "imu_link", (0.0, 0.1, 0.0), "'imu_link' moves against 'base_link'"),
        ("chassis", "imu_link", (3.0,), "/tf does not join the IMU's frame 'imu_link'"),
        ("odom", "base_link", (0.0, 0.1), ""),
    ],
)
def test_tf_that_gives_no_mounting_is_named_if_it_knows_the_imu(
    tmp_path, parent, child, yaws, doubt
):
    path = bag_of(tmp_path / "bag", *(link(topics.TF, parent, child, yaw=yaw) for yaw in yaws))
    with Inputs(Settings(), path) as inputs:
        assert inputs.mounting() == Mounting()
        assert [doubt in note for note in inputs.notes] == [True] * bool(doubt)


def test_gyro_and_accelerometer_may_have_topics_or_files_of_their_own(tmp_path):
    junk = np.full((len(IMU), 3), 99.0)
    with BagWriter(tmp_path / "bag") as bag:
        for name, other in (("gyro", "accel"), ("accel", "gyro")):
            for fields in sensors.encode_imu(replace(IMU, **{other: junk}), ""):
                bag.write(topics.IMU._replace(name=name), sensors.stamp_of(fields), fields)
    names = {"gyro": "/gyro", "accel": "/accel"}
    with Inputs(Settings(), tmp_path / "bag", topic_names=names) as inputs:
        assert_same(joined(inputs.imu()), IMU)
    files = {name: tmp_path / f"{name}.csv" for name in names}
    for name, path in files.items():
        readings = zip(IMU.stamp_ns.tolist(), getattr(IMU, name).tolist(), strict=True)
        path.write_text("time,z,y,x\n" + "".join(f"{t},{z},{y},{x}\n" for t, (x, y, z) in readings))
    with Inputs(Settings(), files=files) as inputs:
        assert_same(joined(inputs.imu()), IMU)


@pytest.mark.parametrize("words", [[], ["--imu-topic", "/none"]])
def test_terminal_codes_in_names_are_spelled_out(tmp_path, capsys, words):
    imu = sensors.encode_imu(IMU[:1], ESCAPE)[0]
    others = [link(topics.TF_STATIC, "base_link", "other")]
    others += [(topics.IMU._replace(name=f"imu{ESCAPE}"), imu)] * bool(words)
    others += [link(topics.TF._replace(name=ESCAPE), "a", "b")]
    assert main(["check", str(bag_of(tmp_path / "bag", *others, imu_frame=ESCAPE)), *words]) == 1
    printed = "".join(capsys.readouterr())
    assert r"\x1b]0;x\x07\x9b2J" in printed
    assert printed.replace("\n", "").isprintable()


def test_metadata_that_multiplies_itself_is_passed_over(tmp_path):
    path = bag_of(tmp_path / "bag")
    levels = [f"a{n + 1}: &a{n + 1} {{<<: [{f'*a{n},' * 9}]}}" for n in range(12)]
    (path / "metadata.yaml").write_text("\n".join(["a0: &a0 {k: v}", *levels]))
    with Inputs(Settings(), path) as inputs:
        assert_same(joined(inputs.imu()), IMU)
        assert "metadata.yaml is damaged" in inputs.notes[0]


def test_a_recording_by_rosbag2_opens_whole(shared_data):
    path = shared_data / "bags/rosbag2_jazzy"
    with Inputs(load_settings(saved_settings(path)), path) as inputs:
        bag = inputs.bags[path]
        decoded = Counter(name for name, _, _ in bag.messages())
        assert decoded == {t.name: t.count for t in bag.topics.values() if t.count}
        assert (len(joined(inputs.frames())), len(joined(inputs.imu()))) == (4000, 1500)
        assert len(joined(bag_truth(bag, bag.find(topics.TRUTH)))) == decoded["/truth"]
        assert len(joined(bag_estimates(bag))) == decoded["/motion"]
        assert (inputs.mounting().imu_rpy, inputs.notes) == ((0.0, 0.0, 0.0), [])
