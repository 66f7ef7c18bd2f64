"""The paper's EKF against its equations, and against FilterPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    assert_same,
    between,
    doppler_error,
    edited,
    interpreted,  # noqa: F401
    offline,
    scene,
    without,
)

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.estimates import NO_TARGET, Status
from isac_imu_fusion.core.jit import DISABLE_VARIABLE
from isac_imu_fusion.core.records import Frames, ImuSamples, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.paper.ekf import phase_row
from isac_imu_fusion.estimation.paper.slots import MAX_TARGETS

PAPER = ["reference", "imu_only", "isac_only"]
LOS, TARGET, STATIC = PathKind.LOS, PathKind.TARGET, PathKind.STATIC


@pytest.mark.parametrize("seed", range(5))
def test_jacobian_agrees_with_finite_differences(seed):
    speed, heading, aod = np.random.default_rng(seed).uniform([0, -3, -3], [20, 3, 3])

    def step(v, eta):
        return phase_row(v, eta, aod, 125e-6, 0.0107)[0]

    _, by_speed, by_heading = phase_row(speed, heading, aod, 125e-6, 0.0107)
    h = 1e-6
    assert by_speed == pytest.approx(
        (step(speed + h, heading) - step(speed - h, heading)) / (2 * h)
    )
    assert by_heading == pytest.approx(
        (step(speed, heading + h) - step(speed, heading - h)) / (2 * h)
    )


def test_one_update_agrees_with_filterpy():
    """Written from the paper's matrices, with nothing of ours but the settings."""
    kalman = pytest.importorskip("filterpy.kalman")
    period, speed, heading = 125e-6, 5.0, -0.8
    settings = Settings().updated(
        {"estimator": "reference", "initial.speed": speed, "initial.heading": heading}
    )
    aod, amplitude = np.array([0.0, 0.7, -1.1, 1.9]), np.array([2.0, 0.3, 0.5, 0.9])
    before, after = np.array([0.3, 3.0, -1.0, 2.0]), np.array([1.3, -2.1, 0.1, 2.3])
    frames = Frames.of(
        [0, 125_000],
        [4, 4],
        path_id=[0, 1, 2, 3] * 2,
        kind=[LOS, TARGET, STATIC, STATIC] * 2,
        phase=np.concatenate((before, after)),
        aod=np.tile(aod, 2),
        amplitude=np.tile(amplitude, 2),
    )
    imu = ImuSamples.of([0, MS, 2 * MS], [[0, 0, 0.4]] * 3, [[2.0, 0, 9.8]] * 3)
    ours, _ = offline(settings, frames, imu)

    wavelength, tuning, noise = settings.radio.wavelength, settings.reference, settings.imu
    ekf = kalman.ExtendedKalmanFilter(dim_x=3, dim_z=5)
    ekf.x = np.array([0.0, speed, heading])
    ekf.P = np.diag([ours.doppler_std[0], ours.speed_std[0], ours.heading_std[0]]) ** 2
    ekf.Q = np.diag([tuning.doppler_walk, tuning.speed_walk, tuning.heading_walk]) ** 2 * period
    scale, is_target = 2 * math.pi * period, np.array([1.0, 0.0, 0.0])

    def model(x):
        own = x[1] / wavelength * (np.cos(aod[1:] - x[2]) - np.cos(x[2]))
        return np.concatenate(([x[2], x[1]], scale * (is_target * x[0] + own)))

    def jacobian(x):
        return np.stack([(model(x + h) - model(x - h)) / 2e-5 for h in 1e-5 * np.eye(3)], axis=1)

    def drift(start, density, walk):
        return start**2 + density**2 * period + walk**2 * period**3 / 3

    sigma = settings.radio.los_phase_std * amplitude[0] / amplitude
    covariance = np.zeros((5, 5))
    covariance[0, 0] = drift(0.0087, noise.gyro_noise_density, noise.most_walks.gyro)
    covariance[1, 1] = drift(0.0316, noise.accel_noise_density, noise.most_walks.accel)
    covariance[2:, 2:] = 2 * np.diag(sigma[1:] ** 2) + 2 * sigma[0] ** 2
    steps = (after[1:] - after[0]) - (before[1:] - before[0])
    measured = np.concatenate(([heading + 0.4 * period, speed + 2.0 * period], steps))
    ekf.predict()
    ekf.update(measured, jacobian, model, R=covariance, residual=lambda z, h: wrap(z - h))

    assert [ours.doppler[1], ours.speed[1], ours.heading[1]] == pytest.approx(ekf.x, rel=1e-6)
    stds = [ours.doppler_std[1], ours.speed_std[1], ours.heading_std[1]]
    assert stds == pytest.approx(np.sqrt(np.diag(ekf.P)), rel=1e-6)


