import math
import subprocess
import sys
from collections import defaultdict
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pytest
from io_samples import UNIX_NS, assert_same, some_frames, some_imu

from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.rotations import matrix_from_rpy, quaternion_from_rpy
from isac_imu_fusion.core.scene_estimate import Calibration, PathPoints, SceneEstimate
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.odometry import Odometer
from isac_imu_fusion.io.messages.packed_imu import pack_imu, unpack_imu
from isac_imu_fusion.io.messages.poses import Placement, decode_pose, encode_pose
from isac_imu_fusion.io.messages.results import (
    Decimator,
    decode_estimates,
    decode_truth,
    encode_estimates,
    encode_truth,
)
from isac_imu_fusion.io.messages.scenes import decode_reflectors, encode_map_transform, encode_scene
from isac_imu_fusion.io.messages.transforms import TransformTree, encode_transform
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator


def as_object(fields):
    if isinstance(fields, dict):
        return SimpleNamespace(**{name: as_object(value) for name, value in fields.items()})
    return [as_object(item) for item in fields] if isinstance(fields, list) else fields


def by_topic(encoded):
    sent = defaultdict(list)
    for topic, fields in encoded:
        sent[topic].append(as_object(fields))
    return sent


def test_what_the_nodes_import_loads_no_heavy_library():
    modules = ("messages", "result_messages", "transforms", "params", "bag_writer", "bag_reader")
    code = "".join(f"import isac_imu_fusion.io.{name};" for name in modules)
    code += (
        "import sys; print(*{'rosbags', 'pandas', 'scipy', 'numba', 'rclpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("frame_id", ["", "imu", "tx1/imu", "imu_link", "capteur_à"])
def test_packed_imu_messages_are_those_of_the_middleware(frame_id):
    serialization = pytest.importorskip("rclpy.serialization")
    from isac_imu_fusion.nodes.outlet import fill, message_class

    kind, imu = message_class(topics.IMU.type), some_imu()[:3]
    imu.gyro_variance[:], imu.accel_variance[:] = (1.0, 2.0, 3.0), (-1.0, 5.0, 6.0)
    built = [fill(kind(), fields) for fields in messages.encode_imu(imu, frame_id)]
    assert [serialization.deserialize_message(m, kind) for m in pack_imu(imu, frame_id)] == built
    serialised = [serialization.serialize_message(message) for message in built]
    samples, named = unpack_imu(serialised)
    assert_same(samples, imu)
    assert named == frame_id
    assert unpack_imu([b"\0\0" + serialised[0][2:]]) is None  # big-endian
    assert unpack_imu([serialised[0][:-8]]) is None


def test_sensor_records_come_back():
    frames, imu = some_frames(), some_imu()
    imu.gyro_variance[:], imu.accel_variance[:, 0] = (1.0, 2.0, 3.0), -1.0
    fields = messages.encode_paths(frames, 7, "antenna")
    assert messages.stamp_of(fields) == UNIX_NS
    assert len(fields["phase_std"]) == len(fields["flags"]) == 0
    assert_same(messages.decode_paths(as_object(fields)), frames)
    assert_same(messages.decode_imu(as_object(messages.encode_imu(imu, "imu"))), imu)


def test_only_the_second_paths_message_carries_elevations_and_noise():
    flat = some_frames()
    extra = dict.fromkeys(("elevation", "aod_std", "delay_std"), flat.phase + 1.0)
    frames = replace(flat, **extra)
    sent = dict(messages.radio_messages(frames, 7, "array", extended=True))
    assert_same(messages.decode_paths(as_object(sent[topics.PATHS_V2])), frames)
    assert_same(messages.decode_paths(as_object(sent[topics.PATHS])), flat)


def some_channel(beams=None):
    values = np.arange(24).reshape(2, 3, 4) * (1 + 2j)
    weights = None if beams is None else np.arange(4 * beams).reshape(beams, 4) * 1j
    sounded = np.arange(2 * (beams or 4)).reshape(1, 2, -1) * (2 - 1j)
    elements = np.arange(12.0).reshape(4, 3)
    soundings = Soundings(np.array([UNIX_NS - 5]), np.arange(2.0), sounded, elements, weights)
    reports = np.array([0, 1]), np.array([1e-8, 2e-8]), np.array([0.5, -0.5]), np.array([0.1, 0.2])
    return ChannelFrames(UNIX_NS + np.arange(2), np.arange(3.0), values, *reports, soundings)


@pytest.mark.parametrize("beams", [None, 3])
def test_antennas_elevations_and_soundings_come_back(beams):
    channel = some_channel(beams)
    sent = dict(messages.radio_messages(channel, 0, "", extended=True))
    np.testing.assert_equal(
        asdict(messages.decode_channel(as_object(sent[topics.CHANNEL_V2]))), asdict(channel)
    )
    first = replace(channel, channel=channel.channel[..., 0], beam_elevation=None, soundings=None)
    for fields in (sent[topics.CHANNEL], messages.encode_channel_v2(first, 0, "")):
        np.testing.assert_equal(asdict(messages.decode_channel(as_object(fields))), asdict(first))
    late = messages.decode_channel(as_object(sent[topics.CHANNEL_V2]), 10**9)
    assert late.soundings.stamp_ns - late.stamp_ns[0] == -5


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("antenna_count", 2**32 - 1, "2 x frames x subcarriers x antennas"),
        ("beam_elevation", [0.0], "beam_elevation has 1 elements"),
        ("soundings.element_positions", [0.0] * 4, "x, y and z for each element"),
        ("soundings.weights", [0.0] * 9, "soundings.weights has 9 elements"),
        ("soundings.channel", [], "soundings.channel has 0 elements"),
    ],
)
def test_a_ragged_channel_is_refused(name, values, cause):
    message = as_object(messages.encode_channel_v2(some_channel(), 0, ""))
    part, _, field = name.rpartition(".")
    setattr(message.soundings if part else message, field, values)
    with pytest.raises(InputError, match=cause):
        messages.decode_channel(message)


