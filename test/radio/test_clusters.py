"""A moving transmitter's rays as streets give them: in fading clusters, blocked and crossing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from synthetic_channel import Ray, Scene, Score, extract, four_rays

from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.radio.moving.extractor import MAX_CLUSTERS

LOS, GROUND = Ray(0.0, 1.0), Ray(0.1, 0.4, 0.06)
WALL, TARGET = Ray(4.7, 0.1, 1.5, 0.6), Ray(8.2, 0.04, -5.7, 2.5)


def rows_near(frames, bins):
    return np.abs(frames.delay * 624 * 120e3 - bins) < 0.8


def with_reports(channel, kept):
    names = ("beam_frame", "beam_delay", "beam_aod", "beam_elevation")
    return replace(channel, **{name: getattr(channel, name)[kept] for name in names})


def test_a_los_with_its_ground_bounce_is_one_path_whose_wobble_is_stated():
    front_end = FrontEnd(Settings())
    channel = Scene([LOS, GROUND, WALL, TARGET], seconds=0.4, snr_db=30.0).channel
    frames = Frames.concatenate([front_end.process(channel), front_end.finish()])
    assert (frames.path_count == 3).all()
    assert not frames.flags.any()
    assert not front_end.faults()
    assert np.isfinite(frames.aod).mean() > 0.99
    assert np.median(frames.phase_std[frames.kind == PathKind.LOS]) > 0.3
    assert np.median(frames.phase_std[rows_near(frames, 4.7)]) < 0.05


def test_a_target_keeps_its_id_and_phase_while_a_canyon_s_rays_fade_together():
    huddle = [Ray(0.35, 0.8, 0.15, 0.1), Ray(0.93, 0.4, 0.38, -0.7), Ray(1.5, 0.2, 0.6, -0.8)]
    scene = Scene([LOS, GROUND, *huddle, WALL, TARGET], seconds=0.5, snr_db=30.0)
    frames = extract(scene.channel)
    wall, target = rows_near(frames, 4.8), rows_near(frames, 7.8)
    assert len(set(frames.path_id[target])) == len(set(frames.path_id[wall])) == 1
    phases = np.full((2, len(frames)), np.nan)
    for row, rows in enumerate((target, wall)):
        phases[row, frames.frame_index[rows]] = frames.phase[rows]
    error = np.exp(1j * (phases[0] - phases[1] - scene.phase[:, -1] + scene.phase[:, -2]))
    assert np.isfinite(error).mean() > 0.95
    assert np.abs(np.nanmean(error)) > 0.98


def test_a_path_whose_doppler_changes_fast_stays_one_path():
    class Braking(Ray):
        def trace(self, t):
            length, aod = super().trace(t)
            return length - 8.0 * t**2, aod

    score = Score(scene := Scene([LOS, Braking(9.0, 0.3, 9.0, 1.0)], 0.4), extract(scene.channel))
    assert (score.ids, score.missed, score.false) == (2, 0, 0)


def test_strong_fast_paths_do_not_draw_the_timing_away():
    rays = [Ray(16.1, 0.5, 9.7, 1.0), Ray(16.3, 0.3, 3.3, -1.0), Ray(16.8, 0.6, 9.4, 2.0)]
    frames = extract(Scene([LOS, Ray(5.4, 0.4, 4.2, 0.5), *rays], seconds=0.3).channel)
    assert (frames.kind == PathKind.LOS).sum() > 0.99 * len(frames)
    assert len(set(frames.path_id[frames.kind == PathKind.LOS])) == 1


def test_a_faint_path_is_found_by_its_doppler():
    scene = Scene([LOS, Ray(7.0, 0.007, 4.0, 1.0)], seconds=0.2)  # 5 dB in one frame
    score = Score(scene, extract(scene.channel))
    assert (score.ids, score.missed) == (2, 0)
    assert score.rms[0] < 0.15


def test_several_antennas_are_combined_for_each_path():
    scene = Scene(seconds=0.15, snr_db=10.0)
    other = Scene(
        [replace(ray, amplitude=-ray.amplitude) if ray.bins else ray for ray in four_rays()],
        0.15,
        snr_db=10.0,
    )
    both = np.stack([scene.channel.channel, other.channel.channel], axis=2)
    score = Score(scene, extract(replace(scene.channel, channel=both)))
    assert (score.ids, score.false) == (4, 0)
    assert score.missed < 10
    assert (np.abs(np.nanmean(np.exp(2j * score.error), axis=0)) > 0.95).all()


def test_elevations_follow_their_reports():
    channel = Scene([LOS, WALL, TARGET]).channel
    frames = extract(replace(channel, beam_elevation=channel.beam_delay * 1e6))
    np.testing.assert_allclose(frames.elevation, frames.delay * 1e6, atol=0.006)


def test_reports_in_degrees_come_out_in_degrees():
    channel = Scene([LOS, WALL, TARGET]).channel
    frames = extract(
        replace(channel, beam_aod=np.degrees(channel.beam_aod)), {"radio.aod_unit": "deg"}
    )
    assert frames.aod[rows_near(frames, 8.1)].mean() == pytest.approx(np.degrees(2.5), abs=1.0)


def test_a_path_that_only_borrowed_reports_in_passing_gets_a_new_id():
    others = [Ray(10.0 + 3.0 * k, 0.3, 2.0 * k, -0.4 * k) for k in range(3)]
    channel = Scene([LOS, WALL, *others], seconds=0.3).channel
    passing = np.abs(channel.beam_delay - 6.3e-8) < 2e-8
    drift = passing * channel.beam_frame * 1.7e-11  # 10 bins/s
    frames = extract(replace(channel, beam_delay=channel.beam_delay + drift))
    ids = frames.path_id[rows_near(frames, 4.7)]
    assert ids[0] != ids[-1]


def test_a_path_whose_own_reports_end_keeps_its_id():
    channel = Scene([LOS, WALL], seconds=0.3).channel
    kept = (channel.beam_delay < 2e-8) | (channel.beam_frame < 400)
    frames = extract(with_reports(channel, kept))
    assert len(set(frames.path_id[rows_near(frames, 4.7)])) == 1


def test_a_cross_section_that_fluctuates_is_not_taken_for_rays_that_beat():
    walk = lfilter([0.006], [1.0, -0.99875], np.random.default_rng(1).normal(size=3200))
    point = Ray(4.7, 0.3, 1.5, 0.6, visible=lambda t: np.exp(walk))  # 1 dB over 0.1 s
    frames = extract(Scene([LOS, point], seconds=0.4).channel)
    assert np.median(frames.phase_std[rows_near(frames, 4.7)]) < 0.2


def test_a_faint_path_s_chance_match_does_not_make_a_wall_the_los():
    blocked = Ray(0.0, 1.0, visible=lambda t: t < 0.0)
    walls = [Ray(4.3, 1.0, 0.0, 1.6), Ray(7.6, 0.4, 2.0, -2.7), Ray(17.1, 0.1, -9.0, -0.4)]
    faint = [Ray(bins, 0.03, -5.0, 1.0) for bins in (21.4, 29.0, 33.0)]
    channel = Scene([blocked, *walls, *faint], seconds=0.05, snr_db=30.0).channel
    frames = extract(with_reports(channel, channel.beam_delay < 2.5e-7))
    assert not (frames.kind == PathKind.LOS).any()
    assert rows_near(frames, 7.6).sum() == len(frames)


@pytest.mark.parametrize("end", [0.13, 0.14, 0.15])
def test_a_weak_ray_that_fades_out_gives_no_rows_of_noise(end):
    ray = Ray(8.2, 0.006, -5.7, 2.5, visible=lambda t: np.clip((end - t) / 0.04, 0.0, 1.0))
    scene = Scene([LOS, ray], seconds=0.2, snr_db=30.0)
    frames = extract(scene.channel)
    assert end - 0.04 < scene.t[frames.frame_index[rows_near(frames, 8.0)]].max() < end


def test_ids_survive_a_far_stronger_los_that_comes_out_within_a_block():
    los = Ray(0.0, 1.0, visible=lambda t: np.clip((t - 0.16) / 0.04, t < 0.05, 1.0))
    walls = [Ray(3.9, 0.2, -3.7, 1.0), Ray(4.3, 0.13, -3.8, 1.0), Ray(9.3, 0.08, 0.9, -2.0)]
    frames = extract(Scene([los, *walls], seconds=0.3, snr_db=30.0).channel)
    assert len(set(frames.path_id)) == 4
    assert rows_near(frames, 9.3).sum() > 0.95 * len(frames)
    assert frames[-1:].kind[0] == PathKind.LOS


def test_the_paths_of_a_frame_are_bounded():
    rays = [Ray(2.0 + 1.7 * k, 0.3, k - 15.0, 0.2 * k) for k in range(30)]
    assert extract(Scene([LOS, *rays]).channel).path_count.max() <= MAX_CLUSTERS


@pytest.mark.parametrize("platform", ["vehicle", "fixed"])
@pytest.mark.parametrize("seed", range(4))
def test_hostile_frames_give_finite_paths_and_clean_ones_are_followed_again(platform, seed):
    rng = np.random.default_rng(seed)
    grid = (np.arange(64) - 32) * 1.17e6
    scene = Scene([LOS, Ray(7.0, 0.2, 2.0)], 1.6, period=1e-3, frequencies=grid, timing=5e-8)
    channel = scene.channel
    noise = rng.normal(size=(400, 64, 2)) @ [1, 1j] * 10.0 ** rng.normal(0.0, seed, (400, 1))
    channel.channel[200:600] = noise + (seed % 2) * channel.channel[200:600, ::-1]
    frames = extract(channel, {"platform": platform})
    assert np.isfinite(frames.phase + frames.phase_std + frames.delay + frames.amplitude).all()
    assert (frames[-200:].path_count == 2).all()
    assert (frames[-200:].kind == PathKind.LOS).sum() == 200
