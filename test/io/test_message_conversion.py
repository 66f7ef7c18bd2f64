import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from io_samples import UNIX_NS, assert_same, some_frames, some_imu

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import Decimator, decode_estimates, encode_estimates
from isac_imu_fusion.io.messages.transforms import TransformTree, encode_transform


def as_object(fields):
    if isinstance(fields, dict):
        return SimpleNamespace(**{name: as_object(value) for name, value in fields.items()})
    return [as_object(item) for item in fields] if isinstance(fields, list) else fields


def test_what_the_nodes_import_loads_no_heavy_library():
    modules = ("messages", "result_messages", "transforms", "params", "bag_writer", "bag_reader")
    code = "".join(f"import isac_imu_fusion.io.{name};" for name in modules)
    code += (
        "import sys; print(*{'rosbags', 'pandas', 'scipy', 'numba', 'rclpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_sensor_records_come_back():
    frames, imu = some_frames(), some_imu()
    imu.gyro_variance[:], imu.accel_variance[:, 0] = (1.0, 2.0, 3.0), -1.0
    fields = messages.encode_paths(frames, 7, "antenna")
    assert messages.stamp_of(fields) == UNIX_NS
    assert len(fields["phase_std"]) == len(fields["flags"]) == 0
    assert_same(messages.decode_paths(as_object(fields)), frames)
    assert_same(messages.decode_imu(as_object(messages.encode_imu(imu, "imu"))), imu)
    values = np.arange(6).reshape(2, 3) * (1 + 2j)
    beams = np.array([0, 1]), np.array([1e-8, 2e-8]), np.array([0.5, -0.5])
    channel = ChannelFrames(frames.stamp_ns[:2], np.arange(3.0), values, *beams)
    assert_same(
        messages.decode_channel(as_object(messages.encode_channel(channel, 0, ""))), channel
    )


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
    sent = {topic: [] for topic in topics.OUTPUTS}
    for topic, fields in encode_estimates(estimates, "base_link"):
        sent[topic].append(as_object(fields))
    (twist,) = sent[topics.TWIST_WITH_COVARIANCE]
    assert (twist.twist.twist.linear.x, twist.twist.covariance[0]) == (5.0, 0.25)
    assert (twist.twist.twist.angular.z, twist.twist.covariance[35]) == (0.0, 1e6)
    assert sent[topics.DOPPLER][0].upper == pytest.approx(103.92)
    assert_same(decode_estimates(sent[topics.MOTION], sent[topics.DOPPLER], [twist]), estimates)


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
