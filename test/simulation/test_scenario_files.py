"""The ready scenarios, scenario files, and the layouts that they lead to."""

import copy
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.report.settings_table import markdown_table
from isac_imu_fusion.simulation.body import CarriedBody, level
from isac_imu_fusion.simulation.layout import draw_layout
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario, scenario_names
from isac_imu_fusion.simulation.simulator import Simulator

PAGE = Path(__file__).resolve().parents[2] / "docs" / "scenarios.md"
DRAWN = [
    "beam_sweep",
    "canyon",
    "car",
    "cyclist",
    "default",
    "drone",
    "handheld",
    "long_outages",
    "mast",
    "no_scatterers",
    "pedestrian",
    "room",
    "soundings",
    "uncalibrated",
]
READY = sorted([*DRAWN, "outing", "street"])


def test_the_ready_scenarios():
    assert scenario_names() == READY
    assert load_scenario("default").flat() == Scenario().flat()
    assert load_scenario("car", {"tx_speed": "12"}).tx_speed == 12.0


@pytest.mark.parametrize("name", DRAWN)
def test_no_leg_gets_short_in_an_hour(name):
    times = np.arange(0.0, 3600.0, 0.1)
    for seed in range(2):
        scenario = load_scenario(name, {"seed": seed})
        layout = draw_layout(scenario, 60.0)
        tx = CarriedBody(layout.tx, layout.gait).follow(times).position
        course = copy.copy(layout.targets[0]).follow(times)
        target = layout.target_starts[0] + level(course.position)
        legs = [tx - layout.rx]
        for point in (target, *layout.places.reshape(-1, 3)):
            legs += [point - tx, point - layout.rx]
        assert min(np.linalg.norm(leg, axis=-1).min() for leg in legs) > 0.97 * scenario.min_leg
        assert max(abs(tx).max(), abs(target).max()) < 500.0


@pytest.mark.parametrize("speeds", [(0, 0), (0, 5), (1, 20), (20, 3), (40, 40)])
def test_any_speeds_find_room(speeds):
    scenario = Scenario(tx_speed=speeds[0], target_speed=speeds[1], targets=3, scatterers=32)
    truth = Simulator(scenario).step(1.01).truth
    assert truth.speed == pytest.approx(speeds[0])
    assert np.isfinite(truth.doppler).all()


def test_paths_can_be_kept_apart():
    scenario = Scenario(duration=1, tx_course="straight", min_path_separation=6, visibility=1)
    delays = Simulator(scenario).step(2.0).frames.delay.reshape(-1, 4)
    assert np.diff(np.sort(delays), axis=1).min() * 299_792_458 > 5.99


def test_an_impossible_layout_names_what_to_change():
    with pytest.raises(SettingsError, match="max_doppler"):
        Simulator(Scenario(max_doppler=10.0, tx_course="straight", duration=1.0))


def test_a_file_of_ones_own(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("carrier_frequency: 60e9\nimu_grade: 0.02\nrecording: drive\n", "utf-16")
    scenario = load_scenario(path, {"seed": "7"})
    assert (scenario.carrier_frequency, scenario.gyro_sigma, scenario.seed) == (60e9, 0.02, 7)
    assert scenario.recording == str(tmp_path / "drive")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("visiblity: 0.2", "mine.yaml.*nearest is 'visibility'"),
        ("aod_std: 5", "mine.yaml: aod_std must be 0 to 1 rad"),
        ("tx_course: oval", "straight, circle, figure_eight"),
        ("imu_grade: nan", "industrial, smartphone, low_cost"),
        ("outage_min: 2", "must not exceed outage_max"),
        ("{gyro_model: paper, recording: drive}", "simulated IMU"),
        ("/**:\n  ros__parameters: {seed: 1}", "'name: value' lines"),
        ("", "'name: value' lines"),
        ("seed: [", "cannot read"),
        ("a: &a [1, 1]\ntx_speed: [*a, *a]", "mine.yaml, line 2: a scenario takes no YAML aliases"),
        ("seed: " + "[" * 500, "'name: value' lines"),
        ("rx_heights: [25, 5]", "lower value first"),
        ("sounding_period: 0.02", "needs radio=waveform"),
        ("{manoeuvre: true, sway: true}", "not both"),
        ("{recording: walk, tx_motion: hand, elevations: true}", "no attitude"),
        ("{rays: street, antenna_xyz: [1, 0, 0]}", "leave out antenna_xyz"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(SettingsError, match=message):
        load_scenario(tmp_path / "mine.yaml")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "mine.yaml"
    path.write_bytes("# 45\u00b0\r\ntx_speed:\xa07\r\n".encode(encoding))
    assert load_scenario(path).tx_speed == 7.0


def test_a_wrong_name_lists_the_right_ones():
    with pytest.raises(SettingsError, match=", ".join(READY)):
        load_scenario("bicycle")


def test_launch_files_can_import_scenarios_without_numpy():
    code = "import sys, isac_imu_fusion.simulation.scenario; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_manual_lists_the_options_as_declared():
    page = PAGE.read_text()
    groups = Scenario.__bases__[::-1]
    tables = "".join(
        f"\n### {group.__doc__.rstrip('.')}\n\n{markdown_table(group.specs())}" for group in groups
    )
    current = re.sub(
        r"(?s)(<!-- options -->\n).*(\n<!-- end -->)", lambda m: m[1] + tables + m[2], page
    )
    if os.environ.get("UPDATE_DOCS"):
        PAGE.write_text(page := current)
    assert page == current, "run this test with UPDATE_DOCS=1"
    assert all(f"| `{name}` |" in page for name in (*Scenario.specs(), *READY))