def test_the_truth_comes_back_in_three_dimensions_and_the_first_message_is_flat():
    rng = np.random.default_rng(0)
    simulated = Simulator(Scenario(duration=0.01)).step(2.0).truth[:3]
    floats = {k: rng.normal(size=v.shape) for k, v in vars(simulated).items() if v.dtype == float}
    truth = replace(simulated, **floats, los_visible=np.array([True, False, True]))
    sent = by_topic(encode_truth(truth, "map", "base_link"))
    assert_same(decode_truth(sent[topics.TRUTH_V2]), truth)
    flat = decode_truth(sent[topics.TRUTH])
    np.testing.assert_array_equal(flat.target_position, truth.target_position)
    assert not flat.target_height.any()
    assert sent[topics.TRUTH_TWIST][0].twist.angular.y == truth.pitch_rate[0]


def test_with_arrival_times_a_batch_ends_when_it_arrives():
    message = as_object(messages.encode_paths(some_frames(3, 0), 0, ""))
    assert messages.decode_paths(message, 10**9).stamp_ns.tolist() == [999749998, 999874999, 10**9]


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("aod", [], "aod has 0 elements"),
        ("delay", [0.0], "delay has 1 elements"),
        ("path_count", [1], "path_count has 1 elements"),
        ("path_count", [1, 2**32 - 1], "the limit is 256"),
        ("time_offset_ns", [0] * 20_000, "the limit is 16384"),
    ],
)
def test_ragged_and_oversized_messages_are_refused(name, values, cause):
    message = as_object({**messages.encode_paths(some_frames(2), 0, ""), name: values})
    with pytest.raises(InputError, match=cause):
        messages.decode_paths(message)


