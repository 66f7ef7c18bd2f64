"""Bags as other programs write them, whole and damaged."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest
import yaml
from io_samples import assert_same, joined, some_frames, some_imu

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.records import bag_imu, bag_paths
from isac_imu_fusion.io.bags.types import serialize, typestore
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.read_log import ReadLog

rosbag2 = pytest.importorskip("rosbags.rosbag2")

IMU = some_imu(40)


def imu_messages(samples=IMU):
    encoded = messages.encode_imu(samples, "imu")
    return [(messages.stamp_of(m), serialize(topics.IMU.type, m)) for m in encoded]


def library_bag(
    path, samples=IMU, storage="mcap", compression="none", version=9, names=("/xsens",)
):
    writer = rosbag2.Writer(
        path, version=version, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
    )
    writer.set_compression(
        rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
    )
    with writer:
        for name in names:
            connection = writer.add_connection(name, topics.IMU.type, typestore=typestore())
            for stamp, data in imu_messages(samples):
                writer.write(connection, stamp, data)
    return next(file for file in path.iterdir() if file.name != "metadata.yaml")


def imu_of(path):
    with BagReader(path) as bag:
        return joined(bag_imu(bag, bag.find(topics.IMU)))


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("mcap", "sqlite3") for c in ("none", "file", "message")]
    + [("mcap", "storage")],
)
def test_every_storage_and_compression_as_a_folder_or_a_bare_file(tmp_path, storage, compression):
    file = library_bag(tmp_path / "bag", storage=storage, compression=compression)
    odd = shutil.copy(file, tmp_path / "run #1? 100%")
    for path in (tmp_path / "bag", tmp_path / "bag/metadata.yaml", file, odd):
        assert_same(imu_of(path), IMU)


@pytest.mark.parametrize("metadata", ["listed", "missing", "damaged"])
def test_a_split_bag_is_read_in_order(tmp_path, metadata):
    folder = tmp_path / "split"
    folder.mkdir()
    names = [f"split_{index}.mcap" for index in (8, 9, 10, 11)]
    for index, name in enumerate(names):
        library_bag(tmp_path / name, IMU[10 * index : 10 * index + 10]).rename(folder / name)
    listing = {"rosbag2_bagfile_information": {"version": 5, "relative_file_paths": names}}
    if metadata != "missing":
        (folder / "metadata.yaml").write_text(yaml.dump(listing) if metadata == "listed" else "{")
    assert_same(imu_of(folder), IMU)
    with BagReader(folder) as bag:
        assert (bag.start_ns, bag.end_ns) == (IMU.stamp_ns[0], IMU.stamp_ns[-1])
        assert len(list(bag.raw(start_ns=int(IMU.stamp_ns[15])))) == 25
    if metadata == "listed":
        (folder / names[1]).unlink()
        with pytest.raises(InputError, match="lacks split_9.mcap"):
            BagReader(folder)


def first_version_database(path):
    database = sqlite3.connect(path)
    database.executescript(
        "PRAGMA journal_mode = WAL;"
        "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
        "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp INTEGER, data BLOB);"
        "INSERT INTO topics VALUES (1, '/imu', 'sensor_msgs/msg/Imu', 'cdr');"
    )
    database.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", imu_messages())
    database.commit()
    return closing(database)


def test_the_first_version_is_read_even_while_its_data_is_in_the_write_ahead_log(tmp_path):
    (tmp_path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information: {version: 1, relative_file_paths: [old/old.db3]}"
    )
    with first_version_database(tmp_path / "old.db3"):
        assert (tmp_path / "old.db3-wal").stat().st_size
        assert_same(imu_of(tmp_path), IMU)
    assert_same(imu_of(tmp_path), IMU)


@pytest.mark.parametrize("options", [{}, {"use_chunking": False}, {"index_types": 0}])
def test_files_of_the_mcap_library_can_be_read_twice_at_once(tmp_path, options):
    mcap = pytest.importorskip("mcap.writer")
    if "index_types" in options:
        options = {"index_types": mcap.IndexType.CHUNK}
    with (tmp_path / "other.mcap").open("wb") as file:
        writer = mcap.Writer(file, chunk_size=2000, **options)
        writer.start(profile="ros2")
        text = typestore().generate_msgdef(topics.IMU.type, ros_version=2)[0]
        schema = writer.register_schema(topics.IMU.type, "ros2msg", text.encode())
        channel = writer.register_channel("/imu", "cdr", schema)
        for stamp, data in imu_messages():
            writer.add_message(channel, stamp, data + bytes(8), stamp)  # as rclpy may pad it
        writer.finish()
    assert_same(imu_of(tmp_path / "other.mcap"), IMU)
    with BagReader(tmp_path / "other.mcap") as bag:
        assert sum(a == b for a, b in zip(bag.raw(), bag.raw(), strict=True)) == len(IMU)


def test_a_ros1_bag_gives_its_imu_and_plays_as_cdr(tmp_path):
    from rosbags.rosbag1 import Writer
    from rosbags.typesys import Stores, get_typestore

    noetic = get_typestore(Stores.ROS1_NOETIC)
    with Writer(tmp_path / "old.bag") as writer:
        connection = writer.add_connection("/imu", topics.IMU.type, typestore=noetic)
        for stamp, data in imu_messages():
            writer.write(connection, stamp, typestore().cdr_to_ros1(data, topics.IMU.type))
    assert_same(imu_of(tmp_path / "old.bag"), IMU)
    with BagReader(tmp_path / "old.bag") as bag:
        assert [(stamp, data) for _, stamp, data in bag.raw()] == imu_messages()


def test_a_real_drivers_bag_without_definitions(shared_data):
    samples = imu_of(shared_data / "bags/db3_microstrain")
    assert len(samples) == 1490
    assert samples.accel[:, 2].mean() == pytest.approx(9.81, abs=0.1)


def test_an_ambiguous_choice_lists_the_candidates(tmp_path):
    library_bag(tmp_path / "bag", names=("/a/imu/data", "/b/imu/data"))
    with BagReader(tmp_path / "bag") as bag:
        with pytest.raises(InputError, match=r"/a/imu/data \(40 messages\), /b/imu/data"):
            bag.find(topics.IMU)
        with pytest.raises(InputError, match="no sensor_msgs/msg/Imu messages on /c; it has them"):
            bag.find(topics.IMU, "/c")
        assert bag.find(topics.IMU, "b/imu/data") == "/b/imu/data"
        assert bag.find(topics.IMU, namespace="/a") == "/a/imu/data"
        assert bag.find(topics.PATHS) is None


def test_bad_messages_are_skipped_and_counted(tmp_path):
    frames, log, sequences = some_frames(4), ReadLog(), []
    with BagWriter(tmp_path / "bag") as bag:
        bag.write(topics.PATHS, 1, messages.encode_paths(frames[:2], 5, ""))
        bag.write(topics.PATHS, 2, {**messages.encode_paths(frames, 6, ""), "aod": [0.0]})
        bag.write_raw("/paths", 3, b"\0\1\0\0 cut off")
        bag.write(topics.PATHS, 4, messages.encode_paths(frames[2:], 0, ""))
    with BagReader(tmp_path / "bag") as bag:
        batches = list(bag_paths(bag, "/paths", log, on_sequence=sequences.append))
    assert_same(joined(batches), frames)
    assert (len(batches), sequences) == (2, [5, 0])
    assert log.counts == {"malformed_messages": 1, "damaged_messages": 1}


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_any_damage_gives_data_or_a_message_that_names_the_file(tmp_path, storage):
    whole = library_bag(tmp_path / "bag", storage=storage).read_bytes()
    rng, path, refusals = random.Random(0), tmp_path / "damaged", []
    for trial in range(120):
        at = rng.randrange(len(whole)) if trial > 20 else trial
        path.write_bytes(whole[:at] + (rng.randbytes(200) + whole[at + 200 :]) * (trial % 2))
        try:
            with BagReader(path) as bag:
                assert len(list(bag.messages(log=ReadLog()))) <= len(IMU)
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(str(path) in text and "\n" not in text for text in refusals)
