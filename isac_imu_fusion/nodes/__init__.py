"""ROS 2 nodes: the only layer that imports rclpy."""

from isac_imu_fusion.core.moved import keep_old_paths

keep_old_paths()
