"""Input that is unusual but sound, and settings that do not suit it."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    SECOND,
    START,
    assert_same,
    between,
    doppler_error,
    edited,
    joined,
    offline,
    play,
    scene,
    shifted,
    without,
)

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.intake.radio_checks import check_radio
from isac_imu_fusion.estimation.starter import blank_rows
from isac_imu_fusion.estimation.stream import FusionStream


@pytest.mark.parametrize("estimator", ["reference", "geometric"])
@pytest.mark.parametrize("ids", [(-1, -7, -2, 0), (2**62, 2**40, 0, -1)])
def test_any_path_ids_give_the_same_estimates(estimator, ids):
    chunk, settings = scene(estimator, duration=0.1)
    expected, _ = offline(settings, chunk.frames, chunk.imu)
    stream = FusionStream(settings)
    stream.add_frames(replace(chunk.frames, path_id=np.array(ids)[chunk.frames.path_id]))
    stream.add_imu(chunk.imu)
    renamed = {name: getattr(expected, name) * ids[1] for name in ("target_id", "object_id")}
    assert_same(stream.finish(), replace(expected, **renamed), 1e-6)
    assert stream.path_kinds()[ids[1]] == PathKind.TARGET


def test_an_id_that_cannot_be_used_is_named():
    chunk, settings = scene(duration=0.1)
    frames = edited(chunk.frames, "path_id", chunk.frames.kind == PathKind.TARGET, -1)
    assert "for a target not -1" in offline(settings, frames, chunk.imu)[1].warnings["path_id"]


def test_an_unlabelled_los_is_known_by_its_aod_of_zero():
    chunk, settings = scene(duration=0.1)
    los = chunk.frames.kind == PathKind.LOS
    frames = edited(edited(chunk.frames, "kind", los, PathKind.UNKNOWN), "aod", los, 0.0)
    estimates, health = offline(settings, frames, chunk.imu)
    assert_same(estimates, offline(settings, chunk.frames, chunk.imu)[0])
    assert (health.counts, health.warnings) == ({}, {})
    assert "no_los" in check_radio(edited(frames, "aod", slice(None), 0.0), settings)


def test_frames_before_the_start_have_a_row_for_each_target():
    frames = scene(duration=0.1, targets=2)[0].frames[:3]
    frames = frames.with_paths((frames.frame_index != 1) | (frames.kind != PathKind.TARGET))
    rows = blank_rows(frames)
    assert rows.target_id.tolist() == [1, 2, -1, 1, 2]
    assert rows.stamp_ns.tolist() == frames.stamp_ns[[0, 0, 1, 2, 2]].tolist()


@pytest.mark.parametrize("unset", ["initial.speed", "initial.heading"])
def test_half_a_fix_gives_a_cold_start_and_a_warning(unset):
    chunk, settings = scene("geometric", duration=0.3)
    estimates, health = offline(settings.updated({unset: np.nan}), chunk.frames, chunk.imu)
    assert doppler_error(estimates, chunk.truth) < 0.02
    assert health.counts["cold_starts"] == 1
    assert f"{unset} is not set" in health.warnings["initial"]


def test_after_a_long_radio_outage_the_geometric_filter_starts_cold():
    chunk, settings = scene("geometric", duration=5.7, manoeuvre=True, visibility=1.0)
    frames = without(chunk.frames, START + 100 * MS, START + 5400 * MS)
    estimates, health = offline(settings, frames, chunk.imu)
    assert (health.resets, health.counts["cold_starts"], health.warnings) == (1, 1, {})
    later = between(estimates, START + 5500 * MS, START + 6 * SECOND)
    assert (np.abs(later.speed - chunk.truth.speed[-len(later) :]) < 4.0 * later.speed_std).all()


def test_a_short_loop_is_a_reset_too():
    chunk, settings = scene(duration=0.15)
    frames, imu = chunk.frames, between(chunk.imu, START, 2 * START)
    once, _ = offline(settings, frames, imu)
    twice, health = offline(settings, joined(frames, frames), joined(imu, imu))
    assert_same(twice, joined(once, once))
    assert health.resets == 1


def test_frames_lost_to_a_small_step_of_the_clock_are_reported():
    chunk, settings = scene(duration=1.0)
    frames = joined(chunk.frames[:1000], shifted(chunk.frames[1000:], -100 * MS))
    _, health = offline(settings, frames, chunk.imu)
    assert "199 radio frames have no estimate" in health.warnings["frames_misplaced"]


def test_a_start_that_the_scatterers_contradict_is_reported():
    chunk, settings = scene("geometric", duration=0.6, visibility=1.0)
    _, health = offline(settings.updated({"initial.heading": 0.8}), chunk.frames, chunk.imu)
    assert "initial.heading" in health.warnings["contradiction"]


@pytest.mark.parametrize("held", [False, True])
def test_a_lasting_aod_error_is_reported_until_it_is_stated(held):
    changes = {"aod_correlation_time": 0.0 if held else 0.02, "visibility": 1.0}
    chunk, settings = scene("geometric", duration=0.25, frame_period=125e-6, **changes)
    frames = chunk.frames
    if held:
        frames = replace(frames, aod=np.repeat(frames.aod.reshape(-1, 4)[::80], 80, 0).ravel())
    [text] = check_radio(frames, settings.updated({"radio.aod_correlation_time": 0.0})).values()
    suggested = float(text.partition("radio.aod_correlation_time, to about ")[2].split()[0])
    assert 0.003 < suggested < 0.05
    assert check_radio(frames, settings.updated({"radio.aod_correlation_time": suggested})) == {}


@pytest.mark.parametrize("aod_std", [0.0, 0.002, 0.35])
@pytest.mark.parametrize("frame_period", [125e-6, 1e-3])
def test_white_aod_noise_is_not_taken_for_lasting(aod_std, frame_period):
    for seed in range(3):
        changes = {"aod_std": aod_std, "frame_period": frame_period, "manoeuvre": True}
        chunk, settings = scene("geometric", seed=seed, duration=2000 * frame_period, **changes)
        frames = joined(chunk.frames[:900], chunk.frames[1300:])
        assert check_radio(frames, settings) == {}


@pytest.mark.parametrize("field", ["gyro", "accel"])
def test_an_axis_that_is_never_measured_is_reported(field):
    chunk, settings = scene(duration=0.3)
    imu = edited(between(chunk.imu, START, 2 * START), field, (slice(None), 1), np.nan)
    assert (
        "give 0 for an axis" in offline(settings, chunk.frames, imu)[1].warnings[f"{field}_invalid"]
    )


@pytest.mark.parametrize("estimator", ["reference", "imu_only", "isac_only"])
@pytest.mark.parametrize("seed", range(3))
def test_random_phases_on_any_path_do_little_harm(estimator, seed):
    chunk, settings = scene(estimator, duration=0.3, frame_period=125e-6)
    random = np.random.default_rng(seed)
    hit = np.append(True, random.random(len(chunk.frames.phase) - 1) < 0.02)
    frames = edited(chunk.frames, "phase", hit, random.uniform(-np.pi, np.pi, hit.sum()))
    estimates, health = offline(settings, frames, chunk.imu)
    assert health.counts["phase_outliers"] > 0.5 * hit.sum()
    assert doppler_error(estimates, chunk.truth) < 0.03
    stream = FusionStream(settings)
    assert_same(joined(play(stream, frames, chunk.imu, tick_ns=7 * MS), stream.finish()), estimates)
