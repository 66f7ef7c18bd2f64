"""What the programs share: a robot that drives east on a level floor, and the ROS plumbing."""

import cmath
import contextlib
import itertools
import json
import math
import time

import rclpy
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

SPEED, ARRAY_YAW = 1.6, math.pi / 2
WAVELENGTH = 299_792_458.0 / 28e9
FRAME_NS, BATCH_NS = 250_000, 10_000_000
RX = 40.0 - 25.0j  # east + 1j * north


def fill(batch, elapsed_ns, axis):
    """Add a message's frames, with AoDs that count from `axis` in the body frame."""
    for offset_ns in range(0, BATCH_NS, FRAME_NS):
        seconds = (elapsed_ns + offset_ns) / 1e9
        tx, walker = SPEED * seconds, 15.0 + 20.0j - 1.5j * seconds
        walls = [(batch.KIND_STATIC, wall) for wall in (30.0 + 12.0j, -8.0 - 22.0j, -5.0 + 18.0j)]
        paths = [(batch.KIND_LOS, RX), (batch.KIND_TARGET, walker), *walls]
        batch.time_offset_ns.append(offset_ns)
        batch.path_count.append(len(paths))
        for path_id, (kind, point) in enumerate(paths):
            length = abs(point - tx) + abs(RX - point)
            batch.path_id.append(path_id)
            batch.kind.append(kind)
            batch.phase.append(math.remainder(-math.tau * length / WAVELENGTH, math.tau))
            batch.aod.append(math.remainder(cmath.phase(point - tx) - axis, math.tau))
            batch.amplitude.append(0.3 if path_id else 1.0)
    return batch


def drive(message_type, topic, measure):
    """Publish until interrupted, once the fusion node listens."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("driver")
    radio = node.create_publisher(message_type, topic, 200)
    imu = node.create_publisher(Imu, "xsens/data", 200)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    tf = node.create_publisher(TFMessage, "/tf_static", latched)
    base = f"{node.get_namespace()}/base_link".lstrip("/")
    mount = TransformStamped(child_frame_id="array")
    mount.header.frame_id, turn = base, mount.transform.rotation
    turn.z, turn.w = math.sin(ARRAY_YAW / 2), math.cos(ARRAY_YAW / 2)
    tf.publish(TFMessage(transforms=[mount]))
    with contextlib.suppress(KeyboardInterrupt):
        while not all(publisher.get_subscription_count() for publisher in (radio, imu, tf)):
            time.sleep(0.01)
        start_ns = time.time_ns()
        for sequence in itertools.count():
            elapsed_ns = sequence * BATCH_NS
            time.sleep(max(0.0, (start_ns + elapsed_ns + BATCH_NS - time.time_ns()) / 1e9))
            sample, batch = Imu(), measure(elapsed_ns)
            stamp = Time(nanoseconds=start_ns + elapsed_ns).to_msg()
            sample.header.stamp, sample.header.frame_id = stamp, base
            sample.linear_acceleration.z = 9.81
            batch.header.stamp, batch.header.frame_id, batch.sequence = stamp, "array", sequence
            imu.publish(sample)
            radio.publish(batch)
    rclpy.shutdown()


def report(subscriptions):
    """Print, as JSON, what each topic's reader makes of its last message after 2 s of estimates."""
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, heard = rclpy.create_node("subscriber"), {topic: [] for topic in subscriptions}
    for topic, (message_type, _) in subscriptions.items():
        node.create_subscription(message_type, topic, heard[topic].append, 1000)
    while len(heard["odom"]) < 200 or not all(heard.values()):
        rclpy.spin_once(node)
    values = {}
    for topic, (_, read) in subscriptions.items():
        values.update(read(heard[topic][-1]))
    print("heard", json.dumps(values), flush=True)
    rclpy.shutdown()
