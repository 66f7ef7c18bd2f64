import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from io_samples import UNIX_NS, assert_same, joined, some_frames

from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.records import bag_estimates
from isac_imu_fusion.io.bags.types import serialize, typestore
from isac_imu_fusion.io.bags.writer import STORAGES, BagWriter
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import encode_estimates

pytest.importorskip("rosbags")

KILLED_RECORDER = """
import os, signal, sys, time
from isac_imu_fusion.io.bags import writer as bag_writer
from isac_imu_fusion.io.messages import topics
bag_writer._FLUSH_PERIOD = 0.0
bag = bag_writer.BagWriter(sys.argv[1], storage=sys.argv[2], recording=True)
for index in range(300):
    bag.write(topics.IMU, index, {})
    if index % 100 == 99:
        bag.flush()
for index in range(300, 9000):  # enough to spill into the file unflushed
    bag.write_raw("/imu/data", index, bytes([0, 1]) + bytes(350))
os.kill(os.getpid(), signal.SIGKILL)
"""


def small_bag(path, count=1, **options):
    fields = messages.encode_paths(some_frames(200), 0, "")
    with BagWriter(path, **options) as bag:
        for index in range(count):
            bag.write(topics.PATHS, index, fields)
        bag.write(topics.TF_STATIC, 0, {})


def count_in(path):
    with BagReader(path) as bag:
        return bag.topics["/paths"].count


def test_the_mcap_library_finds_definitions_hashes_and_messages(tmp_path):
    reader = pytest.importorskip("mcap.reader")
    small_bag(tmp_path / "bare.mcap", 3)
    assert [file.name for file in tmp_path.iterdir()] == ["bare.mcap"]
    with (tmp_path / "bare.mcap").open("rb") as file:
        found = list(reader.make_reader(file, validate_crcs=True).iter_messages(topics=["/paths"]))
    schema, channel, _ = found[0]
    assert [message.log_time for _, _, message in found] == [0, 1, 2]
    assert (schema.name, schema.encoding) == (topics.PATHS.type, "ros2msg")
    assert b"float64[] phase" in schema.data
    assert b"MSG: std_msgs/Header" in schema.data
    assert channel.metadata["topic_type_hash"] == typestore().hash_rihs01(topics.PATHS.type)


@pytest.mark.parametrize("storage", STORAGES)
def test_the_metadata_has_the_form_that_humble_and_jazzy_parse(tmp_path, storage):
    small_bag(tmp_path / "run", storage=storage)
    metadata = yaml.safe_load((tmp_path / "run/metadata.yaml").read_text())
    info = metadata["rosbag2_bagfile_information"]
    assert (info["version"], info["storage_identifier"]) == (8, storage)
    assert (tmp_path / "run" / info["relative_file_paths"][0]).is_file()
    assert info["custom_data"] == {"isac_imu_fusion_format": "1"}
    # Humble reads the profiles as a string of YAML whose policies are numbers.
    offers = [
        t["topic_metadata"]["offered_qos_profiles"] for t in info["topics_with_message_count"]
    ]
    profiles = [yaml.safe_load(text)[0] for text in offers]
    assert [(p["reliability"], p["durability"]) for p in profiles] == [(1, 2), (1, 1)]


@pytest.mark.parametrize("topic", topics.ALL, ids=lambda topic: topic.name)
def test_type_hashes_equal_rosidls(topic):
    package, _, name = topic.type.split("/")
    module = pytest.importorskip(f"{package}.msg")
    prefixes = Path(module.__file__).parents
    found = [path for p in prefixes if (path := p / f"share/{package}/msg/{name}.json").exists()]
    if not found:
        pytest.skip("this ROS release has no type hashes")
    hashes = {
        h["type_name"]: h["hash_string"] for h in json.loads(found[0].read_text())["type_hashes"]
    }
    assert typestore().hash_rihs01(topic.type) == hashes[topic.type]


