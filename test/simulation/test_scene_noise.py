"""The sizes and the time structure of everything random."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.simulation.noise import GaussMarkov
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator


def simulate(duration=2.0, **options):
    return Simulator(Scenario(duration=duration, **options)).step(1 + duration)


def spell_lengths(flags):
    """Of the whole runs of True and of False."""
    edges = np.flatnonzero(np.diff(flags)) + 1
    lengths, seen = np.diff(edges), flags[edges[:-1]]
    return lengths[seen], lengths[~seen]


def test_phase_noise_grows_as_the_amplitude_falls():
    noisy, clean = (simulate(los_phase_std=std, rcs_std=3.0).frames for std in (0.01, 0.0))
    scaled = wrap(noisy.phase - clean.phase) * noisy.amplitude
    for path in range(4):
        assert scaled[noisy.path_id == path].std() == pytest.approx(0.01, rel=0.04)


def test_rcs_is_log_normal():
    frames = simulate(rcs_std=3.0, rcs_correlation_time=0.0).frames
    power = 20 * np.log10(frames.amplitude[frames.path_id == 1])
    assert power.std() == pytest.approx(3.0, rel=0.03)
    assert np.mean(abs(power - power.mean()) < 3.0) == pytest.approx(0.683, abs=0.02)
    assert (frames.amplitude[frames.path_id == 0] == 1.0).all()


@pytest.mark.parametrize(("correlation_time", "expected"), [(0.0, 0.0), (1e-3, np.exp(-1))])
def test_aod_noise(correlation_time, expected):
    noisy = simulate(aod_std=0.1, aod_correlation_time=correlation_time).frames
    error = wrap(noisy.aod - simulate(aod_std=0.0).frames.aod)
    target = error[noisy.path_id == 1]
    assert target.std() == pytest.approx(0.1, rel=0.05)
    assert np.corrcoef(target[8:], target[:-8])[0, 1] == pytest.approx(expected, abs=0.05)
    assert not error[noisy.kind == PathKind.LOS].any()


def test_gauss_markov_equals_its_recursion_at_uneven_times():
    times = np.cumsum(np.random.default_rng(1).uniform(0, 0.01, 50))
    process = GaussMarkov(np.random.default_rng(2), 1, 0.02)
    values = np.concatenate([process.sample(part) for part in np.split(times, [13, 13, 14])])[:, 0]
    noise, decay = np.random.default_rng(2).standard_normal(50), np.exp(-np.diff(times) / 0.02)
    assert_allclose(values[1:], decay * values[:-1] + np.sqrt(1 - decay**2) * noise[1:])


@pytest.mark.parametrize("share", [0.0, 0.1, 0.35, 0.95, 1.0])
@pytest.mark.parametrize("period", [125e-6, 1e-3])
def test_scatterers_are_seen_for_their_share_of_the_time(share, period):
    run = simulate(visibility=share, frame_period=period, scatterers=4)
    assert run.truth.scatterer_visible.mean() == pytest.approx(share, abs=0.02 * (0 < share < 1))
    assert (run.frames.path_count == 2 + run.truth.scatterer_visible.sum(axis=1)).all()


def test_bursts_last_2_to_20_default_frames_whatever_the_period():
    bursts, _ = spell_lengths(simulate().truth.scatterer_visible[:, 0])
    assert (bursts.min(), bursts.max()) == (2, 20)
    bursts, _ = spell_lengths(simulate(frame_period=500e-6).truth.scatterer_visible[:, 0])
    assert bursts.max() == 5


@pytest.mark.parametrize("dropouts", ["outages", "shared_outages"])
def test_long_outages(dropouts):
    seen = simulate(20.0, dropouts=dropouts, visibility=0.5, frame_period=0.005).truth
    seen = seen.scatterer_visible
    outages = spell_lengths(seen[:, 0])[1] * 0.005
    assert 0.045 <= outages.min() < 0.15
    assert 0.4 < outages.max() <= 0.505
    assert seen.mean() == pytest.approx(0.5, abs=0.07)
    assert (seen[:, 0] == seen[:, 1]).all() == (dropouts == "shared_outages")


def test_visibility_has_its_share_from_the_first_frame():
    seen = simulate(0.001, scatterers=200, dropouts="outages").truth.scatterer_visible
    assert seen[0].mean() == pytest.approx(0.35, abs=0.1)


@pytest.mark.parametrize(("returning", "places"), [("new_id", 1), ("new_place", 8)])
def test_a_returning_scatterer_gets_an_id_never_used_before(returning, places):
    run = simulate(0.3, scatterer_return=returning, visibility=0.2)
    static = run.frames.kind == PathKind.STATIC
    ids, frame = run.frames.path_id[static], run.frames.frame_index[static]
    assert (ids == run.truth.scatterer_id[run.truth.scatterer_visible]).all()
    assert len(set(ids)) > 50
    assert all((np.diff(frame[ids == path]) == 1).all() for path in set(ids))
    assert len(np.unique(run.truth.scatterer_position[:, 0], axis=0)) == places


def test_losses_of_the_los_and_the_target():
    frames = simulate(los_visibility=0.9, target_visibility=0.7, loss_duration=0.004).frames
    assert (frames.path_id == 0).sum() / len(frames) == pytest.approx(0.9, abs=0.02)
    assert (frames.path_id == 1).sum() / len(frames) == pytest.approx(0.7, abs=0.03)


def test_late_and_dropped_frames():
    stamps = simulate(frame_period=3e-4, frame_jitter=0.5, frame_loss=0.2).frames.stamp_ns
    assert stamps[0] == 0
    assert (np.diff(stamps) > 0).all()
    assert len(stamps) == pytest.approx(0.8 * 2.0 / 3e-4, rel=0.03)
    assert 140_000 < (stamps % 300_000).max() < 150_000


def test_unlabelled_paths_keep_only_the_los():
    frames = simulate(0.1, labelled=False).frames
    assert (frames.kind == np.where(frames.path_id, PathKind.UNKNOWN, PathKind.LOS)).all()


@pytest.mark.parametrize(
    ("grade", "sigma", "rate"),
    [
        ("industrial", 1e-3, 1000),
        ("smartphone", 1e-2, 1000),
        ("low_cost", 0.1, 50),
        (0.03, 0.03, 400),
    ],
)
def test_imu_noise_and_bias_walk_match_the_settings(grade, sigma, rate):
    options = {"duration": 600 / rate, "imu_rate": rate, "frame_period": 1 / rate}
    simulator = Simulator(Scenario(imu_grade=grade, **options))
    stated = simulator.fusion_settings().imu
    assert stated.gyro_noise_density == pytest.approx(sigma * 1e-3**0.5)
    assert stated.accel_bias_walk == pytest.approx(sigma / 1e-3**0.5)

    def readings(**changes):
        imu = simulate(**options, **changes).imu
        return np.hstack((imu.gyro, imu.accel))[imu.stamp_ns >= 0]

    unbiased = readings(imu_grade=grade, imu_bias_step=0.0)
    noise = np.repeat([stated.gyro_noise_density, stated.accel_noise_density], 3) * rate**0.5
    assert_allclose((unbiased - readings(imu_grade=0)).std(axis=0), noise, rtol=0.1)
    bias = readings(imu_grade=grade) - unbiased
    step = np.repeat([stated.gyro_bias_walk, stated.accel_bias_walk], 3) / rate**0.5
    assert_allclose(np.diff(bias, axis=0).std(axis=0), step, rtol=0.1)
    assert not bias[0].any()

    run = simulator.step(100.0)
    assert_allclose(
        np.stack((run.truth.gyro_bias, run.truth.accel_bias), 1), bias[:, 2:4], atol=1e-9
    )
    assert_allclose(np.hstack((run.imu.gyro_variance[0], run.imu.accel_variance[0])), noise**2)


def test_the_given_fix_has_the_error_that_it_states():
    fixes = [
        Simulator(Scenario(seed=seed, tx_course="straight", duration=0.1)).fusion_settings().initial
        for seed in range(60)
    ]
    errors = np.array([(fix.speed - 5.0, fix.heading + np.pi / 4) for fix in fixes])
    assert_allclose([fixes[0].speed_std, fixes[0].heading_std], [0.0316, 0.0087], rtol=0.01)
    assert_allclose(np.sqrt((errors**2).mean(axis=0)), [0.0316, 0.0087], rtol=0.25)
