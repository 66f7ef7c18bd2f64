"""Settings: parsing, limits and the messages for mistakes."""

import dataclasses
import math

import pytest

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.settings import Settings


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("target.max_speed", 30, 30.0),
        ("radio.carrier_frequency", "28e9", 28e9),
        ("imu.gravity_included", "False", False),
        ("imu.mount_rpy", [0, 1, "2"], (0.0, 1.0, 2.0)),
        ("imu.mount_rpy", "[3.14, 0, -1]", (3.14, 0.0, -1.0)),
        ("output.base_frame", 7, "7"),
    ],
)
def test_values_are_read_as_people_write_them(name, given, expected):
    value = Settings().updated({name: given}).flat()[name]
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("radio.aod_sdt", 0.1, "nearest is 'radio.aod_std'"),
        ("aod_std", 0.1, "nearest is 'radio.aod_std'"),
        ("radio.aod_std", 5.0, "radio.aod_std must be 0 to 1 rad, not 5"),
        ("radio.aod_std", math.nan, "must be 0 to 1"),
        ("radio.aod_std", True, "must be a number"),
        ("radio.aod_std", "five", "must be a number"),
        ("radio.aod_std", 10**400, "must be a number"),
        ("initial.speed", math.inf, "must be 0 to 200"),
        ("estimator", "ekf", "one of geometric, reference"),
        ("imu.gravity_included", 1, "true or false"),
        ("imu.mount_rpy", [0, 0], "list of 3 numbers"),
        ("imu.mount_rpy", 0.0, "list of 3 numbers"),
        ("imu.mount_rpy", [180, 0, 0], "rad, not 180"),
        ("output.base_frame", [1], "must be text"),
    ],
)
def test_mistakes_are_named(name, given, message):
    with pytest.raises(SettingsError, match=message):
        Settings().updated({name: given})


def test_keys_may_be_dotted_or_nested_and_the_original_stays():
    original = Settings()
    changed = original.updated({"imu": {"time_offset": 2}, "imu.gyro_unit": "deg/s"})
    assert changed.imu == ImuSettings(time_offset=2.0, gyro_unit="deg/s")
    assert original.imu == ImuSettings()
    with pytest.raises(dataclasses.FrozenInstanceError):
        original.estimator = "reference"


def test_a_group_made_directly_is_checked_too():
    with pytest.raises(SettingsError, match="gyro_bias_walk"):
        ImuSettings(gyro_bias_walk=-1.0)


def test_nan_unsets_an_optional_setting():
    given = Settings().updated({"initial": {"speed": 1, "heading": 0}})
    assert given.initial.given
    assert not given.updated({"initial.speed": "nan"}).initial.given


def test_every_setting_is_described_and_its_default_is_valid():
    defaults = Settings()
    assert list(defaults.flat()) == list(Settings.specs())
    assert repr(defaults.updated(defaults.flat())) == repr(defaults)
    assert all(spec.description.endswith(".") for spec in Settings.specs().values())
