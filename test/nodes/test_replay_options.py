"""What replay.launch.py tells from a bag, and the commands that it gives rosbag2."""

import re

import pytest
import yaml

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.replay_options import ReplayOptions
from isac_imu_fusion.launching.rosbag_commands import rosbag2_play, rosbag2_record
from isac_imu_fusion.launching.sensor_options import SensorOptions


def types_of(listed, namespace=""):
    return {topic.resolved(namespace): topic.type for topic in listed}


def completed(types, **given):
    return ReplayOptions(bag="run", **given).completed(types, given)


def test_the_namespace_comes_from_the_bag_and_old_estimates_stay_out():
    types = types_of(topics.ALL, "fleet/tx1")
    options = completed(types)
    assert (options.namespace, options.frontend) == ("/fleet/tx1", False)
    sensors = (
        topics.PATHS,
        topics.IMU,
        topics.MAGNETIC,
        topics.GNSS,
        topics.WHEELS,
        topics.TF_STATIC,
    )
    truth = (topics.TRUTH, topics.TRUTH_V2, topics.TRUTH_TWIST)
    expected = types_of([*sensors, topics.PATHS_V2, *truth], "fleet/tx1")
    assert set(options.played(types, with_tf=False)) == set(expected)


def test_sensors_are_found_by_type_and_channel_estimates_get_the_front_end():
    options = completed({"/sdr/csi": topics.CHANNEL.type, "/xsens": topics.IMU.type})
    assert options.node_names() == ["fusion", "frontend"] and not options.namespace
    assert {("channel", "/sdr/csi"), ("imu/data", "/xsens")} <= set(options.remappings())


def test_an_ambiguous_choice_lists_the_candidates_and_the_argument():
    types = {**types_of(topics.INPUTS, "a"), **types_of(topics.INPUTS, "b")}
    with pytest.raises(InputError, match="/a/paths, /b/paths.*paths_topic:="):
        completed(types)
    assert completed(types, namespace="b").imu_topic == "/b/imu/data"
    assert completed(types, paths_topic="/a/paths").imu_topic == "/a/imu/data"


def test_a_topic_that_was_named_is_not_replaced_and_a_missing_radio_is_named():
    with pytest.raises(InputError, match="/imu/data, not on /xsens"):
        completed(types_of(topics.INPUTS), imu_topic="xsens")
    with pytest.raises(InputError, match="no .*PathFrames topic, only /imu/data"):
        completed(types_of([topics.IMU]))


def test_rosbag2_gets_just_our_topics_with_deep_queues(tmp_path):
    ours = {"/imu/data": topics.IMU, "/tf_static": topics.TF_STATIC}
    record = rosbag2_record(tmp_path / "bag", ours, ["/paths"], tmp_path)
    pattern = record[record.index("--regex") + 1]
    offered = ["/imu/data", "/imu/data_raw", "/tx2/paths", "/paths", "/tf", "/tf_static"]
    assert [n for n in offered if re.search(pattern, n)] == ["/imu/data", "/paths", "/tf_static"]
    play = rosbag2_play(tmp_path / "bag", ours, ReplayOptions(loop=True), tmp_path)
    assert "--loop" in play and play[-3:] == ["--topics", *ours]
    for name in ("record_qos.yaml", "play_qos.yaml"):
        profiles = yaml.safe_load((tmp_path / name).read_text())
        assert list(profiles) == ["/imu/data"] and profiles["/imu/data"]["depth"] >= 1000


def test_a_radio_that_sent_only_the_newer_type_is_found_and_played():
    types = {"/sdr/csi/v2": topics.CHANNEL_V2.type, "/xsens": topics.IMU.type}
    options = completed(types)
    assert options.frontend and ("channel", "/sdr/csi") in options.remappings()
    assert set(options.played(types, with_tf=True)) == set(types)
    assert options.reader_of(topics.CHANNEL_V2) == "frontend"


def test_a_bag_without_an_imu_needs_a_fixed_platform():
    types = types_of([topics.CHANNEL])
    options = completed(types)
    with pytest.raises(InputError, match="platform:=fixed"):
        options.check_imu(types, options.settings(Settings()))
    options = completed(types, platform="fixed")
    options.check_imu(types, options.settings(Settings()))


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({}, False),
        ({"channel_topic": "csi"}, True),
        ({"platform": "fixed"}, True),
        ({"platform": "fixed", "paths_topic": "paths"}, False),
        ({"platform": "fixed", "frontend": "false"}, False),
    ],
)
def test_a_bench_test_gets_the_front_end_unless_it_has_paths(given, wanted):
    options = SensorOptions(**given)
    assert options.wants_frontend(options.settings(Settings()), given) == wanted
