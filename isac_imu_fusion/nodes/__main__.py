"""`python -m isac_imu_fusion.nodes NODE [--ros-args ...]`, for installs without `ros2 run`."""

import sys

from isac_imu_fusion.nodes.process import NODES, main

if len(sys.argv) < 2 or sys.argv[1] not in (*NODES, "gate"):  # the launch files' helper
    sys.exit(f"usage: python -m isac_imu_fusion.nodes {{{','.join(NODES)}}} [--ros-args ...]")
sys.exit(main(sys.argv[1], sys.argv[2:]))