@pytest.mark.parametrize("estimator", PAPER)
@pytest.mark.parametrize("closing_speed", [3.0, -2.0])
def test_a_target_that_shortens_its_path_has_positive_doppler(estimator, closing_speed):
    """Phases from path lengths alone. The target moves along the bisector of its two legs."""
    settings = Settings().updated(
        {"estimator": estimator, "initial": {"speed": 5.0, "heading": -0.7}, "radio.aod_std": 0.0}
    )
    time = np.arange(400) * 125e-6
    rx, tx = 1000.0, 5.0 * np.exp(-0.7j) * time
    target = 500.0 + 1j * (500.0 - closing_speed * time)
    points = np.stack([rx + 0 * tx, target, 300 - 400j + 0 * tx, -200 + 600j + 0 * tx], axis=1)
    length = np.abs(points - tx[:, None]) + np.abs(rx - points)
    frames = Frames.of(
        np.arange(400) * 125_000,
        np.full(400, 4),
        path_id=np.tile([0, 1, 2, 3], 400),
        kind=np.tile([LOS, TARGET, STATIC, STATIC], 400),
        phase=(-2 * np.pi * length / settings.radio.wavelength).ravel() % (2 * np.pi),
        aod=np.angle((points - tx[:, None]) / (rx - tx)[:, None]).ravel(),
        amplitude=np.ones(1600),
    )
    imu = ImuSamples.of(np.arange(60) * MS, np.zeros((60, 3)), [[0, 0, 9.8]] * 60)
    estimates, _ = offline(settings, frames, imu)
    expected = math.sqrt(2.0) * closing_speed / settings.radio.wavelength
    assert estimates.doppler[-1] == pytest.approx(expected, rel=1e-3)
    assert (estimates.speed[-1], estimates.heading[-1]) == pytest.approx((5.0, -0.7), abs=2e-3)


@pytest.mark.parametrize("estimator", PAPER)
def test_a_common_clock_phase_changes_nothing(estimator):
    chunk, settings = scene(estimator, duration=0.3)
    clock = np.random.default_rng(0).uniform(-np.pi, np.pi, len(chunk.frames))
    phase = (chunk.frames.phase + clock[chunk.frames.frame_index]) % (2 * np.pi)
    other, health = offline(settings, replace(chunk.frames, phase=phase), chunk.imu)
    assert_same(other, offline(settings, chunk.frames, chunk.imu)[0], 1e-7)
    assert health.warnings == health.counts == {}


def test_accuracy_on_benchmark_scenes():
    errors = []
    for seed in range(8):
        chunk, settings = scene(seed=seed, frame_period=125e-6)
        estimates, health = offline(settings, chunk.frames, chunk.imu)
        errors.append(np.abs(estimates.doppler / chunk.truth.doppler[:, 0] - 1.0))
        assert health.counts == health.warnings == {}
    assert np.median(errors) < 0.012


@pytest.mark.parametrize("estimator", PAPER)
def test_compiled_code_gives_the_same(estimator, monkeypatch):
    pytest.importorskip("numba")
    chunk, settings = scene(estimator, duration=0.3, targets=2)
    plain, _ = offline(settings, chunk.frames, chunk.imu)
    monkeypatch.delenv(DISABLE_VARIABLE)
    assert_same(offline(settings, chunk.frames, chunk.imu)[0], plain, 1e-8)