@pytest.mark.parametrize("size", [1, 3, 1000])
def test_decimation_keeps_whole_frames_however_they_are_cut(size):
    stamps = np.repeat(np.array([3, 9, 10, 12, 35, 39, 2, 5]) * 1_000_000, 2)
    decimator = Decimator(100.0)
    picked = np.concatenate([decimator.pick(stamps[at : at + size]) for at in range(0, 16, size)])
    assert (stamps[picked] // 1_000_000).tolist() == [3, 3, 10, 10, 35, 35, 2, 2]


def test_estimates_become_a_motion_a_frame_and_a_doppler_a_target():
    blank = math.nan
    estimates = Estimates.of(
        [1, 2, 2],
        target_id=[-1, 4, 5],
        status=[0, 1, 1],
        doppler=[blank, 100.0, -50.0],
        doppler_std=[blank, 2.0, 3.0],
        **{name: [blank, 5.0, 5.0] for name in ("speed", "forward_velocity")},
        **{name: [blank, 0.5, 0.5] for name in ("speed_std", "heading_std", "lateral_velocity")},
    )
    sent = by_topic(encode_estimates(estimates, "base_link"))
    (twist,) = sent[topics.TWIST_WITH_COVARIANCE]
    assert (twist.twist.twist.linear.x, twist.twist.covariance[0]) == (5.0, 0.25)
    assert (twist.twist.twist.angular.z, twist.twist.covariance[35]) == (0.0, 1e6)
    assert sent[topics.DOPPLER][0].upper == pytest.approx(103.92)
    assert_same(decode_estimates(sent[topics.MOTION], sent[topics.DOPPLER], [twist]), estimates)


def test_the_twist_has_six_axes_and_the_filters_covariance_and_ranges_come_back():
    rng = np.random.default_rng(0)
    blank = Estimates.of([1, 1], target_id=[4, 5], object_id=4, status=1)
    columns = {k: rng.uniform(1, 2, 2) for k, v in vars(blank).items() if v.dtype == float}
    per_path = ("doppler", "target_")
    columns = {k: v if k.startswith(per_path) else v[0] for k, v in columns.items()}
    spread = np.array([[4.0, 1.0, -1.0], [1.0, 5.0, 0.5], [-1.0, 0.5, 6.0]])
    columns.update(velocity_covariance=spread, rate_variance=[0.5, 0.75, 0.25], yaw_rate_std=0.5)
    estimates = Estimates.of([1, 1], target_id=[4, 5], object_id=4, status=1, **columns)
    sent = by_topic(encode_estimates(estimates, "base_link"))
    covariance = sent[topics.TWIST_WITH_COVARIANCE][0].twist.covariance.reshape(6, 6)
    np.testing.assert_array_equal(covariance[:3, :3], spread)
    joined = (topics.MOTION, topics.DOPPLER, topics.TWIST_WITH_COVARIANCE, topics.TARGET_PATHS)
    assert_same(decode_estimates(*(sent[topic] for topic in joined)), estimates, atol=1e-12)


@pytest.mark.parametrize("rpy", [(0.3, -0.2, 1.0), (3.1, 0, 0), (0, 3.1, 0.1), (0.1, 0, -3.1)])
def test_a_pose_has_the_librarys_quaternion(rpy):
    placement = Placement(np.array([1.0, 2.0, 3.0]), matrix_from_rpy(rpy))
    pose = encode_pose(placement)
    assert abs(np.dot(list(pose["orientation"].values()), quaternion_from_rpy(rpy))) > 1 - 1e-12
    back = decode_pose(as_object(pose)).compose(placement.inverse())
    np.testing.assert_allclose(np.column_stack(back), np.eye(3, 4, 1), atol=1e-12)


def test_odometry_follows_a_tilted_body_up_a_helix():
    tilt, rate, velocity = matrix_from_rpy((0.2, -0.6, 0.0)), 0.5, np.array([2.0, 0.0, 1.0])
    axes = dict(zip(("forward", "lateral", "vertical"), velocity @ tilt, strict=True))
    rates = dict(zip(("roll", "pitch", "yaw"), rate * tilt[2], strict=True))
    estimates = Estimates.of(
        10_000_000 * np.arange(201),
        status=1,
        velocity_covariance=1e-4 * np.eye(3),
        rate_variance=1e-6,
        **{f"{axis}_velocity": value for axis, value in axes.items()},
        **{f"{axis}_rate": value for axis, value in rates.items()},
    )
    odometer = Odometer("odom", "base_link", 1.0)
    for topic, fields in encode_estimates(estimates, "base_link"):
        if topic == topics.TWIST_WITH_COVARIANCE:
            odometer.level(tilt[2], np.full(2, 1e-4))
            odometry = as_object(odometer.advance(fields))
    position, orientation = decode_pose(odometry.pose.pose)
    np.testing.assert_allclose(position[:2], (4 * math.sin(1), 4 - 4 * math.cos(1)), atol=1e-3)
    assert position[2] == pytest.approx(2.0, abs=0.03)  # the first moment may be a level floor's
    np.testing.assert_allclose(orientation, matrix_from_rpy((0.2, -0.6, 1.0)), atol=1e-9)
    assert odometry.pose.covariance.max() < 1.0


def test_an_object_is_one_target_and_static_paths_are_reflectors():
    points = np.arange(12.0).reshape(4, 3)
    spread = np.arange(1.0, 5.0)[:, None, None] * np.eye(3)
    ids, kinds, objects = np.array([[5, 6, 7, 8], [2, 2, 3, 0], [6, 6, 7, 8]])
    paths = PathPoints(ids, kinds, points, spread, -points, spread, *points.T, objects)
    lever = np.array([1.0, 0.0, 0.0])
    calibration = Calibration(*np.zeros((2, 3)), lever, np.ones(3), -0.03, 0.001)
    facing_north = matrix_from_rpy((0.0, 0.0, math.pi / 2))
    antenna = np.array([-9.0, 1.0, -5.0])
    scene = SceneEstimate(7, antenna, facing_north, np.eye(6), lever, paths, calibration)
    sent = by_topic(encode_scene(scene, "rx_map", "base_link"))
    (target,) = sent[topics.TARGETS][0].targets
    assert (target.id, target.path_id.tolist(), target.position.x) == (6, [5, 6], 3.0)
    (reflector,) = decode_reflectors(sent[topics.REFLECTORS][0])
    assert (reflector["path_id"], reflector["z"], reflector["covariance"][4]) == (7, 8.0, 3.0)
    assert sent[topics.CALIBRATION][0].imu_time_offset == -0.03
    assert sent[topics.TX_POSE][0].pose.pose.position.z == -5.0
    (link,) = encode_map_transform(scene, "rx_map", "base_link")["transforms"]
    assert list(link["transform"]["translation"].values()) == pytest.approx([0.0, -9.0, 5.0])


def tree_of(*links):
    tree = TransformTree()
    transforms = [encode_transform(0, parent, child, rpy=rpy) for parent, child, rpy in links]
    tree.add(as_object({"transforms": transforms}))
    return tree


FIRST, SECOND, THIRD = (0.3, -0.2, 1.0), (math.pi, 0.0, 0.0), (0.0, 0.4, -2.0)


@pytest.mark.parametrize("frame", ["imu_link", "/imu_link", "", "car/imu_link"])
def test_the_mounting_follows_a_chain_through_a_common_parent(frame):
    tree = tree_of(
        ("/chassis", "box", FIRST), ("box", "/imu_link", SECOND), ("chassis", "base_link", THIRD)
    )
    expected = matrix_from_rpy(THIRD).T @ matrix_from_rpy(FIRST) @ matrix_from_rpy(SECOND)
    np.testing.assert_allclose(
        matrix_from_rpy(tree.mount_rpy(frame, "base_link")), expected, atol=1e-12
    )


def test_each_transmitter_gets_its_own_mounting():
    tree = tree_of(
        *((f"{tx}/base_link", f"{tx}/imu", rpy) for tx, rpy in (("a", FIRST), ("b", THIRD))),
        *(("map", f"{tx}/base_link", SECOND) for tx in "ab"),
    )
    assert tree.mount_rpy("b/imu", "base_link") == pytest.approx(THIRD)
    assert tree.mount_rpy("", "a/base_link") == pytest.approx(FIRST)
    assert tree.mount_rpy("", "base_link") is None


def test_a_broken_tree_gives_no_mounting():
    assert tree_of(("a", "imu", FIRST), ("imu", "a", FIRST)).mount_rpy("imu", "base_link") is None
    tree, link = TransformTree(), encode_transform(0, "base_link", "imu")
    link["transform"]["rotation"]["w"] = 0.0
    tree.add(as_object({"transforms": [link]}))
    assert tree.mount_rpy("imu", "base_link") is None
