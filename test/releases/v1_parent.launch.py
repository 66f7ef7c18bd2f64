"""A robot's launch file for the first release, when `platform` was no argument of ours."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    file = [FindPackageShare("isac_imu_fusion"), "/launch/fusion.launch.py"]
    arguments = {
        "namespace": LaunchConfiguration("robot"),
        "estimator": "geometric",
        "paths_topic": "radio/paths",
        "imu_topic": "xsens/data",
        "radio.aod_reference": "body",
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("robot"),
            DeclareLaunchArgument("platform", default_value="jackal"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(file), launch_arguments=arguments.items()
            ),
            LogInfo(msg=["bringing up a ", LaunchConfiguration("platform")]),
        ]
    )
