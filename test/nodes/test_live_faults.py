"""What real drivers do to the fusion node, over DDS."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from live import (
    Probe,
    assert_same_estimates,
    counts_of,
    doppler_error,
    offline,
    ros_context,
    values_of,
    wait_until,
)
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rig import MS, START_NS, encoded, scene, shifted
from sensor_msgs.msg import Imu

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import InitialSettings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import encode_header, encode_time
from isac_imu_fusion.io.messages.transforms import encode_transform
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import Outlet, fill

pytestmark = pytest.mark.ros

BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)


def with_imu(chunk, **columns):
    return replace(chunk, imu=replace(chunk.imu, **columns))


def test_a_best_effort_imu_is_received(rig):
    settings, chunk = scene()
    node = rig(settings, sensors=[topics.PATHS])
    driver = node.node.create_publisher(Imu, topics.IMU.name, BEST_EFFORT)
    node.until(driver.get_subscription_count)
    for topic, fields in encoded(chunk):
        if topic == topics.IMU:
            driver.publish(fill(Imu(), fields))
        elif topic == topics.PATHS:
            node.send([(topic, fields)])
    assert doppler_error(node.finish(), chunk.truth) < 0.02
    assert node.received("imu") > 0.9 * len(chunk.imu)


def test_a_reliable_publisher_is_heard_once_beside_a_best_effort_one(rig):
    node = rig(scene()[0]).node
    inbox = Inbox(node, "mixed", topics.IMU.type)
    reliable = Outlet(node, "mixed", topics.IMU.type)
    careless = node.create_publisher(Imu, "mixed", BEST_EFFORT)
    wait_until(lambda: inbox.take() == [] and reliable.publisher.get_subscription_count() == 2)
    for stamp in range(1, 301):
        reliable.publish({"header": encode_header(stamp, "")})
    reliable.publisher.wait_for_all_acked()
    heard = []

    def careless_is_heard():
        careless.publish(Imu())
        heard.extend(message.header.stamp.nanosec for message in inbox.take())
        return 0 in heard

    wait_until(careless_is_heard)
    assert sorted(stamp for stamp in heard if stamp) == list(range(1, 301))


def test_a_latched_topic_is_heard_from_a_volatile_publisher(rig):
    node = rig(scene()[0]).node
    inbox = Inbox(node, "static", topics.TF_STATIC.type, latched=True)
    player = Outlet(node, "static", topics.TF_STATIC.type)
    links = {"transforms": [encode_transform(0, "a", "b")]}
    heard = wait_until(lambda: player.publish(links) or inbox.take())
    assert heard[0].transforms[0].child_frame_id == "b"


def test_silence_is_reported_by_topic_name_with_the_likely_cause(rig):
    node = rig(scene()[0], {"output.silence_timeout": 0.01}, sensors=[topics.PATHS])
    node.node.create_publisher(Imu, "imu", 1)
    imu = node.until(lambda: "remap" in (s := node.fresh_status("imu")).message and s)
    assert imu.level == imu.ERROR
    assert imu.message.startswith(f"/{node.namespace}/imu/data is silent: it has no publisher")
    radio = node.fresh_status("radio")
    assert radio.message == f"/{node.namespace}/paths is silent, though it has a publisher"


def test_a_slow_step_is_not_taken_for_silence(rig):
    settings, chunk = scene()
    node = rig(settings, {"output.silence_timeout": 0.01}, [topics.IMU])
    node.outlets.publish(*next(entry for entry in encoded(chunk) if entry[0] == topics.IMU))
    for publisher in node.node.publishers:
        publisher.wait_for_all_acked()
    node.fusion.step()
    time.sleep(0.02)  # as if the step had gone on
    node.fusion.report()

    def with_the_sample():
        statuses = (status for array in node.heard[topics.DIAGNOSTICS] for status in array.status)
        return [status for status in statuses if values_of(status).get("messages") == "1"]

    assert node.until(with_the_sample)[0].message == "ok"


@pytest.mark.parametrize("clock", ["absent", "late and coarse"])
def test_simulated_time_never_blocks(rig, clock):
    settings, chunk = scene()
    sent, sensors = encoded(chunk), topics.FUSED
    if clock != "absent":
        sent.insert(500, (topics.CLOCK, {"clock": encode_time(42 * 10**9)}))
        sensors = (*topics.FUSED, topics.CLOCK)
    node = rig(settings, {"use_sim_time": True}, sensors)
    node.send(sent)
    assert len(node.heard[topics.DOPPLER]) > 55
    assert_same_estimates(node.finish(), offline(settings, chunk))


@pytest.mark.parametrize("jump_ns", [0, -3600 * 10**9, 10**17], ids=["loop", "back", "years"])
def test_a_jump_in_time_is_one_reset_and_the_second_pass_equals_the_first(rig, jump_ns):
    settings, chunk = scene()
    node = rig(settings)
    node.send(encoded(chunk) + encoded(shifted(chunk, jump_ns)))
    node.finish()
    doppler = [message.doppler for message in node.heard[topics.DOPPLER]]
    assert len(doppler) == 120
    np.testing.assert_allclose(doppler[60:], doppler[:60], rtol=1e-9)
    assert values_of(node.fresh_status())["resets"] == "1"


def zero_stamped(sent):
    return [(topic, {**fields, "header": encode_header(0, "")}) for topic, fields in sent]


def test_zero_stamps_are_named_with_the_setting_that_helps(rig):
    settings, chunk = scene()
    node = rig(settings)
    node.send(zero_stamped(encoded(chunk)))
    assert "stream.stamp_source" in node.fresh_status().message


def test_stamps_can_be_taken_from_arrival(rig):
    settings, chunk = scene()
    node = rig(settings, {"stream.stamp_source": "arrival"})
    began_ns = time.time_ns()
    for topic, fields in zero_stamped(encoded(chunk)):
        node.outlets.publish(topic, fields)
        time.sleep(0.001 if topic == topics.IMU else 0.0)
    node.until(lambda: node.heard[topics.DOPPLER])
    stamps = node.finish().stamp_ns
    assert began_ns - 5 * MS < stamps[0] < stamps[-1] < time.time_ns()


def test_different_epochs_are_named_and_the_time_offset_mends_them(rig):
    settings, chunk = scene(duration=1.0)
    apart = shifted(chunk, -1000 * 10**9, parts=["imu"])
    node = rig(settings)
    node.send(encoded(apart))
    assert "imu.time_offset" in node.fresh_status().message
    assert_same_estimates(
        rig(settings, {"imu.time_offset": 1000}).run(apart), offline(settings, chunk)
    )


def test_repeated_late_and_missing_messages_are_counted(rig):
    settings, chunk = scene()
    sent = encoded(chunk)
    imu = [n for n, (topic, _) in enumerate(sent) if topic == topics.IMU]
    radio = [n for n, (topic, _) in enumerate(sent) if topic == topics.PATHS]
    order = [n for n in range(len(sent)) if n not in (radio[30], radio[31], imu[200])]
    order[150:150] = [order[149]] * 2 + [radio[20]]
    order.insert(400, imu[200])
    node = rig(settings)
    node.send([sent[n] for n in order], per_step=6)
    assert doppler_error(node.finish(), chunk.truth) < 0.02
    status = node.fresh_status()
    counts = counts_of(status)
    assert counts["messages_lost"] == 2 and status.level == status.WARN
    assert counts.get("frames_repeated", 0) + counts.get("frames_late", 0) >= 40
    assert counts.get("imu_late", 0) + counts.get("imu_too_late", 0) >= 1


def test_estimates_go_on_through_an_imu_gap_with_wider_uncertainty(rig):
    settings, chunk = scene(visibility=0.0)
    since_start = chunk.imu.stamp_ns - START_NS
    gapped = replace(chunk, imu=chunk.imu[(since_start < 200 * MS) | (since_start > 400 * MS)])
    node = rig(settings)
    estimates, whole = node.run(gapped), offline(settings, chunk)
    np.testing.assert_array_equal(estimates.stamp_ns, whole.stamp_ns)
    assert np.isfinite(estimates.doppler[10:]).all()
    assert estimates.speed_std[40] > 1.05 * whole.speed_std[40]
    assert counts_of(node.fresh_status())["imu_gaps"] == 1


def test_broken_values_and_messages_are_skipped_and_counted(rig):
    settings, chunk = scene()
    frames, gyro, accel = chunk.frames, chunk.imu.gyro.copy(), chunk.imu.accel.copy()
    gyro[100, 2], gyro[110, 2], accel[120, 0] = math.nan, math.inf, 1e30
    phase = frames.phase.copy()
    phase[[4001, 4402]] = math.nan, math.inf
    phase[6001:8001:400] += 2.5
    has_los = ~((frames.kind == PathKind.LOS) & (frames.frame_index == 2100))
    frames = replace(frames, phase=phase).with_paths(has_los)
    sent = encoded(with_imu(replace(chunk, frames=frames), gyro=gyro, accel=accel))
    batch = [fields for topic, fields in sent if topic == topics.PATHS][60]
    batch["aod"] = batch["aod"][:-3]
    node = rig(settings)
    node.send(sent)
    estimates, status = node.finish(), node.fresh_status()
    assert np.isfinite(estimates.doppler[10:]).all()
    assert doppler_error(estimates[40:], chunk.truth) < 0.02
    counts = counts_of(status)
    expected = {"gyro_invalid": 2, "accel_invalid": 1, "paths_invalid": 2, "frames_without_los": 1}
    assert expected.items() <= counts.items()
    assert counts["messages_malformed"] == 1 and "messages_lost" not in counts
    assert counts["phase_outliers"] >= 1
    assert "ragged" in status.message and "aod" in status.message


@pytest.mark.parametrize(
    ("variance", "count"), [(0.0, None), (-1.0, "gyro_absent"), (1e30, "gyro_absurd_variance")]
)
def test_covariances_that_are_zero_minus_one_or_absurd(rig, variance, count):
    settings, chunk = scene()
    stated = with_imu(chunk, gyro_variance=np.full_like(chunk.imu.gyro, variance))
    if variance == -1.0:
        stated = with_imu(stated, gyro=chunk.imu.gyro + 3.0)  # which must not be used
    node = rig(settings)
    assert doppler_error(node.run(stated), chunk.truth) < 0.03
    about_gyro = {name for name in counts_of(node.fresh_status()) if name.startswith("gyro")}
    assert about_gyro == ({count} if count else set())


@pytest.mark.parametrize(
    "setting", ["imu.accel_unit", "imu.gravity_included", "imu.gyro_unit", "radio.aod_unit"]
)
def test_wrong_units_get_a_warning_that_names_the_setting(rig, setting):
    settings, chunk = scene()
    imu, frames = chunk.imu, chunk.frames
    wrong = {
        "imu.accel_unit": with_imu(chunk, accel=imu.accel / GRAVITY),
        "imu.gravity_included": with_imu(chunk, accel=imu.accel - [0.0, 0.0, GRAVITY]),
        "imu.gyro_unit": with_imu(chunk, gyro=np.degrees(imu.gyro)),
        "radio.aod_unit": replace(chunk, frames=replace(frames, aod=np.degrees(frames.aod))),
    }
    node = rig(settings)
    node.send(encoded(wrong[setting]))
    status = node.fresh_status()
    assert status.level == status.WARN and setting in status.message


@pytest.mark.parametrize(
    ("rpy", "frame", "source"),
    [
        ((math.pi, 0.0, 0.0), "imu_link", "tf"),
        ((math.pi, 0.0, math.pi / 2), "/imu_link", "tf"),
        ((math.pi / 2, 0.0, 0.0), "", "tf"),
        ((math.pi / 2, 0.0, 1.0), "", "parameter"),
    ],
    ids=["upside down", "z down, slash", "gravity on y, no frame id", "mount_rpy"],
)
def test_a_turned_imu_gives_the_upright_result(rig, rpy, frame, source):
    settings, chunk = scene()
    to_body = matrix_from_rpy(rpy)
    turned = with_imu(chunk, gyro=chunk.imu.gyro @ to_body, accel=chunk.imu.accel @ to_body)
    if source == "tf":
        node = rig(settings, {"output.prefix_frames": False}, (*topics.FUSED, topics.TF_STATIC))
        links = [
            encode_transform(0, "base_link", "bracket"),
            encode_transform(0, "bracket", "imu_link", rpy=rpy),
        ]
        node.outlets.publish(topics.TF_STATIC, {"transforms": links})
    else:
        node = rig(settings, {"imu.mount_rpy": rpy})
    assert_same_estimates(node.run(turned, imu_frame=frame), offline(settings, chunk))
    assert "warning.mount" not in values_of(node.fresh_status())


def test_a_mounting_that_is_only_on_tf_is_used_until_it_moves(rig):
    settings, chunk = scene()
    backwards = (0.0, 0.0, math.pi)
    to_body = matrix_from_rpy(backwards)
    sent = encoded(with_imu(chunk, gyro=chunk.imu.gyro @ to_body, accel=chunk.imu.accel @ to_body))
    node = rig(settings, {"output.prefix_frames": False})
    tf = Outlet(node.node, topics.TF.name, topics.TF.type)

    def shown(rpy, part, key, text):
        tf.publish({"transforms": [encode_transform(0, "base_link", "imu_link", rpy=rpy)]})
        return text in values_of(node.fresh_status(part)).get(key, "")

    node.send(sent[:2])
    node.until(lambda: shown(backwards, "imu", "mounting", "/tf: rpy"))
    node.send(sent[2:])
    assert_same_estimates(node.finish(), offline(settings, chunk))
    node.until(lambda: shown((0.0, 0.0, 1.0), "filter", "warning.tf", "moves against"))


def test_tfs_translations_count_as_the_settings_do(rig):
    settings, chunk = scene(duration=0.3)
    places = {"imu.mount_xyz": (-1.0, 0.5, 0.0), "radio.antenna_xyz": (-1.0, 0.5, 0.0)}
    node = rig(settings, {"output.prefix_frames": False}, (*topics.FUSED, topics.TF_STATIC))
    links = [
        encode_transform(0, "base_link", frame, xyz)
        for frame, xyz in zip(("imu_link", "array"), places.values(), strict=True)
    ]
    node.outlets.publish(topics.TF_STATIC, {"transforms": links})
    stated = settings.updated({**places, "radio.antenna_rpy": (0.0, 0.0, 0.0)})
    assert_same_estimates(node.run(chunk, array_frame="array"), offline(stated, chunk))
    assert "xyz -1.0000, 0.5000" in values_of(node.fresh_status("radio"))["mounting"]


def test_a_frame_that_tf_does_not_join_is_named_without_its_escape_codes(rig):
    settings, chunk = scene(duration=0.3)
    node = rig(settings, sensors=(*topics.FUSED, topics.TF_STATIC))
    node.outlets.publish(topics.TF_STATIC, {"transforms": [encode_transform(0, "a", "b")]})
    node.send(encoded(chunk, imu_frame="imu\x1b[2J\x9b"))
    node.until(lambda: "does not join the IMU's frame 'imu" in node.fresh_status().message)
    for status in node.heard[topics.DIAGNOSTICS][-1].status:
        assert all(map(str.isprintable, [status.message, *values_of(status).values()]))


def test_the_second_type_on_the_first_ones_topic_is_pointed_out(rig):
    node = rig(scene()[0], {"output.silence_timeout": 0.01}, sensors=[])
    with ros_context() as other, Probe(other, node.namespace, ()) as driver:
        Outlet(driver.node, topics.PATHS.name, topics.PATHS_V2.type)
        hint = f"PathFrames2 belongs on /{node.namespace}/paths/v2"
        assert node.until(lambda: hint in node.fresh_status("radio").message)


def test_gravity_that_contradicts_the_mounting_gets_a_warning(rig):
    settings, chunk = scene(imu_mount_rpy=(math.pi, 0.0, 0.0))
    node = rig(settings, {"imu.mount_rpy": (0.0, 0.0, 0.0)})
    node.send(encoded(chunk))
    assert "imu.mount_rpy" in node.fresh_status().message
    assert "no static transform" in values_of(node.fresh_status("imu"))["mounting"]


def joined_mid_stream(rig):
    settings, chunk = scene(duration=1.0)
    node = rig(replace(settings, initial=InitialSettings()))
    estimates = node.run(
        chunk.between(START_NS + 100 * MS, START_NS + 1000 * MS), first_sequence=20
    )
    assert "messages_lost" not in counts_of(node.fresh_status())
    return estimates[50:], chunk.truth


def test_joining_mid_stream_is_a_cold_start(rig):
    estimates, truth = joined_mid_stream(rig)
    true = truth.doppler[truth.stamp_ns.searchsorted(estimates.stamp_ns), 0]
    assert np.median(np.abs(estimates.doppler - true) / estimates.doppler_std) < 1.96


@pytest.mark.xfail(reason="it gives 6%, as a mast cannot be ruled out", raises=AssertionError)
def test_joining_mid_stream_is_soon_accurate(rig):
    assert doppler_error(*joined_mid_stream(rig)) < 0.03


@pytest.mark.parametrize("estimator", ["geometric", "reference"])
def test_with_nothing_to_start_from_it_says_so_and_publishes_no_twist(rig, estimator):
    settings, chunk = scene(visibility=0.0)
    node = rig(replace(settings, initial=InitialSettings(), estimator=estimator))
    node.send(encoded(chunk))
    assert "waiting for" in node.fresh_status().message
    assert {message.status for message in node.heard[topics.MOTION]} == {0}
    for topic in (topics.TWIST, topics.TWIST_WITH_COVARIANCE, topics.ODOMETRY):
        assert not node.heard[topic]
