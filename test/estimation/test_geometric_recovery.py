"""The geometric filter on slow, fading and failing input."""

import numpy as np
import pytest
from stream_support import MS, SECOND, assert_same, joined

from isac_imu_fusion import api
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.filter import GeometricFilter
from isac_imu_fusion.estimation.interface import BodyImu, Fix
from isac_imu_fusion.estimation.supervisor import Supervisor
from isac_imu_fusion.evaluation.scenes import benchmark_scenario

STANDING = {
    "radio.carrier_frequency": 5.24e9,
    "target.max_speed": 3.0,
    "imu.gyro_bias_walk": 1e-4,
    "imu.accel_bias_walk": 1e-3,
}
FIX = Fix(0.0, 0.01, 0.0, 0.1)


def level_imu():
    stamps = np.arange(310) * 10 * MS
    force, valid = np.tile([0.0, 0.0, GRAVITY], (len(stamps), 1)), np.ones(len(stamps), bool)
    return BodyImu(stamps, 0.0 * force, force, valid, valid, 0.0 * stamps, 0.0 * stamps)


def standing(rate, hertz, *, noise_between=(0.0, 0.0), jitter=0.0, phase_std=0.3):
    """A filter on a standing vehicle, and 3 s of frames with a target of steady Doppler."""
    rng = np.random.default_rng(0)
    time = (np.arange(3 * rate) + jitter * rng.random(3 * rate)) / rate
    phase = rng.normal(2.0 * np.pi * hertz * time, phase_std)
    noisy = (time >= noise_between[0]) & (time < noise_between[1])
    phase[noisy] = rng.uniform(-np.pi, np.pi, noisy.sum())
    frames = Frames.of(
        (time * SECOND).astype(np.int64),
        np.full(len(time), 2),
        path_id=np.tile([0, 1], len(time)),
        kind=np.tile([PathKind.LOS, PathKind.TARGET], len(time)),
        phase=np.column_stack((0.0 * phase, phase)).ravel(),
        aod=np.tile([0.0, 1.0], len(time)),
        amplitude=np.ones(2 * len(time)),
        phase_std=np.tile([0.01, phase_std], len(time)),
    )
    estimator = GeometricFilter(Settings().updated(STANDING), FIX)
    estimator.add_imu(level_imu())
    return estimator, frames, time


@pytest.mark.parametrize(("rate", "jitter"), [(25, 0.0), (25, 0.3), (100, 0.5), (1000, 0.9)])
def test_slow_and_jittered_frames_are_followed_in_any_batches(rate, jitter):
    estimator, frames, time = standing(rate, 7.0, jitter=jitter, phase_std=0.1)
    estimates = estimator.process(frames)
    assert np.median(np.abs(estimates.doppler[time > 1.0] - 7.0)) < 1.5
    estimator = standing(rate, 7.0)[0]
    pieces = [estimator.process(frames[start : start + 7]) for start in range(0, len(frames), 7)]
    assert_same(joined(*pieces), estimates)


@pytest.mark.parametrize("rate", [100, 400, 2000])
def test_a_phase_that_turns_to_noise_gives_no_doppler_until_it_is_found_again(rate):
    estimator, frames, time = standing(rate, 20.0, noise_between=(1.0, 1.5))
    estimates = estimator.process(frames)
    assert estimator.counts()["tracks_lost"] >= 1
    assert np.nanmax(np.abs(estimates.doppler)) < 2.0 * 3.0 * 5.24e9 / 3e8
    wrong = np.abs(estimates.doppler - 20.0) > 3.0 * estimates.doppler_std
    assert wrong[(time > 1.2) & (time < 1.5)].mean() < 0.1
    assert np.median(np.abs(estimates.doppler[time > 2.0] - 20.0)) < 2.0


@pytest.mark.parametrize("smooth", [False, True])
def test_a_numerical_failure_is_counted_and_every_frame_still_gets_its_row(monkeypatch, smooth):
    advance, failed = Belief.advance, []

    def failing(belief, imu, reports, end, further):
        if end > 1.0 and not failed:
            failed.append(end)
            belief.covariance = -belief.covariance
        return advance(belief, imu, reports, end, further)

    monkeypatch.setattr(Belief, "advance", failing)
    _, frames, time = standing(400, 20.0)
    estimator = Supervisor(
        Settings().updated(STANDING),
        FIX,
        lambda settings, fix: GeometricFilter(settings, fix, smooth),
    )
    estimator.add_imu(level_imu())
    estimates = joined(estimator.process(frames), estimator.finish())
    assert estimator.counts()["numerical_restarts"] == 1
    np.testing.assert_array_equal(estimates.stamp_ns, frames.stamp_ns)
    error = np.abs(estimates.doppler - 20.0)[time > 1.2]
    assert (error < 3.0 * estimates.doppler_std[time > 1.2]).all()


@pytest.mark.parametrize("seed", [2, 7])
def test_a_poor_imu_on_a_circle_is_not_fitted_with_a_lever_arm_or_a_mast(seed):
    circles = {"tx_course": "circle", "target_course": "circle", "frame_period": 2.5e-4}
    run = api.simulate(benchmark_scenario(seed, duration=8.0, **circles))
    summary = api.evaluate(api.fuse(run.frames, run.imu, run.settings), run.truth)
    assert summary.doppler_error < 0.01
    assert summary.coverage > 0.9


def test_the_points_of_one_car_do_not_outvote_a_right_fix():
    """Four paths off one moving object agree on a velocity, as static paths would."""
    time, wavelength = np.arange(600) / 2000.0, Settings().radio.wavelength
    aod = np.array([0.0, 2.3, 2.45, 2.6, 2.75])
    hertz = (np.cos(aod) - 1.0) * 4.0 / wavelength  # as if the TX, at 1 m/s, went at 4 m/s
    frames = Frames.of(
        (time * SECOND).astype(np.int64),
        np.full(len(time), len(aod)),
        path_id=np.tile(np.arange(len(aod)), len(time)),
        kind=np.tile([PathKind.LOS, *[PathKind.UNKNOWN] * 4], len(time)),
        phase=2.0 * np.pi * np.outer(time, hertz).ravel(),
        aod=np.tile(aod, len(time)),
        amplitude=np.ones(len(time) * len(aod)),
    )
    estimator = GeometricFilter(Settings(), Fix(1.0, 0.03, 0.0, 0.01))
    estimator.add_imu(level_imu())
    assert estimator.process(frames).speed[-1] == pytest.approx(1.0, abs=0.2)
    assert set(estimator.path_kinds().values()) == {PathKind.TARGET}
