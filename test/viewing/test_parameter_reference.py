from pathlib import Path

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.params import load_settings
from isac_imu_fusion.report.settings_table import markdown_table

PAGE = Path(__file__).parents[2] / "docs" / "parameters.md"


def test_the_page_is_current(capsys):
    assert main(["parameters", "--format", "markdown"]) == 0
    page = capsys.readouterr().out
    assert PAGE.read_text() == page, f"run: isac-imu-fusion parameters --format markdown > {PAGE}"
    assert all(f"`{name}`" in page for name in Settings.specs())


def test_the_printed_defaults_and_the_pages_example_load(capsys, tmp_path):
    assert main(["parameters", "--format", "yaml"]) == 0
    (tmp_path / "defaults.yaml").write_text(capsys.readouterr().out)
    assert repr(load_settings(tmp_path / "defaults.yaml")) == repr(Settings())
    (tmp_path / "example.yaml").write_text(PAGE.read_text().split("```yaml")[1].split("```")[0])
    assert load_settings(tmp_path / "example.yaml").imu.mount_rpy[0] > 3.0


def test_a_word_picks_settings(capsys):
    assert main(["parameters", "AoD"]) == 0
    listing = capsys.readouterr().out
    assert "radio.aod_std = 0.087266 [rad]" in listing
    assert "gyro_bias_walk" not in listing
    assert main(["parameters", "no such thing"]) == 1
    assert "no setting mentions" in capsys.readouterr().err


def test_every_row_of_the_table_has_five_cells():
    rows = markdown_table(Settings.specs()).replace(r"\|", "").splitlines()
    assert {row.count("|") for row in rows} == {6}
