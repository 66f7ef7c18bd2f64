"""Parameters as people write them, through ROS's own parser."""

import os
import sys
from pathlib import Path

import pytest
from live import fresh_namespace

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.launching.middleware import choose_profile
from isac_imu_fusion.launching.pipeline import changed_settings, parameter_arguments
from isac_imu_fusion.nodes.base import SteppedNode, ros_session
from isac_imu_fusion.nodes.parameters import load_parameters

pytestmark = pytest.mark.ros


@pytest.fixture
def load(monkeypatch, tmp_path):
    """Gives the settings that a fusion node would take from a file's text and more arguments."""

    def run(text, *more):
        arguments = ["--ros-args", "-r", f"__ns:=/{fresh_namespace()}"]
        if text:
            (tmp_path / "params.yaml").write_text(text)
            arguments += ["--params-file", str(tmp_path / "params.yaml")]
        monkeypatch.setattr(sys, "argv", ["fusion", *arguments, *more])
        with ros_session(sys.argv[1:]):
            node = SteppedNode("fusion")
            try:
                settings = load_parameters(node, Settings())
                shown = node.get_parameter("radio.carrier_frequency").value
                assert isinstance(shown, float) and shown == settings.radio.carrier_frequency
            finally:
                node.destroy_node()
        return settings

    return run


def test_whole_numbers_and_exponents_are_floats_too(load):
    settings = load(
        "/**:\n  ros__parameters:\n    use_sim_time: true\n    output: {rate: 30}\n"
        "    radio: {carrier_frequency: 60e9}\n    imu: {mount_rpy: [3.14, 0, -1]}\n"
    )
    assert (settings.output.rate, settings.radio.carrier_frequency) == (30.0, 60e9)
    assert settings.imu.mount_rpy == (3.14, 0.0, -1.0)
    assert load("", "-p", "radio.carrier_frequency:=3500000000").radio.carrier_frequency == 3.5e9


@pytest.mark.parametrize(
    ("assignment", "text"),
    [
        ("radio.aod_sdt:=0.1", "the nearest is 'radio.aod_std'"),
        ("radio.aod_std:=5", "0 to 1 rad"),
        ("estimator:=ekf", "geometric, reference"),
    ],
)
def test_a_misspelt_or_out_of_range_parameter_is_refused(load, assignment, text):
    with pytest.raises(SettingsError, match=text):
        load("", "-p", assignment)


@pytest.mark.parametrize("section", ["/**", "fusion", "/old/name"])
def test_settings_still_apply_to_a_renamed_node(load, section):
    text = f"{section}:\n  ros__parameters:\n    estimator: reference\n    output: {{rate: 5}}\n"
    settings = load(text, "-r", "__node:=doppler", "-p", "output.rate:=7")
    assert (settings.estimator, settings.output.rate) == ("reference", 7.0)


def test_empty_groups_and_no_break_spaces_are_read_as_offline(load):
    text = "/**:\n  ros__parameters:\n    initial:\n    radio:\n      aod_std:\xa00.25\n"
    assert load(text).radio.aod_std == 0.25
    assert load("/**:\n  ros__parameters:\n").radio == Settings().radio
    with pytest.raises(SettingsError, match="line 5: radio.aod_std"):
        load(text.replace("\xa00.25", ""))


def test_our_fast_dds_profile_gives_way_to_the_users(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    choose_profile()
    (profile,) = os.environ.values()
    assert "heartbeat" in Path(profile).read_text()
    monkeypatch.setattr(os, "environ", {"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"})
    choose_profile()
    assert list(os.environ.values()) == ["mine.xml"]


def test_a_broken_file_is_named_with_its_line(load):
    with pytest.raises(SettingsError, match=r"params.yaml, line \d"):
        load("/**:\n  ros__parameters:\n    radio: [\n")


def test_settings_survive_the_command_line_that_launch_and_the_demo_build(load):
    changes = {
        "imu.gyro_noise_density": 1.2345678901234567e-05,
        "imu.mount_rpy": (0.1, -2.0, 1e-9),
        "output.base_frame": "007: a 'frame'",
        "output.publish_tf": True,
    }
    arguments = parameter_arguments(changed_settings(Settings().updated(changes)))
    assert changed_settings(load("", *arguments)) == changes