@pytest.mark.parametrize("count", [1, 2])
def test_ros_reads_our_bytes_and_we_read_its(tmp_path, count):
    serialization = pytest.importorskip("rclpy.serialization")
    generated = pytest.importorskip("isac_imu_fusion.msg")
    frames = some_frames(count)
    frames.flags[0] = 1
    ours = serialize(topics.PATHS.type, messages.encode_paths(frames, 3, "antenna"))
    message = serialization.deserialize_message(ours, generated.PathFrames)
    assert_same(messages.decode_paths(message), frames)
    with BagWriter(tmp_path / "bag") as bag:
        bag.add_topic("/paths", topics.PATHS.type)
        bag.write_raw("/paths", 0, serialization.serialize_message(message))
    with BagReader(tmp_path / "bag") as bag:
        assert_same(messages.decode_paths(next(bag.messages())[2]), frames)


def test_a_long_run_of_estimates_is_joined_again(tmp_path):
    stamps = UNIX_NS + 10_000_000 * np.repeat(np.arange(1300), 2)
    same = {name: np.repeat(np.arange(1300.0), 2) for name in ("speed", "forward_velocity")}
    estimates = Estimates.of(
        stamps,
        target_id=[1, 2] * 1300,
        doppler=np.arange(2600),
        status=1,
        lateral_velocity=0,
        **same,
    )
    with BagWriter(tmp_path / "bag") as bag:
        for topic, fields in encode_estimates(estimates, "base_link"):
            lag = 30_000_000 * (topic == topics.DOPPLER)
            bag.write(topic, messages.stamp_of(fields) + lag, fields)
    with BagReader(tmp_path / "bag") as bag:
        batches = list(bag_estimates(bag))
    assert len(batches) > 2
    assert_same(joined(batches), estimates)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_killed_recorder_leaves_all_that_it_flushed(tmp_path, storage):
    path = tmp_path / "run"
    command = [sys.executable, "-c", KILLED_RECORDER, str(path), storage]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert not path.exists()
    with BagReader(path) as bag:
        times = [time_ns for _, time_ns, _ in bag.raw()]
        assert "was not finished" in bag.notes[0]
    assert len(times) >= 300
    assert times == list(range(len(times)))
    with pytest.raises(OutputError, match="unfinished bag"):
        BagWriter(path)


def test_a_cut_off_file_is_read_up_to_the_cut(tmp_path):
    small_bag(tmp_path / "whole.mcap", 200)
    data = (tmp_path / "whole.mcap").read_bytes()
    (tmp_path / "cut.mcap").write_bytes(data[: len(data) * 3 // 4])
    with BagReader(tmp_path / "cut.mcap") as bag:
        assert 90 < len(list(bag.raw())) == bag.topics["/paths"].count < 150
        assert "cut off" in bag.notes[0]


@pytest.mark.parametrize("recording", [False, True])
def test_an_interruption_keeps_a_recording_and_nothing_else(tmp_path, recording):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "run", recording=recording) as bag:
        bag.write(topics.PATHS, 0, {})
        raise KeyboardInterrupt
    assert [file.name for file in tmp_path.iterdir()] == ["run"] * recording
    assert not recording or count_in(tmp_path / "run") == 1


def test_force_replaces_a_bag_but_none_of_the_users_other_files(tmp_path):
    path = tmp_path / "run"
    small_bag(path, 1, storage="sqlite3")
    (path / "other.db3").write_text("rain")
    with pytest.raises(OutputError, match="--force"):
        small_bag(path, 2)
    small_bag(path, 3, force=True)
    assert count_in(path) == 3
    assert sorted(file.name for file in path.iterdir()) == [
        "metadata.yaml",
        "other.db3",
        "run.mcap",
    ]
    with pytest.raises(OutputError, match="not a bag"):
        small_bag(tmp_path, force=True)


def test_what_cannot_be_written_is_named(tmp_path):
    with BagWriter(tmp_path / "run") as bag:
        with pytest.raises(InputError, match="no definition of other/msg/Thing"):
            bag.add_topic("/thing", "other/msg/Thing")
        with pytest.raises(OutputError, match="does not fit"):
            bag.write(topics.IMU, 0, {"header": messages.encode_header(4 * 10**18, "")})
