"""What the fusion node publishes and serves, on good data."""

import time
from dataclasses import replace

import numpy as np
import pytest
from live import assert_same_estimates, counts_of, doppler_error, offline, values_of
from rig import MS, START_NS, encoded, scene, shifted
from std_srvs.srv import Trigger

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import ESTIMATORS, Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.poses import decode_pose, decode_vector
from isac_imu_fusion.io.messages.scenes import decode_scene
from isac_imu_fusion.io.messages.sensors import header_ns
from isac_imu_fusion.simulation.scenario import load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_live_numbers_equal_the_offline_ones(rig, estimator):
    settings, chunk = scene(with_initial=False, visibility=0.35)
    settings = settings.updated({"estimator": estimator})
    node = rig(settings)
    node.send(encoded(chunk), per_step=37)
    assert_same_estimates(node.finish(), offline(settings, chunk))


def test_the_order_in_which_the_sensors_arrive_does_not_matter(rig):
    settings, chunk = scene(duration=0.4)
    for first in (topics.PATHS, topics.IMU):
        node = rig(settings)
        node.send(sorted(encoded(chunk), key=lambda entry: entry[0] != first))
        assert_same_estimates(node.finish(), offline(settings, chunk))


BOTH = (topics.PATHS, topics.PATHS_V2)


@pytest.mark.parametrize("radio", [BOTH, BOTH[::-1], BOTH[1:]], ids=["first", "second", "v2 only"])
def test_a_batch_on_both_topics_counts_once_and_with_its_elevations(rig, radio):
    settings, chunk = scene(duration=0.3, elevations=True, rx_heights=(10.0, 10.0))
    node = rig(settings, sensors=(*radio, *topics.FUSED[1:]), remap=["paths:=radio/paths"])
    assert_same_estimates(node.run(chunk, radio=radio), offline(settings, chunk))
    assert not any(
        name.startswith(("frames", "messages")) for name in counts_of(node.fresh_status())
    )
    assert values_of(node.fresh_status("radio"))["topic"] == f"/{node.namespace}/radio/paths/v2"


def test_a_source_may_change_from_one_type_to_the_other_and_back(rig):
    settings, chunk = scene(duration=0.3)
    node = rig(settings, sensors=(*BOTH, topics.IMU))
    first, second = (
        [entry for entry in encoded(chunk, radio=[topic]) if entry[0] == topic] for topic in BOTH
    )
    node.send(first[:20])
    node.send(second[10:40])  # which repeats ten
    node.until(lambda: node.received("radio") == 40)
    paths = node.node.resolve_topic_name(topics.PATHS.name)
    node.until(lambda: not node.node.count_subscribers(paths))
    node.until(lambda: node.node.count_subscribers(paths) and node.connected())
    node.send(first[40:])
    node.until(lambda: node.received("radio") == 60)
    status = node.fresh_status()
    assert int(values_of(status)["frames"]) == len(chunk.frames)
    assert "messages_lost" not in counts_of(status)


def test_a_fixed_transmitter_needs_no_imu_angles_or_start(rig):
    _, chunk = scene(tx_speed=0.0)
    settings = Settings(platform="fixed")
    frames = replace(chunk.frames, aod=np.full_like(chunk.frames.aod, np.nan))
    chunk = replace(chunk, frames=frames, imu=chunk.imu[:0])
    node = rig(settings, {"output.silence_timeout": 0.01}, [topics.PATHS])
    node.send([entry for entry in encoded(chunk) if entry[0] == topics.PATHS])
    assert len(node.heard[topics.DOPPLER]) > 30
    estimates = node.finish()
    assert_same_estimates(estimates, offline(settings, chunk))
    assert doppler_error(estimates[20:], chunk.truth) < 0.02
    status = node.fresh_status("imu")
    assert status.level == status.OK
    assert not any(key.startswith("warning.") for key in values_of(node.fresh_status()))


def test_outputs_have_the_measurements_stamps_and_the_namespaces_frames(rig):
    settings, chunk = scene()
    node = rig(settings, {"output.rate": 50})
    assert doppler_error(node.run(chunk), chunk.truth) < 0.02
    stamps = [header_ns(message) for message in node.heard[topics.DOPPLER]]
    assert stamps == list(range(START_NS, START_NS + 600 * MS, 20 * MS))
    twist, with_covariance = (
        node.heard[t][-1] for t in (topics.TWIST, topics.TWIST_WITH_COVARIANCE)
    )
    assert twist.header.frame_id == f"{node.namespace}/base_link"
    assert twist.twist == with_covariance.twist.twist
    assert twist.twist.linear.x == pytest.approx(chunk.truth.speed[-1], abs=0.2)
    assert twist.twist.angular.z == pytest.approx(chunk.truth.yaw_rate[-1], abs=0.1)
    assert 0.0 < with_covariance.twist.covariance[0] < 0.1
    assert not node.heard[topics.TF]


def test_odometry_follows_the_true_track_and_tf_says_the_same(rig):
    settings, chunk = scene()
    node = rig(settings, {"output.publish_tf": True, "output.prefix_frames": False})
    node.run(chunk)
    first, last = node.heard[topics.ODOMETRY][0], node.heard[topics.ODOMETRY][-1]
    truth = chunk.truth[np.isin(chunk.truth.stamp_ns, [header_ns(first), header_ns(last)])]
    travelled = complex(*(truth.tx_position[1] - truth.tx_position[0])) * np.exp(
        -1j * truth.tx_yaw[0]
    )
    position = last.pose.pose.position
    error = abs(complex(position.x, position.y) - travelled)
    assert error < 0.05 and error < 3.0 * last.pose.covariance[0] ** 0.5
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    (transform,) = node.heard[topics.TF][-1].transforms
    assert (transform.header, transform.child_frame_id) == (last.header, "base_link")
    assert transform.transform.translation.x == position.x
    assert transform.transform.rotation == last.pose.pose.orientation


