"""A driver for the first release: PathFrames, with AoDs from the body's x axis."""

import robot

from isac_imu_fusion.msg import PathFrames

robot.drive(PathFrames, "radio/paths", lambda now_ns: robot.fill(PathFrames(), now_ns, 0.0))
