"""A driver for the second release: PathFrames2, with angles in the array's axes."""

import robot

from isac_imu_fusion.msg import PathFrames2


def measure(now_ns):
    batch = robot.fill(PathFrames2(), now_ns, robot.ARRAY_YAW)
    batch.elevation = [0.0] * len(batch.aod)
    batch.aod_std = [0.02] * len(batch.aod)
    return batch


robot.drive(PathFrames2, "radio/paths/v2", measure)