def test_two_d_mode_keeps_odometry_and_tf_in_the_plane(rig):
    settings, chunk = scene()
    node = rig(settings, {"output.publish_tf": True, "output.two_d_mode": True})
    node.run(chunk)
    odometry, (link,) = node.heard[topics.ODOMETRY][-1], node.heard[topics.TF][-1].transforms
    place, turn = link.transform.translation, link.transform.rotation
    assert place.x == odometry.pose.pose.position.x != 0.0
    assert place.z == turn.x == turn.y == odometry.twist.twist.linear.z == 0.0


def test_the_map_and_the_twist_of_a_hand_held_device_agree_with_the_truth(rig):
    simulator = Simulator(
        load_scenario("handheld", {"duration": 2.0, "frame_period": 0.00025}), START_NS
    )
    chunk = simulator.step(4.0).between(START_NS - 10 * MS, simulator.now_ns)
    imu_xyz = np.array([0.3, -0.2, 0.1])  # so the body frame is not the simulator's
    values = {"output.publish_map_tf": True, "imu.mount_xyz": tuple(imu_xyz.tolist())}
    values["radio.antenna_xyz"] = values["imu.mount_xyz"]
    node = rig(simulator.fusion_settings(), values, (topics.PATHS_V2, *topics.FUSED[1:]))
    node.run(chunk, radio=[topics.PATHS_V2])

    def with_truth(topic):
        message = node.heard[topic][-1]
        row = np.searchsorted(chunk.truth.stamp_ns, header_ns(message))
        return message, chunk.truth[min(row, len(chunk.truth) - 1) :][:1]

    message, truth = with_truth(topics.TWIST_WITH_COVARIANCE)
    twist, covariance = message.twist.twist, message.twist.covariance.reshape(6, 6)
    at_imu = truth.antenna_velocity[0] @ truth.orientation[0]
    error = decode_vector(twist.linear) - (at_imu - np.cross(truth.body_rates[0], imu_xyz))
    assert error @ np.linalg.solve(covariance[:3, :3], error) < 20.0
    assert covariance.diagonal().max() < 0.05 and covariance[0, 2] != 0.0
    np.testing.assert_allclose(decode_vector(twist.angular), truth.body_rates[0], atol=0.1)
    odometry, truth = with_truth(topics.ODOMETRY)
    up = decode_pose(odometry.pose.pose).orientation[2]
    np.testing.assert_allclose(up, truth.orientation[0, 2], atol=0.05)

    pose, truth = with_truth(topics.TX_POSE)
    assert pose.header.frame_id == f"{node.namespace}/rx_map"
    scene = decode_scene(pose, node.heard[topics.TARGETS][-1], node.heard[topics.REFLECTORS][-1])
    assert scene.paths.kind.tolist().count(PathKind.TARGET) == 1 < len(scene.paths)
    seen = (scene.paths.position[0] - scene.position) @ scene.orientation
    true = (truth.target_xyz[0, 0] - truth.antenna_position[0]) @ truth.orientation[0]
    spread = np.trace(scene.paths.position_covariance[0]) ** 0.5
    assert np.linalg.norm(seen - true) < 3.0 * spread + 0.05 * np.linalg.norm(true)
    (link,) = node.heard[topics.TF][-1].transforms
    assert link.child_frame_id == pose.header.frame_id
    rx = imu_xyz - scene.position @ scene.orientation
    np.testing.assert_allclose(decode_vector(link.transform.translation), rx, atol=0.05)
    np.testing.assert_allclose(node.heard[topics.CALIBRATION][-1].antenna_xyz, imu_xyz, atol=0.05)


def test_reset_starts_the_filter_afresh_and_odometry_does_not_jump(rig):
    settings, chunk = scene()
    node = rig(settings)
    node.send(encoded(chunk))
    assert node.call(Trigger, "fusion/reset", Trigger.Request()).success
    node.heard[topics.MOTION].clear()
    node.heard[topics.DOPPLER].clear()
    later = shifted(chunk, 3000 * MS)
    assert_same_estimates(node.run(later), offline(settings, later))
    assert values_of(node.fresh_status())["resets"] == "1"
    east = [message.pose.pose.position.x for message in node.heard[topics.ODOMETRY]]
    assert east[-1] > 5.0 and np.abs(np.diff(east)).max() < 0.1


def test_diagnostics_of_a_healthy_run(rig):
    settings, chunk = scene()
    node = rig(settings, {"output.silence_timeout": 3600})
    node.send(encoded(chunk))
    status = node.fresh_status()
    assert (status.level, status.message) == (status.OK, "anchored")
    values = values_of(status)
    assert int(values["frames"]) == len(chunk.frames)
    assert 0.3 < float(values["nis"]) < 3.0
    assert "messages_lost" not in counts_of(status)
    assert node.fresh_status("imu").level == status.OK


def test_overload_is_shed_counted_and_reported(rig):
    settings, chunk = scene()
    node = rig(settings, {"output.max_wait": 0.05})
    sent = encoded(chunk)
    for topic, fields in sent[:400]:  # the node stands still while these queue up
        node.outlets.publish(topic, fields)
    time.sleep(0.1)
    status = node.until(lambda: "frames_shed" in counts_of(s := node.fresh_status()) and s)
    assert counts_of(status)["frames_shed"] > 1000
    assert "messages_lost" not in counts_of(status)
    assert status.level == status.WARN and "warning.overload" in values_of(status)
    node.send(sent[400:], per_step=6)
    assert node.finish().stamp_ns[-1] > START_NS + 550 * MS
