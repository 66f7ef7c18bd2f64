"""The names and types of our topics. Names are relative, so that a namespace applies."""

from typing import NamedTuple


class Topic(NamedTuple):
    """A topic's name and message type, and whether late subscribers get its last message."""

    name: str
    type: str
    latched: bool = False

    def resolved(self, namespace: str = "") -> str:
        """The absolute name in a namespace."""
        if self.name.startswith("/"):
            return self.name
        return "/".join(["", *filter(None, namespace.split("/")), self.name])


PATHS = Topic("paths", "isac_imu_fusion/msg/PathFrames")
CHANNEL = Topic("channel", "isac_imu_fusion/msg/ChannelFrames")
IMU = Topic("imu/data", "sensor_msgs/msg/Imu")
MAGNETIC = Topic("imu/mag", "sensor_msgs/msg/MagneticField")
GNSS = Topic("gnss/velocity", "geometry_msgs/msg/TwistStamped")
WHEELS = Topic("wheel/odometry", "nav_msgs/msg/Odometry")
TRUTH = Topic("truth", "isac_imu_fusion/msg/GroundTruth")
TRUTH_TWIST = Topic("truth/twist", "geometry_msgs/msg/TwistStamped")
DOPPLER = Topic("doppler", "isac_imu_fusion/msg/DopplerEstimate")
MOTION = Topic("motion", "isac_imu_fusion/msg/MotionEstimate")
TWIST = Topic("twist", "geometry_msgs/msg/TwistStamped")
TWIST_WITH_COVARIANCE = Topic(
    "twist_with_covariance", "geometry_msgs/msg/TwistWithCovarianceStamped"
)
ODOMETRY = Topic("odom", "nav_msgs/msg/Odometry")
TARGET_PATHS = Topic("target_paths", "isac_imu_fusion/msg/TargetPaths")
TARGETS = Topic("targets", "isac_imu_fusion/msg/TargetArray")
TX_POSE = Topic("tx_pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
REFLECTORS = Topic("reflectors", "sensor_msgs/msg/PointCloud2")
CALIBRATION = Topic("calibration", "isac_imu_fusion/msg/Calibration")
PROGRESS = Topic("fusion/progress", "std_msgs/msg/Header")  # the newest frame that has been taken
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")
TF = Topic("/tf", "tf2_msgs/msg/TFMessage")
TF_STATIC = Topic("/tf_static", "tf2_msgs/msg/TFMessage", latched=True)
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock")

# A released message never changes, so further fields travel in a successor. Its topic is the first
# one's name after remapping, plus this suffix: whoever remaps one has remapped both.
V2_SUFFIX = "/v2"
PATHS_V2 = Topic(PATHS.name + V2_SUFFIX, "isac_imu_fusion/msg/PathFrames2")
CHANNEL_V2 = Topic(CHANNEL.name + V2_SUFFIX, "isac_imu_fusion/msg/ChannelFrames2")
TRUTH_V2 = Topic(TRUTH.name + V2_SUFFIX, "isac_imu_fusion/msg/GroundTruth2")
SUCCESSOR = {PATHS: PATHS_V2, CHANNEL: CHANNEL_V2, TRUTH: TRUTH_V2}

FUSED = (PATHS, IMU, MAGNETIC, GNSS, WHEELS)  # the measurements that the fusion node reads
INPUTS = (PATHS, CHANNEL, IMU, MAGNETIC, GNSS, WHEELS, TF_STATIC)
SCENE_OUTPUTS = (TARGETS, TX_POSE, REFLECTORS, CALIBRATION)
OUTPUTS = (
    *(DOPPLER, MOTION, TWIST, TWIST_WITH_COVARIANCE, ODOMETRY, DIAGNOSTICS),
    *(TARGET_PATHS, *SCENE_OUTPUTS),
)
ALL = (*INPUTS, TRUTH, TRUTH_TWIST, *SUCCESSOR.values(), *OUTPUTS, TF, CLOCK)

MAP_FRAME = "map"
BASE_FRAME = "base_link"
IMU_FRAME = "imu_link"
VIEW_FRAME = "view"  # RViz's fixed frame, which the markers node provides
