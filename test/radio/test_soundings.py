from dataclasses import replace

import numpy as np
import pytest

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.channel import Soundings
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.radio.soundings import SoundingAngles

RADIO = RadioSettings()
FREQUENCIES = (np.arange(156) - 78) * 480e3
BIN = 1 / (156 * 480e3)
DELAYS, SIZES = np.array([0.0, 0.8, 5.3, 11.0]) * BIN, np.array([1.0, 0.2, 0.4, 0.05])


def grid(*counts):
    return np.indices(counts).reshape(3, -1).T * RADIO.wavelength / 2


PANEL, LEVEL, CUBE, LINE = grid(1, 8, 4), grid(4, 8, 1), grid(3, 3, 3), grid(1, 8, 1)
DFT_BEAMS = np.kron(np.fft.fft(np.eye(8)), np.fft.fft(np.eye(4))) / np.sqrt(32)
AHEAD = np.array([0.2, -0.7, 0.9, -0.1]), np.array([0.3, -0.1, 0.0, 0.5])
AROUND = np.array([0.4, -2.2, 2.6, -1.0]), np.array([0.5, 0.3, 0.7, 0.4])


def sound(positions, angles, weights=None, *, snr_db=10, count=40, delays=DELAYS, sizes=SIZES):
    """Soundings by the formula of the file format, each with its own timing and path phases."""
    rng, (azimuth, elevation) = np.random.default_rng(0), angles
    units = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    ports = np.exp(2j * np.pi * positions @ units / RADIO.wavelength)
    ports = ports if weights is None else weights @ ports
    late = delays + rng.uniform(-3e-7, 3e-7, (count, 1, 1))
    turns = rng.random((count, 1, len(sizes))) - FREQUENCIES[:, None] * late
    channel = (sizes * np.exp(2j * np.pi * turns)) @ ports.T
    channel += rng.normal(0, 10 ** (-snr_db / 20) / np.sqrt(2), (*channel.shape, 2)) @ [1, 1j]
    return Soundings(np.arange(count), FREQUENCIES, channel, positions, weights)


def estimate(soundings, delays=DELAYS, sizes=SIZES):
    return SoundingAngles(RADIO).estimate(soundings, delays, sizes**2)


@pytest.mark.parametrize(
    ("positions", "angles", "weights"),
    [
        (PANEL, AHEAD, None),
        (PANEL, AHEAD, DFT_BEAMS),
        (PANEL - [0.01, 0, 0], (AHEAD[0] + np.pi, AHEAD[1]), None),
        (LEVEL, AROUND, None),
        (LEVEL - [0, 0, 0.01], (AROUND[0], -AROUND[1]), None),
        (CUBE, (AROUND[0], AHEAD[1]), None),
    ],
    ids=["panel", "beams", "facing back", "level", "facing down", "cube"],
)
def test_angles_are_right_within_their_stated_noise(positions, angles, weights):
    found = estimate(sound(positions, angles, weights))
    error, std = wrap(np.array(found[:2]) - np.array(angles)[:, None]), np.array(found[2:])
    assert np.abs(error[:, :, 0]).max() < 0.01
    assert np.abs(error / std).max() < 4.0
    assert 0.6 < (error / std)[:, :, 3].std() < 1.3  # noise, not calibration, limits the weakest


def test_a_level_line_gives_azimuths_that_allow_for_the_unseen_elevation():
    found = estimate(sound(LINE, (AHEAD[0], np.array([0.1, -0.2, 0.15, 0.0])), snr_db=20))
    assert np.isnan(found.elevation).all()
    assert (np.abs(found.azimuth - AHEAD[0]) < 3.5 * found.azimuth_std).all()


def test_a_level_panel_gives_no_elevation_whose_sign_it_cannot_tell():
    found = estimate(sound(LEVEL, (AROUND[0], np.array([0.5, -0.1, 0.05, 0.6]))))
    assert np.isfinite(found.elevation).all(axis=0).tolist() == [True, False, False, True]
    assert np.abs(wrap(found.azimuth - AROUND[0])).max() < 0.1


def test_the_two_ends_of_an_array_are_told_apart_only_by_the_paths_past():
    end_on = sound(LEVEL, (np.array([0.4, 0.01, 2.6, -1.0]), np.zeros(4)), count=5)
    assert np.isnan(estimate(end_on).azimuth[:, 1]).all()
    estimator, ids = SoundingAngles(RADIO), np.arange(4)
    aside = sound(LEVEL, (np.array([0.4, 0.25, 2.6, -1.0]), np.zeros(4)), count=1)
    estimator.estimate(aside, DELAYS, SIZES**2, ids)
    found = estimator.estimate(end_on, DELAYS, SIZES**2, ids)
    np.testing.assert_allclose(found.azimuth[:, 1], 0.01, atol=0.03)


@pytest.mark.parametrize("absent", [0, 1, 3])
def test_an_absent_path_gets_no_angle_though_its_neighbours_delay_is_off(absent):
    sizes = SIZES * (np.arange(4) != absent)
    soundings = sound(PANEL, AHEAD, snr_db=30, sizes=sizes)
    expected = np.where(np.arange(4) == 0, sizes, SIZES)  # a blocked LoS shows in the frames too
    found = estimate(soundings, DELAYS + np.array([0.02, 0, -0.02, 0]) * BIN, expected)
    assert np.isnan(found.azimuth[:, absent]).all()
    assert np.abs(np.delete(found.azimuth - AHEAD[0], absent, axis=1)).max() < 0.03


def test_paths_at_one_delay_are_told_apart_by_power_or_by_their_past():
    together, equal = np.array([0.0, 5.3, 5.3, 5.35]) * BIN, np.array([1.0, 0.4, 0.4, 0.1])
    crossing = sound(PANEL, AHEAD, count=10, delays=together, sizes=equal)
    found = estimate(crossing, together, equal)
    assert np.isnan(found.azimuth[:, 1:3]).all()
    np.testing.assert_allclose(found.azimuth[:, 3], AHEAD[0][3], atol=0.03)
    estimator, ids = SoundingAngles(RADIO), np.arange(4)
    estimator.estimate(sound(PANEL, AHEAD, count=1), DELAYS, SIZES**2, ids)
    found = estimator.estimate(crossing, together, equal**2, ids)
    assert np.abs(found.azimuth - AHEAD[0]).max() < 0.03


@pytest.mark.parametrize(
    ("positions", "warned"),
    [(PANEL, True), (LINE, True), (PANEL - [0.01, 0, 0], False), (LEVEL, False), (CUBE, False)],
)
def test_an_array_that_mirrors_azimuths_is_named_until_its_side_is_stated(positions, warned):
    estimator = SoundingAngles(RADIO)
    estimator.prepare(sound(positions, AHEAD, count=1))
    assert ("cannot tell +x from -x" in estimator.faults().get("array_side", "")) == warned


def test_damaged_soundings_give_no_angles():
    soundings = sound(PANEL, AHEAD, count=3)
    soundings.channel[0], soundings.channel[1, 5, 5] = 0.0, np.nan
    assert np.isfinite(estimate(soundings).azimuth).all(axis=1).tolist() == [False, False, True]


@pytest.mark.parametrize("scale", [0.0, 1000.0])
def test_positions_in_another_unit_are_refused(scale):
    soundings = sound(PANEL, AHEAD, count=1)
    with pytest.raises(InputError, match="must be in metres"):
        estimate(replace(soundings, element_positions=scale * PANEL))
