"""The geometric filter on whole scenes."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    SECOND,
    assert_same,
    between,
    edited,
    joined,
    live,
    offline,
    short_of_target,
    without,
)

from isac_imu_fusion import api
from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.jit import DISABLE_VARIABLE, compilation_enabled
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.bound import doppler_bound
from isac_imu_fusion.evaluation.metrics import align, score, summarise
from isac_imu_fusion.evaluation.runs import START_NS
from isac_imu_fusion.evaluation.scenes import ROWS, benchmark_scenario

OUTAGES = {"visibility": 0.5, "dropouts": "outages", "duration": 2.0}
CIRCLES = {"tx_course": "circle", "target_course": "circle"}


@functools.cache
def simulated(seed=1, **changes):
    return api.simulate(benchmark_scenario(seed, **changes))


def fused(run, **changes):
    run = replace(run, **changes)
    return offline(run.settings, run.frames, run.imu)


def errors(estimates, run, since=0.0):
    begin_ns = START_NS + int(since * SECOND)
    return api.evaluate(*(between(part, begin_ns, 2**62) for part in (estimates, run.truth)))


def without_fix(settings):
    return replace(settings, initial=type(settings.initial)(), boot=type(settings.boot)())


@pytest.mark.parametrize(
    "changes",
    [
        {"aod_reference": "body"},
        {"scatterer_return": "new_id"},
        {"scatterer_return": "new_place", **OUTAGES},
        {"targets": 3},
        {"frame_jitter": 0.5, "frame_loss": 0.2},
        {"los_visibility": 0.8, "target_visibility": 0.8},
        {"tx_pace": "stop_and_go", "pace_period": 4.0, "duration": 3.0},
        {"tx_pace": "reversing", "pace_period": 4.0, "duration": 3.0},
        {"imu_rate": 50.0, "manoeuvre": True},
        {"imu_mount_rpy": (3.0, 0.4, -2.0), "accel_bias": 0.5, "gyro_bias": 0.02},
        {"labelled": False},
    ],
    ids=lambda changes: "-".join(map(str, next(iter(changes.items())))),
)
def test_harder_scenes_stay_accurate_and_honest(changes):
    runs = [api.simulate(benchmark_scenario(seed, **changes)) for seed in range(4)]
    summary = summarise([score(fused(run)[0], run.truth) for run in runs])
    assert summary.doppler_error < 0.008
    assert summary.coverage > 0.85


def test_a_carried_device_gets_an_honest_uncertainty(shared_data):
    runs = (api.simulate(ROWS["handheld"].scenario(seed, shared_data)) for seed in range(5, 11))
    summary = summarise([score(fused(run)[0], run.truth) for run in runs])
    assert summary.doppler_error < 0.01
    assert summary.coverage > 0.88


def test_the_clock_phase_and_the_batching_change_nothing():
    run = simulated(duration=0.3)
    expected, _ = fused(run)
    clock = np.random.default_rng(0).uniform(-np.pi, np.pi, len(run.frames))
    turned = replace(run.frames, phase=wrap(run.frames.phase + clock[run.frames.frame_index]))
    assert_same(fused(run, frames=turned)[0], expected, 1e-6)
    for tick_ns in (MS, 7 * MS):
        assert_same(live(run.settings, run.frames, run.imu, tick_ns=tick_ns)[0], expected)


@pytest.mark.parametrize("count", [50, 1237, 1281])
def test_an_estimate_uses_no_later_frame(count):
    run = simulated(duration=0.3)
    assert_same(fused(run, frames=run.frames[:count])[0], fused(run)[0][:count])


def test_compiled_and_interpreted_code_agree(monkeypatch):
    if not compilation_enabled():
        pytest.skip("needs Numba")
    run = simulated(aod_correlation_time=0.02, aod_reference="body")
    expected, _ = fused(run)
    monkeypatch.setenv(DISABLE_VARIABLE, "1")
    assert_same(fused(run)[0], expected, 1e-5)


def test_the_status_and_the_uncertainty_follow_the_scatterers():
    run = simulated()
    stamps = run.frames.stamp_ns[run.frames.frame_index] - START_NS
    hidden = (run.frames.kind == PathKind.STATIC) & (stamps > 300 * MS) & (stamps < 800 * MS)
    estimates, _ = fused(run, frames=run.frames.with_paths(~hidden))
    first, before, during, after = samples = np.array([0, 290, 790, 900]) * 8
    expected = [Status.INITIALISING, Status.ANCHORED, Status.COASTING, Status.ANCHORED]
    assert list(estimates.status[samples]) == expected
    assert np.isnan(estimates.doppler[first])
    assert estimates.doppler_std[during] > 1.5 * estimates.doppler_std[[before, after]].max()


@pytest.mark.parametrize("changes", [{}, {"labelled": False, "scatterers": 3}])
def test_a_cold_start_finds_the_motion(changes):
    run = simulated(seed=3, **changes)
    estimates, health = fused(run, settings=without_fix(run.settings))
    assert health.counts["cold_starts"] == 1
    summary = errors(estimates, run, since=0.3)
    assert summary.doppler_error < 0.01
    assert summary.speed_error < 0.15


def test_a_cold_start_from_two_scatterers_close_together_is_not_sure_of_its_heading():
    run = simulated(seed=4)
    assert errors(fused(run, settings=without_fix(run.settings))[0], run).coverage > 0.8


def test_a_cold_start_with_one_scatterer_says_what_it_lacks():
    run = simulated(scatterers=1, duration=0.3)
    estimates, health = live(without_fix(run.settings), run.frames, run.imu)
    assert np.isnan(estimates.doppler).all()
    assert "two static paths" in health.waiting_for


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_two_scatterers_overrule_a_wrong_fix(seed):
    run = simulated(seed)
    wrong = run.settings.updated({"initial.speed": 6.0, "initial.heading": -0.5})
    estimates, health = fused(run, settings=wrong)
    assert health.counts["motion_restarts"] >= 1
    assert errors(estimates, run, since=0.5).speed_error < 0.2


@pytest.mark.parametrize("path_id", [0, 1, 2])
def test_a_phase_jump_is_counted_and_does_no_harm(path_id):
    run = simulated()
    jumped = (run.frames.path_id == path_id) & (run.frames.frame_index >= 4030)
    frames = edited(run.frames, "phase", jumped, wrap(run.frames.phase[jumped] + 2.0))
    estimates, health = fused(run, frames=frames)
    assert {"cycle_slips", "phase_outliers", "gated_innovations"} & set(health.counts)
    assert (
        errors(estimates, run, 0.6).doppler_rms < 2.0 * errors(fused(run)[0], run, 0.6).doppler_rms
    )


def test_scatterers_that_swap_ids_are_tracked_anew():
    scores = []
    for run in map(simulated, range(4)):
        swapped = (run.frames.kind == PathKind.STATIC) & (run.frames.frame_index >= 4030)
        frames = edited(run.frames, "path_id", swapped, 5 - run.frames.path_id[swapped])
        estimates, health = fused(run, frames=frames)
        assert health.counts["ids_reused"] == 2
        after = (between(part, START_NS + SECOND // 2, 2**62) for part in (estimates, run.truth))
        scores.append(score(*after))
    assert summarise(scores).doppler_error < 0.01
    assert summarise(scores).coverage > 0.85


def test_a_gap_in_the_frames_is_bridged():
    run = simulated(manoeuvre=True)
    gap = START_NS + 300 * MS, START_NS + 600 * MS
    estimates, _ = fused(run, frames=without(run.frames, *gap))
    assert errors(estimates, run, since=0.65).doppler_error < 0.01


def test_the_transmitters_own_doppler_does_not_alias():
    run = simulated(frame_period=1e-3, max_doppler=500.0, tx_speed=12.0, visibility=1.0)
    assert errors(fused(run)[0], run).doppler_error < 0.05


def test_a_doppler_is_followed_out_of_the_unambiguous_range():
    pace = {"target_pace": "accelerating", "pace_period": 4.0, "target_speed": 3.0}
    runs = (simulated(seed, frame_period=1e-3, duration=2.0, **pace) for seed in range(30))
    run = next(
        r for r in runs if abs(r.truth.doppler[0, 0]) < 450 < abs(r.truth.doppler[-1, 0]) - 200
    )
    estimates, _ = fused(run)
    assert estimates.doppler[-1] == pytest.approx(run.truth.doppler[-1, 0], rel=0.05)
    assert estimates.unambiguous_doppler[-1] == pytest.approx(500.0)


def test_an_ambiguous_start_is_flagged_unless_delays_settle_it():
    run = simulated(frame_period=1e-3)
    without_delays = edited(run.frames, "delay", slice(None), np.nan)
    assert fused(run, frames=without_delays)[0].ambiguous[100:].all()
    assert not fused(run)[0].ambiguous[300:].any()
    assert not fused(simulated())[0].ambiguous[100:].any()


def test_unlabelled_paths_are_classed_within_200_ms():
    run = simulated(labelled=False, duration=0.2)
    stream = FusionStream(run.settings)
    stream.add_imu(run.imu)
    stream.add_frames(run.frames)
    stream.poll(patient=True)
    kinds = stream.path_kinds()
    assert [kinds[i] for i in (1, 2, 3)] == [PathKind.TARGET, PathKind.STATIC, PathKind.STATIC]


def stop_and_go():
    """The unlabelled target stands from 3 s to 5 s."""
    pace = {"target_pace": "stop_and_go", "pace_period": 8.0}
    return simulated(6, labelled=False, duration=7.0, **pace, **CIRCLES)


def test_an_unlabelled_target_that_stops_remains_a_target():
    run = stop_and_go()
    summary = errors(fused(run)[0], run, since=0.2)
    assert summary.availability == 1.0
    assert summary.doppler_rms < 10.0


def parked_target():
    run, parked = stop_and_go(), int(3.5 * 8000)
    fix = {"initial.speed": run.truth.speed[parked], "initial.heading": run.truth.heading[parked]}
    estimates, _ = fused(run, frames=run.frames[parked:], settings=run.settings.updated(fix))
    return errors(estimates, run, since=6.0)


def test_a_parked_target_that_sets_off_does_not_mislead():
    summary = parked_target()
    assert summary.availability == 1.0
    assert summary.coverage > 0.8


@short_of_target("28 Hz, since the scatterer behind it is not anchored again")
def test_a_parked_target_that_sets_off_is_soon_followed_closely():
    assert parked_target().doppler_rms < 15.0


def test_the_smoother_gives_every_frame_within_twice_its_lag():
    run = simulated(duration=2.0)
    stream = FusionStream(run.settings.updated({"geometric.smoothing_lag": 0.3}), smooth=True)
    stream.add_imu(run.imu)
    stream.add_frames(run.frames)
    early = stream.poll(patient=True)
    assert 300 * MS <= run.frames.stamp_ns[-1] - early.stamp_ns[-1] <= 630 * MS
    smoothed, (filtered, _) = joined(early, stream.finish()), fused(run)
    np.testing.assert_array_equal(smoothed.stamp_ns, run.frames.stamp_ns)
    assert np.isfinite(smoothed.doppler).all()
    assert np.nanmedian(smoothed.doppler_std / filtered.doppler_std) < 0.9
    assert errors(smoothed, run).doppler_rms < errors(filtered, run).doppler_rms


def stated_over_bound():
    run = simulated()
    bound = doppler_bound(run.settings, run.frames, run.truth)[800:]
    _, stated, _, _ = align(fused(run)[0], run.truth)
    return np.median(stated[800:, 0] / bound)


def test_the_stated_uncertainty_lies_above_the_bound():
    assert stated_over_bound() > 1.0


@short_of_target("2.2 times, for the noise that a target passing close by is given")
def test_the_stated_uncertainty_is_at_most_twice_the_bound():
    assert stated_over_bound() < 2.0


@pytest.mark.parametrize("seed", [4, 9])
def test_a_cold_start_under_a_mast_is_not_sure_of_a_level_scene(seed):
    run = api.simulate(ROWS["mast"].scenario(seed), duration=2.5, frame_period=2.5e-4)
    cold = run.settings.updated({"initial.speed": np.nan, "initial.heading": np.nan})
    summary = errors(fused(run, settings=cold)[0], run)
    assert summary.coverage > 0.85 * summary.availability > 0.7


@pytest.mark.parametrize(
    ("changes", "seconds"),
    [
        ({}, 0.02),
        ({"geometric.vehicle_blocks": 1}, 0.01),
        ({"geometric.block": 0.015}, 0.02),
        ({"platform": "free"}, 0.01),
    ],
)
def test_a_vehicle_takes_two_blocks_an_update(changes, seconds):
    run = simulated(visibility=1.0, duration=0.3)
    estimates, _ = fused(run, settings=run.settings.updated(changes))
    updates = estimates.stamp_ns[1:][np.diff(estimates.speed_std) != 0.0]
    assert np.median(np.diff(updates)) == pytest.approx(seconds * SECOND, rel=0.01)


@pytest.mark.parametrize(("hidden", "reported"), [([0], [1]), ([0, 1], [0, 1])])
def test_a_path_without_an_aod_is_no_target_beside_one_that_has_one(hidden, reported):
    run = simulated(targets=2, labelled=False, visibility=1.0, tx_speed=1.0, target_speed=8.0)
    ids = run.truth.target_id[0]
    frames = edited(run.frames, "aod", np.isin(run.frames.path_id, ids[hidden]), np.nan)
    estimates, _ = fused(run, frames=frames)
    assert set(estimates.target_id[-20:]) == set(ids[reported])
