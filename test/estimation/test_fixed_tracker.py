"""The estimator of a transmitter that stands still."""

from dataclasses import fields

import numpy as np
import pytest

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.fixed.tracker import FixedTracker

WIFI = Settings().updated({"platform": "fixed", "radio.carrier_frequency": 5.24e9})
LOS, TARGET, STATIC, UNKNOWN = PathKind.LOS, PathKind.TARGET, PathKind.STATIC, PathKind.UNKNOWN


def stroll(t):
    return 15.0 * np.sin(0.7 * t + 1.0) + 3.0 * np.sin(9.0 * t)


def frames_of(doppler, rate=400.0, seconds=4.0, noise=0.1, kinds=(LOS, UNKNOWN, UNKNOWN), jitter=0):
    """A LoS, a target and a static path under a clock phase that is new in each frame."""
    rng = np.random.default_rng(0)
    t = (np.arange(rate * seconds) + jitter * rng.uniform(0, 1, round(rate * seconds))) / rate
    fine = np.arange(0.0, seconds + 0.1, 1e-4)
    turns = np.interp(t, fine, np.cumsum(doppler(fine)) * 1e-4)
    phase = np.c_[0 * t, 2 * np.pi * turns, 0 * t + 1] + rng.uniform(0, 7, (len(t), 1))
    std = np.tile([0.01, noise, noise], len(t))
    delay = np.c_[0 * t, 1e-7 - turns / 5.24e9, 0 * t + 5e-8] + rng.normal(0, 1e-9, phase.shape)
    return Frames.of(
        np.rint(t * 1e9),
        np.full(len(t), 3),
        path_id=np.tile([0, 1, 2], len(t)),
        kind=np.tile(kinds, len(t)),
        phase=np.angle(np.exp(1j * rng.normal(phase.ravel(), std))),
        aod=np.full(phase.size, np.nan),
        amplitude=0.01 / std,
        phase_std=std,
        delay=delay.ravel(),
    )


def track(frames, settings=WIFI, smooth=False, size=10**6):
    tracker = FixedTracker(settings, smooth)
    parts = [tracker.process(frames[k : k + size]) for k in range(0, len(frames), size)]
    return Estimates.concatenate([*parts, tracker.finish()]), tracker


def errors(rows, doppler):
    rows = rows[np.isfinite(rows.doppler)]
    error = np.abs(rows.doppler - doppler(rows.stamp_ns / 1e9))
    return np.median(error), np.mean(error < 1.96 * rows.doppler_std)


@pytest.mark.parametrize(
    ("options", "most"),
    [({}, 0.4), ({"noise": 0.5}, 1.5), ({"rate": 100.0, "jitter": 0.6}, 1.0), ({"rate": 4e3}, 0.3)],
)
def test_an_unlabelled_target_is_followed_through_zero_with_an_honest_band(options, most):
    frames = frames_of(stroll, **options)
    rows, tracker = track(frames)
    error, coverage = errors(rows, stroll)
    assert len(rows) == len(frames)
    assert np.mean(rows.target_id == 1) > 0.9
    assert error < most
    assert coverage > 0.88
    assert tracker.path_kinds() == {0: LOS, 1: TARGET, 2: STATIC}
    assert not tracker.waiting_for()


def test_25_frames_a_second_are_enough_for_a_slow_target():
    def slow(t):
        return 6.0 + 2.0 * np.sin(t)

    error, coverage = errors(track(frames_of(slow, rate=25.0, seconds=10.0))[0], slow)
    assert error < 0.4
    assert coverage > 0.88


def test_smoothing_lowers_the_error():
    frames = frames_of(stroll, noise=0.5)
    error, coverage = errors(track(frames, smooth=True)[0], stroll)
    assert error < 0.9 * errors(track(frames)[0], stroll)[0]
    assert coverage > 0.85


@pytest.mark.parametrize("smooth", [False, True])
def test_batching_changes_nothing(smooth):
    frames = frames_of(stroll, seconds=3.0)
    whole, cut = (track(frames, smooth=smooth, size=size)[0] for size in (10**6, 7))
    for field in fields(Estimates):
        np.testing.assert_array_equal(getattr(whole, field.name), getattr(cut, field.name))


def test_a_phase_that_turns_to_noise_is_dropped_and_found_again():
    frames = frames_of(lambda t: 20.0 + 0 * t, noise=0.05, kinds=(LOS, TARGET, STATIC))
    frames.phase[3 * 400 + 1 : 3 * 1000 : 3] = np.random.default_rng(1).uniform(-3.14, 3.14, 600)
    rows, tracker = track(frames, WIFI.updated({"target.max_speed": 3.0}))
    t = rows.stamp_ns / 1e9
    assert (rows.doppler_std[(t > 1.2) & (t < 1.4)] > 3.0).all()
    assert np.isnan(rows.doppler[(t > 1.7) & (t < 2.4)]).all()
    np.testing.assert_allclose(rows.doppler[t > 2.7], 20.0, atol=0.5)
    assert tracker.counts()["incoherent_blocks"] > 20


@pytest.mark.parametrize("rate", [100.0, 400.0])
def test_long_noise_never_gives_a_narrow_band_around_a_wrong_doppler(rate):
    frames = frames_of(lambda t: 20.0 + 0 * t, rate, 20.0, 0.3, (LOS, TARGET, STATIC))
    noisy = (frames.path_id == 1) & (frames.frame_index % rate > 0.4 * rate)
    frames.phase[noisy] = np.random.default_rng(2).uniform(-3.14, 3.14, noisy.sum())
    rows, _ = track(frames, WIFI.updated({"target.max_speed": 1.2}))
    rows = rows[np.isfinite(rows.doppler)]
    assert np.mean(np.abs(rows.doppler - 20.0) > 3.5 * rows.doppler_std) < 0.01


def test_a_doppler_beyond_max_speed_is_not_reported_and_is_named():
    frames = frames_of(lambda t: 150.0 + 0 * t, seconds=1.0, kinds=(LOS, TARGET, STATIC))
    rows, tracker = track(frames, WIFI.updated({"target.max_speed": 3.0}))
    assert np.isnan(rows.doppler).all()
    assert "target.max_speed" in tracker.waiting_for()


def test_a_still_scene_has_no_target_and_says_so():
    rows, tracker = track(frames_of(lambda t: 0 * t))
    assert (rows.target_id == -1).all()
    assert "stands still" in tracker.waiting_for()


def test_a_static_path_stands_in_for_a_blocked_los():
    frames = frames_of(stroll)
    rows, _ = track(frames.with_paths((frames.path_id != 0) | (frames.frame_index < 400)))
    assert errors(rows[800:], stroll)[0] < 0.6
    assert (rows.target_id[800:] == 1).all()


def test_delays_resolve_an_alias():
    rows, _ = track(frames_of(lambda t: 300.0 + 0 * t, seconds=2.0))
    assert rows.ambiguous[100]
    assert not rows.ambiguous[-1]
    assert rows.doppler[-1] == pytest.approx(300.0, abs=1.0)
