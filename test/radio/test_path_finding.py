"""The front end on channels of the independent generator."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic_channel import BIN, LIGHT, NR_GRID, Ray, Scene, Score, extract, four_rays
from synthetic_street import street

from isac_imu_fusion.core.records import PathKind

LOS = Ray(0.0, 1.0)


def scored(scene, changes=None):
    return Score(scene, extract(scene.channel, changes))


def assert_clean(scene, faults=0.002, doubt=0.25):
    """Every path is found under one id, with its own AoD and an honest phase noise."""
    score = scored(scene)
    assert score.ids == len(scene.rays)
    assert score.los_is_right
    assert score.missed + score.false <= faults * scene.visible.sum()
    assert score.wrong_aods + score.lost_aods <= faults * scene.reported.sum()
    assert (1.0 - doubt) ** 1.5 < score.z.min() <= score.z.max() < 1.0 + doubt
    return score


RADIOS = {
    "default": {},
    "no timing offset": {"timing": 0.0},
    "any timing offset": {"timing": 4e-6},
    "10 dB": {"snr_db": 10.0},
    "45 dB": {"snr_db": 45.0},
    "interpolated between pilots": {"interpolated": True},
    "pilots only": {"frequencies": NR_GRID[::2]},
    "64 subcarriers": {"frequencies": (np.arange(64) - 32) * 1.17e6, "timing": 5e-8},
    "FFT order without DC": {"frequencies": np.fft.ifftshift(NR_GRID)[1:]},
    "band above the carrier": {"frequencies": NR_GRID + 312 * 120e3},
    "fading and gain control": {"fading_db": 2.0, "gain_db": 3.0},
    "a frame a millisecond": {"period": 1e-3, "seconds": 0.5},
    "rare, vague reports": {"report_period": 40, "report_los": False, "report_delay_std": 3e-9},
    "reports in whole bins": {"report_delay_step": BIN / LIGHT, "report_hidden": True},
}


@pytest.mark.parametrize("options", RADIOS.values(), ids=RADIOS)
def test_all_paths_are_found(options):
    score = assert_clean(Scene(**options))
    assert np.nanmedian(np.abs(score.delay_error[:, 1:])) * LIGHT < 0.01 * BIN
    assert not np.nansum(score.flags)


@pytest.mark.parametrize("amplitude", [0.03, 1.0, 3.0])
def test_the_los_is_the_earliest_path_however_strong_the_target(amplitude):
    assert_clean(Scene(street(1, target_amplitude=amplitude)))


@pytest.mark.parametrize("seed", range(6))
def test_paths_within_a_bin_are_separated(seed):
    assert_clean(Scene(street(seed, apart=(0.4, 1.0)), seed=seed), faults=0.01, doubt=0.5)


def test_a_target_as_strong_as_the_los_and_a_bin_behind_it():
    assert_clean(Scene([LOS, Ray(1.1, 1.0, 8.0, 0.7), Ray(7.0, 0.15, 1.0, -1.0, 0.35)]), 0.01, 0.5)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_channel_may_have_any_scale(scale):
    scene = Scene()
    scene.channel = replace(scene.channel, channel=scale * scene.channel.channel)
    assert_clean(scene)


def test_the_joint_fit_removes_the_leakage_that_peak_picking_suffers():
    scene = Scene([LOS, Ray(3.0, 0.1, 4.0, 0.9), Ray(1.5, 0.5, -1.0, -0.9)])
    assert scored(scene).rms[0] < 0.05
    assert scored(scene, {"frontend.method": "peaks"}).rms[0] > 0.5


def test_peak_picking_is_right_for_a_strong_distant_path():
    assert scored(Scene([LOS, Ray(30.0, 0.5, 1.0)]), {"frontend.method": "peaks"}).rms[0] < 0.03


@pytest.mark.parametrize("gap", [0.0, 0.1, 0.2])
def test_doppler_separates_paths_that_delay_cannot(gap):
    score = scored(Scene([LOS, Ray(5.0, 0.3, 0.6, 0.9), Ray(5.0 + gap, 0.2, -0.6, -1.0)]))
    assert (score.ids, score.missed, score.false) == (3, 0, 0)
    assert score.rms.max() < 0.05
    assert not np.nansum(score.flags)


def test_rays_that_cannot_be_split_are_one_path_with_their_reports_merged():
    scene = Scene([LOS, Ray(5.0, 0.3, 3.0, 0.9), Ray(5.05, 0.1, 3.02, 0.9)], seconds=0.3)
    frames = extract(scene.channel)
    aod = frames.aod[frames.kind != PathKind.LOS]
    assert len(set(frames.path_id)) == 2
    assert not frames.flags.any()
    assert aod.std() == pytest.approx(0.087 / np.sqrt(2.0), rel=0.1)


def test_ids_survive_a_crossing():
    scene = Scene([LOS, Ray(4.0, 0.3, 12.0, 0.9), Ray(5.0, 0.2, -4.0, -1.0, 0.35)], seconds=0.5)
    score = scored(scene)
    assert score.ids == 3
    assert np.nanmax(np.abs(score.delay_error[-400:])) * LIGHT < 0.05 * BIN


def test_an_id_lasts_through_an_outage_until_the_timeout():
    gone = Ray(6.0, 0.2, 5.0, 1.0, lambda t: (t < 0.1) | (t > 0.6))
    scene = Scene([LOS, gone], seconds=0.7, period=5e-4)
    assert_clean(scene)
    assert scored(scene, {"frontend.timeout": 0.3}).ids == 3


def test_no_other_path_is_called_the_los_while_it_is_blocked():
    rays = four_rays()
    rays[0].visible = lambda t: (t < 0.06) | (t > 0.11)
    assert_clean(Scene(rays, seconds=0.15), faults=0.02)


def test_a_los_that_appears_late_takes_over_and_other_ids_stay():
    rays = four_rays()
    rays[0].visible, rays[3].bins = lambda t: t > 0.05, 14.7
    scene = Scene(rays, seconds=0.25)
    frames = extract(scene.channel)
    early, late = frames[:400], frames[-400:]
    assert not set(early.path_id[early.kind == PathKind.LOS]) & set(late.path_id)
    assert set(early.path_id[early.kind != PathKind.LOS]) < set(late.path_id)
    np.testing.assert_allclose(late.amplitude[late.kind == PathKind.LOS], np.ones(400), atol=0.03)


def test_a_strong_path_that_appears_later_does_not_unseat_the_los():
    assert_clean(Scene([*four_rays(), Ray(15.0, 2.0, 3.0, -0.4, lambda t: t > 0.06)]))


def test_a_far_path_that_aliases_to_before_the_los_is_not_taken_for_it():
    scene = Scene([*four_rays(), Ray(280.0, 0.3, 5.0, 0.4)], frequencies=NR_GRID[::2])
    score = scored(scene)
    assert score.los_is_right
    assert (score.ids, score.false, score.wrong_aods) == (4, 0, 0)


def test_a_single_burst_of_two_frames_is_found():
    score = scored(Scene([LOS, Ray(7.3, 0.1, visible=lambda t: np.abs(t - 0.06006) < 1.2e-4)]))
    assert (score.ids, score.missed, score.false) == (2, 0, 0)
    assert score.found[:, 1].sum() == 2


def test_many_paths():
    rays = [Ray(2.0 + 2.7 * k, 0.1 + 0.02 * k, k - 6.0, 0.2 * k - 1.3, 0.5) for k in range(12)]
    assert_clean(Scene([LOS, *rays], seconds=0.2), faults=0.01)


def test_noise_alone_gives_no_path():
    frames = extract(Scene([Ray(0.0, 0.0)]).channel)
    assert (len(frames), len(frames.path_id)) == (800, 0)


def test_paths_beyond_max_delay_are_left_out():
    scene = Scene([LOS, Ray(40.0, 0.3)])
    assert scored(scene).ids == 2
    assert scored(scene, {"frontend.max_delay": 4e-7}).ids == 1
