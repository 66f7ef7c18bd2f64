"""A subscriber for the first release, whose odometry was planar."""

import robot
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from isac_imu_fusion.msg import DopplerEstimate, MotionEstimate

robot.report(
    {
        "doppler": (DopplerEstimate, lambda m: {"doppler": m.doppler, "target": m.target_id}),
        "motion": (MotionEstimate, lambda m: {"speed": m.speed}),
        "twist": (TwistStamped, lambda m: {"forward": m.twist.linear.x}),
        "odom": (Odometry, lambda m: {"height": m.pose.pose.position.z}),
    }
)
