"""A stand-in for your radio and IMU drivers: the least that the fusion node needs.

The transmitter drives east past two walls while a target walks by. Replace `measure_paths` with
your radio's measurements, and the IMU message with your own driver's.
"""

import contextlib
import math
import time

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import Imu

from isac_imu_fusion.msg import PathFrames

WAVELENGTH = 299_792_458.0 / 28e9  # m
FRAME_NS = 125_000
FRAMES_PER_MESSAGE = 40  # 5 ms: rclpy cannot send 8000 messages a second
SECONDS = 10

# Positions and velocities are complex: east + 1j * north.
TX_VELOCITY = 2.0
RX = 40.0 - 25.0j
TARGET_START, TARGET_VELOCITY = 15.0 + 20.0j, -1.5j
WALLS = (30.0 + 12.0j, -8.0 - 22.0j)


def measure_paths(seconds: float) -> list[tuple[int, int, float, float, float]]:
    """One frame's paths, each as (id, kind, phase, AoD, amplitude)."""
    tx = TX_VELOCITY * seconds
    reflectors = [
        (PathFrames.KIND_LOS, RX, 1.0),
        (PathFrames.KIND_TARGET, TARGET_START + TARGET_VELOCITY * seconds, 0.3),
        *((PathFrames.KIND_STATIC, wall, 0.2) for wall in WALLS),
    ]
    paths = []
    for path_id, (kind, point, amplitude) in enumerate(reflectors):
        length = abs(point - tx) + abs(RX - point)
        phase = math.remainder(-math.tau * length / WAVELENGTH, math.tau)  # falls as it grows
        direction = (point - tx) / (RX - tx)  # counter-clockwise from TX->RX
        aod = math.atan2(direction.imag, direction.real)
        paths.append((path_id, kind, phase, aod, amplitude))
    return paths


def publish(node: Node) -> None:
    """Send both topics, stamped by the same clock."""
    radio = node.create_publisher(PathFrames, "paths", 200)
    imu = node.create_publisher(Imu, "imu/data", 200)
    start_ns, batch_ns = time.time_ns(), FRAMES_PER_MESSAGE * FRAME_NS
    for sequence, elapsed_ns in enumerate(range(0, SECONDS * 10**9, batch_ns)):
        time.sleep(max(0.0, (start_ns + elapsed_ns + batch_ns - time.time_ns()) / 1e9))
        stamp = Time(nanoseconds=start_ns + elapsed_ns).to_msg()

        sample = Imu()
        sample.header.stamp, sample.header.frame_id = stamp, "base_link"
        sample.linear_acceleration.z = 9.81  # level and steady: gravity alone, upwards
        imu.publish(sample)

        batch = PathFrames(sequence=sequence)
        batch.header.stamp, batch.header.frame_id = stamp, "base_link"
        for offset_ns in range(0, batch_ns, FRAME_NS):
            paths = measure_paths((elapsed_ns + offset_ns) / 1e9)
            batch.time_offset_ns.append(offset_ns)
            batch.path_count.append(len(paths))
            for path_id, kind, phase, aod, amplitude in paths:
                batch.path_id.append(path_id)
                batch.kind.append(kind)
                batch.phase.append(phase)
                batch.aod.append(aod)
                batch.amplitude.append(amplitude)
        radio.publish(batch)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    with contextlib.suppress(KeyboardInterrupt):
        publish(Node("my_sensors"))
    rclpy.shutdown()
