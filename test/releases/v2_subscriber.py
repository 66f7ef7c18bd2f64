"""A subscriber for the second release, which added the targets' paths and the calibration."""

import robot
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry

from isac_imu_fusion.msg import Calibration, TargetPaths

robot.report(
    {
        "target_paths": (
            TargetPaths,
            lambda m: {"doppler": m.doppler[0], "target": m.object_id[0]},
        ),
        "calibration": (Calibration, lambda m: {"array_yaw": m.boresight_rpy[2]}),
        "twist_with_covariance": (
            TwistWithCovarianceStamped,
            lambda m: {"forward": m.twist.twist.linear.x},
        ),
        "odom": (Odometry, lambda m: {"height": m.pose.pose.position.z}),
    }
)
