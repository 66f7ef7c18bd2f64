"""Which values reach a launch file of ours that another includes."""

import pytest

pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 install")

from launch import LaunchDescription, LaunchDescriptionSource, LaunchService
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
    TimerAction,
)
from launch.substitutions import LaunchConfiguration

from isac_imu_fusion.core.declare import Spec
from isac_imu_fusion.launching.arguments import describe
from isac_imu_fusion.launching.sensor_options import SensorOptions

SPECS = {**SensorOptions.specs(), "use_sim_time": Spec(False, "", "")}


def include(description, arguments=None):
    source = LaunchDescriptionSource(description)
    return IncludeLaunchDescription(source, launch_arguments=(arguments or {}).items())


def launched(parent, typed=None):
    """What each include is given. `parent` makes a file's actions from our description."""
    given, service = [], LaunchService()
    ours = describe(SPECS, lambda values: given.append(values) or [])
    top = include(LaunchDescription(parent(ours)), typed)  # as `ros2 launch` does it
    service.include_launch_description(LaunchDescription([top]))
    assert service.run() == 0
    return given


def declared(name, value):
    return DeclareLaunchArgument(name, default_value=value)


@pytest.mark.parametrize("own", [declared, SetLaunchConfiguration])
@pytest.mark.parametrize("typed", [{}, {"platform": "free", "imu.port": "ttyUSB1"}])
def test_a_parent_s_own_arguments_stay_out(own, typed):
    values = {
        "platform": "jackal",
        "namespace": "nav",
        "params": "nav2.yaml",
        "imu.port": "ttyUSB0",
    }
    actions = [own(name, value) for name, value in values.items()]
    assert launched(lambda ours: [*actions, include(ours)], typed) == [{}]


def test_what_is_passed_on_purpose_arrives():
    passed = {"platform": LaunchConfiguration("platform"), "radio.aod_std": "0.1", "params": ""}
    given = launched(lambda ours: [declared("platform", "free"), include(ours, passed)])
    assert given == [{"platform": "free", "radio.aod_std": "0.1"}]


def test_the_parent_s_command_line_reaches_arguments_that_only_we_have():
    typed = {"estimator": "reference", "radio.aod_std": "0.1"}
    others = {"platform": "jackal", "namespace": "nav"}  # one undeclared, and one declared late
    given = launched(lambda ours: [include(ours), declared("namespace", "")], {**typed, **others})
    assert given == [typed]


def test_names_that_mean_the_same_in_any_file_are_inherited():
    values = {"use_sim_time": "true", "radio.aod_std": "0.1"}
    actions = [declared(name, value) for name, value in values.items()]
    assert launched(lambda ours: [*actions, include(ours)]) == [values]


def test_one_include_s_arguments_do_not_reach_the_next():
    first = {"namespace": "tx1", "estimator": "imu_only", "radio.aod_std": "0.1"}
    typed = {"estimator": "reference"}
    assert launched(lambda ours: [include(ours, first), include(ours)], typed) == [first, typed]


@pytest.mark.parametrize("forwarding", [True, False])
def test_a_group_around_our_include_alone_passes_its_values(forwarding):
    values = {"imu_topic": "xsens"}
    options = {"launch_configurations": values, "forwarding": forwarding}
    assert launched(lambda ours: [GroupAction([include(ours)], **options)]) == [values]


def test_a_delayed_include_gets_what_it_passes():
    def parent(ours):
        delayed = TimerAction(period=0.01, actions=[include(ours, {"imu_topic": "xsens"})])
        return [declared("platform", "jackal"), delayed]

    assert launched(parent) == [{"imu_topic": "xsens"}]


def test_our_defaults_do_not_replace_a_parent_s():
    seen = {}
    look = OpaqueFunction(function=lambda context: seen.update(context.launch_configurations))
    launched(lambda ours: [include(ours), declared("platform", "jackal"), look])
    assert seen == {"platform": "jackal"}