@pytest.mark.parametrize("estimator", PAPER)
@pytest.mark.parametrize(
    "changes",
    [
        {"targets": 3},
        {"aod_reference": "body"},
        {"frame_jitter": 0.3, "frame_loss": 0.1},
        {"los_visibility": 0.8},
        {"scatterer_return": "new_id"},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_variations_of_the_radio(estimator, changes):
    chunk, settings = scene(estimator, duration=0.3, frame_period=125e-6, **changes)
    estimates, health = offline(settings, chunk.frames, chunk.imu)
    targets = changes.get("targets", 1)
    assert len(estimates) == targets * len(chunk.frames)
    assert all(doppler_error(estimates, chunk.truth, target) < 0.04 for target in range(targets))
    assert health.warnings == {}


@pytest.mark.parametrize("reference", ["los", "body"])
def test_missing_aods_are_filled_from_earlier_ones(reference):
    chunk, settings = scene(aod_reference=reference, aod_std=0.02)
    unreported = (chunk.frames.frame_index % 10 > 0) | (chunk.frames.kind == LOS)
    estimates, _ = offline(settings, edited(chunk.frames, "aod", unreported, np.nan), chunk.imu)
    assert doppler_error(estimates, chunk.truth) < 0.02


def test_stated_phase_noise_replaces_that_from_amplitudes():
    chunk, settings = scene(duration=0.3)
    usual, _ = offline(settings, chunk.frames, chunk.imu)
    noisy, _ = offline(settings, edited(chunk.frames, "phase_std", slice(None), 0.5), chunk.imu)
    assert noisy.doppler_std[-1] > 2 * usual.doppler_std[-1]


def test_status_follows_the_scatterers():
    chunk, settings = scene(visibility=1.0)
    frames = chunk.frames
    late = frames.stamp_ns[frames.frame_index] > START + 500 * MS
    estimates, _ = offline(settings, frames.with_paths(~late | (frames.kind != STATIC)), chunk.imu)
    assert estimates.status[[0, 100, -1]].tolist() == [
        Status.INITIALISING,
        Status.ANCHORED,
        Status.COASTING,
    ]
    assert estimates.scatterers[[100, -1]].tolist() == [2, 0]
    assert doppler_error(estimates, chunk.truth) < 0.03


@pytest.mark.parametrize("estimator", PAPER)
def test_an_unseen_target_is_reported_until_its_timeout(estimator):
    chunk, settings = scene(estimator)
    frames = chunk.frames
    late = frames.stamp_ns[frames.frame_index] >= START + 300 * MS
    estimates, _ = offline(settings, frames.with_paths(~late | (frames.kind != TARGET)), chunk.imu)
    assert len(estimates) == len(frames)
    coasting = between(estimates, START + 300 * MS, START + 799 * MS)
    assert (coasting.target_id == 1).all()
    assert coasting.doppler_std[-1] > 2 * coasting.doppler_std[0]
    assert (estimates.target_id[estimates.stamp_ns > START + 800 * MS] == NO_TARGET).all()


def test_more_targets_than_it_can_follow_are_counted():
    paths = MAX_TARGETS + 9
    frames = Frames.of(
        np.arange(4) * MS,
        np.full(4, paths),
        path_id=np.tile(np.arange(paths), 4),
        kind=([LOS] + [TARGET] * (paths - 1)) * 4,
        **dict.fromkeys(("phase", "aod", "amplitude"), np.ones(4 * paths)),
    )
    estimates, health = offline(Settings(estimator="isac_only"), frames, None)
    assert len(estimates) == 4 * MAX_TARGETS
    assert health.counts["frames_with_too_many_targets"] == 4


def test_isac_only_needs_two_scatterers_and_no_imu():
    chunk, settings = scene("isac_only", visibility=1.0)
    frames = chunk.frames
    late = frames.stamp_ns[frames.frame_index] >= START + 500 * MS
    estimates, health = offline(settings, frames.with_paths(~late | (frames.path_id != 3)), None)
    assert doppler_error(between(estimates, START, START + 500 * MS), chunk.truth) < 0.03
    blind = without(estimates, START, START + 550 * MS)
    assert np.isnan(blind.doppler).all()
    assert np.isnan(blind.speed).all()
    assert "two static scatterers" in health.waiting_for


def test_imu_only_ignores_scatterers():
    chunk, settings = scene("imu_only")
    alone, _ = offline(settings, chunk.frames.with_paths(chunk.frames.kind != STATIC), chunk.imu)
    np.testing.assert_array_equal(
        alone.doppler, offline(settings, chunk.frames, chunk.imu)[0].doppler
    )


def test_reversing_gives_a_positive_speed():
    chunk, settings = scene("imu_only", duration=0.3)
    braking = edited(chunk.imu, "accel", (chunk.imu.stamp_ns >= START, 0), -30.0)
    estimates, _ = offline(settings, chunk.frames, braking)
    assert estimates.forward_velocity[-1] == pytest.approx(-4.0, abs=0.15)
    assert estimates.speed[-1] == -estimates.forward_velocity[-1]
    assert abs(wrap(estimates.heading[-1] - estimates.heading[0])) == pytest.approx(np.pi, abs=0.1)


@pytest.mark.parametrize("estimator", PAPER)
def test_unlabelled_paths_are_classed(estimator):
    chunk, settings = scene(estimator, labelled=False, frame_period=125e-6, gyro_model="physical")
    chunk = chunk.between(0, START + 500 * MS)
    estimates, _ = offline(settings, chunk.frames, chunk.imu)
    assert len(estimates) == len(chunk.frames)
    assert estimates.target_id[[0, -1]].tolist() == [NO_TARGET, 1]
    assert doppler_error(estimates, chunk.truth) < 0.04
