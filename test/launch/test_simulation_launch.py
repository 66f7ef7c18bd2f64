"""simulation.launch.py under launch_testing."""

import contextlib
import unittest
from pathlib import Path

import pytest

# Not `launch`, which in a checkout is our own folder.
pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS 2 install")
pytest.importorskip("launch_testing", reason="launch_testing comes only with a ROS 2 install")

import switches
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing import post_shutdown_test
from launch_testing.actions import ReadyToTest
from live import fresh_namespace

LAUNCH_FILE = Path(__file__).resolve().parents[2] / "launch" / "simulation.launch.py"
NAMESPACE = fresh_namespace()


@pytest.mark.launch_test
def generate_test_description():
    simulation = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(LAUNCH_FILE)),
        launch_arguments={**switches.ARGUMENTS, "namespace": NAMESPACE}.items(),
    )
    return LaunchDescription([simulation, ReadyToTest()])


class TestRunning(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        stack = contextlib.ExitStack()
        cls.probe = stack.enter_context(switches.watching(NAMESPACE))
        cls.addClassCleanup(stack.close)

    def test_estimates_follow_the_truth(self):
        switches.check_estimates_follow_the_truth(self.probe)

    def test_imu_grade_switch(self):
        switches.check_imu_grade_switch(self.probe)

    def test_visibility_switch(self):
        switches.check_visibility_switch(self.probe)

    def test_wrong_values_are_refused(self):
        switches.check_wrong_values_are_refused(self.probe)


@post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_ends_cleanly(self, proc_info, proc_output):
        codes = [info.returncode for info in proc_info]
        assert len(codes) == 2
        switches.check_clean_exit(codes, "".join(event.text.decode() for event in proc_output))
