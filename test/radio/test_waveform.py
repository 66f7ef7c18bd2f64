import numpy as np
import pytest
from synthetic_channel import BIN, CARRIER, LIGHT, extract

from isac_imu_fusion.evaluation.radio_checks import phase_noise
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.waveform import WaveformRadio
from isac_imu_fusion.simulation.waveform_settings import WaveformSettings

ECHO = 55.7 - 40.0  # m


def two_rays(frames=200, echo=True):
    def columns(*values):
        return np.tile(values, (frames, 1))

    return Rays(
        125_000 * np.arange(frames),
        tx_leg=columns(40.0, 25.7),
        rx_leg=columns(0.0, 30.0),
        visible=columns(True, echo),
        amplitude=columns(1.0, 0.3),
        fading=columns(1.0, 2.0),
        aod=columns(0.0, 0.8),
        clock_phase=0.3 * np.arange(frames),
    )


def received(rays, **settings):
    return WaveformRadio(WaveformSettings(**settings), CARRIER, seed=1).estimate(rays)


def test_the_estimate_is_the_sum_of_the_paths():
    rays = two_rays()
    frames = received(rays, los_snr=100.0, timing_offset=0.0, beam_delay_std=0.0)
    los = np.exp(1j * (rays.clock_phase[:, None] - 2 * np.pi * 40.0 * CARRIER / LIGHT))
    echo = 0.3 * np.exp(-2j * np.pi * ECHO * (CARRIER + frames.frequencies) / LIGHT)
    np.testing.assert_allclose(frames.channel, los * (1.0 + echo), atol=1e-3)
    assert frames.beam_frame[:4].tolist() == [0, 0, 1, 1]
    np.testing.assert_allclose(frames.beam_delay[:2], [0.0, ECHO / LIGHT], atol=1e-15)
    assert frames.beam_aod[:2].tolist() == [0.0, 0.8]


def test_each_frame_has_its_own_timing_offset():
    frames = received(two_rays(echo=False), los_snr=100.0, timing_offset=2e-7)
    offset = -np.angle(frames.channel[:, 2] / frames.channel[:, 0]) / (2 * np.pi * 240e3)
    assert np.abs(offset).max() == pytest.approx(2e-7, rel=0.05)
    assert np.diff(offset).std() == pytest.approx(2e-7 * np.sqrt(2 / 3), rel=0.15)


def pilot_snr_db(frames):
    return -10 * np.log10(2 * np.abs(frames.channel[:, ::2]).var())


def test_the_snr_is_the_one_set():
    assert pilot_snr_db(received(two_rays(echo=False))) == pytest.approx(20.0, abs=0.1)


def test_the_radar_budget_follows_friis_and_the_bistatic_equation():
    loss_db = 20 * np.log10(4 * np.pi * 40.0 * CARRIER / LIGHT)
    expected = 23.01 - loss_db - (-174.0 + 10 * np.log10(74.88e6))
    lone = received(two_rays(echo=False), link_budget="radar")
    assert pilot_snr_db(lone) == pytest.approx(expected, abs=0.1)
    paths = extract(received(two_rays(), link_budget="radar", median_rcs=50.0))
    ratio = np.sqrt(50.0 * 2.0**2 / (4 * np.pi)) * 40.0 / (25.7 * 30.0)
    assert paths.amplitude[1::2].mean() == pytest.approx(ratio, rel=0.01)


def test_how_rays_are_cut_into_calls_does_not_matter():
    rays, radio = two_rays(), WaveformRadio(WaveformSettings(beam_period=8), CARRIER, seed=1)
    parts = [radio.estimate(rays[:37]), radio.estimate(rays[37:])]
    whole = received(rays, beam_period=8)
    assert set(whole.beam_frame.tolist()) == set(range(0, 200, 8))
    for name in ("channel", "beam_delay"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_allclose(joined, getattr(whole, name), rtol=1e-5, atol=1e-15)


@pytest.mark.parametrize(("spacing", "blocks"), [(30e3, 273), (60e3, 135), (480e3, 24)])
def test_other_numerologies_and_widths_give_the_same_paths(spacing, blocks):
    frames = received(two_rays(40), subcarrier_spacing=spacing, resource_blocks=blocks)
    assert frames.channel.shape == (40, 12 * blocks)
    paths = extract(frames)
    assert paths.path_count.tolist() == [2] * 40
    np.testing.assert_allclose(paths.delay[1::2] * LIGHT, ECHO, atol=0.02 * BIN)
    error = np.diff(paths.phase)[::2] + 2 * np.pi * ECHO * CARRIER / LIGHT
    assert np.abs(np.angle(np.exp(1j * error))).max() < 0.08


@pytest.mark.parametrize("snr_db", [0, 10, 20, 30])
def test_a_lone_path_has_the_predicted_phase_noise(snr_db):
    noise = phase_noise(snr_db, frames=4000, seed=snr_db)
    assert noise.gain == 312
    assert noise.measured == pytest.approx(1 / (2 * 312 * 10 ** (snr_db / 10)), rel=0.1)
    assert noise.stated == pytest.approx(noise.measured, rel=0.1)
