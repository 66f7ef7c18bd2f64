"""Scores against errors that are known."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.evaluation.metrics import Scorer, score, summarise
from isac_imu_fusion.report.tables import median_cell
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator


@pytest.fixture(scope="module")
def truth():
    return Simulator(Scenario(duration=30.0, frame_period=0.01)).step(31.0).truth


def estimates_of(truth, error, std=1.0, target=0):
    return Estimates.of(
        truth.stamp_ns,
        target_id=truth.target_id[:, target],
        doppler=truth.doppler[:, target] + error,
        doppler_std=std,
        speed=truth.speed - 0.25,
        heading=truth.heading + 2 * np.pi + 0.01,
    )


def test_figures_equal_their_definitions(truth):
    error = np.random.default_rng(0).normal(0.0, 2.0, len(truth))
    scorer = Scorer(bound=np.full(len(truth), 0.5))
    scorer.add(truth, estimates_of(truth, error, std=2.0))
    summary = summarise([scorer.finish()])
    relative = abs(error / truth.doppler[:, 0])
    assert summary.doppler_error == pytest.approx(np.median(relative), rel=0.003)
    worst = np.median(relative.reshape(3, -1), axis=1).max()
    assert summary.worst_stretch == pytest.approx(worst, rel=0.005)
    assert summary.coverage == np.mean(abs(error) <= 1.96 * 2.0)
    assert summary.doppler_rms == pytest.approx(np.sqrt(np.mean(error[10:] ** 2)))
    assert summary.bound_ratio == pytest.approx(summary.doppler_rms / 0.5)
    assert summary.frame_bound_ratio == pytest.approx(summary.bound_ratio)
    assert_allclose([summary.speed_error, summary.heading_error], [0.25, 0.01], rtol=0.01)
    assert np.isnan(summary.doppler_error_low)


@pytest.mark.parametrize(("given", "median"), [(0.6, 0.01), (0.4, np.inf), (0.0, np.inf)])
def test_a_missing_estimate_is_an_infinite_error(truth, given, median):
    estimates = estimates_of(truth, 0.01 * truth.doppler[:, 0], std=100.0)
    kept = np.arange(len(truth)) % 10 < 10 * given
    blanked = replace(estimates, doppler=np.where(kept, estimates.doppler, np.nan))
    other_target = replace(estimates, target_id=np.where(kept, estimates.target_id, 99))
    for variant in (estimates[kept], blanked, other_target):
        summary = summarise([score(variant, truth)])
        assert summary.doppler_error == pytest.approx(median, rel=0.015)
        assert summary.coverage == summary.availability == pytest.approx(given)
        assert (median_cell(summary) == "none") == np.isinf(median)


def test_every_target_counts():
    truth = Simulator(Scenario(duration=0.01, targets=3)).step(2.0).truth
    both = Estimates.concatenate([estimates_of(truth, 0.0, target=target) for target in (2, 0)])
    summary = summarise([score(both[np.argsort(both.stamp_ns)], truth)])
    assert summary.coverage == pytest.approx(2 / 3)


def test_late_estimates_in_small_batches_score_the_same(truth):
    estimates = estimates_of(truth, np.linspace(0.0, 3.0, len(truth)))
    scorer = Scorer()
    for start in range(0, len(truth) + 200, 70):
        scorer.add(truth[start : start + 70], estimates[max(0, start - 140) : max(0, start - 70)])
    assert asdict(summarise([scorer.finish()])) == pytest.approx(
        asdict(summarise([score(estimates, truth)])), nan_ok=True
    )


def test_the_interval_comes_from_the_spread_between_scenes(truth):
    short = truth[:50]
    levels = np.linspace(0.01, 0.02, 41)
    scores = [score(estimates_of(short, level * short.doppler[:, 0]), short) for level in levels]
    summary = summarise(scores)
    # The median of n uniform values has a standard deviation of their range / (2 sqrt(n)).
    spread = 1.96 * 0.01 / (2 * 41**0.5)
    figures = [summary.doppler_error_low, summary.doppler_error, summary.doppler_error_high]
    assert_allclose(figures, [0.015 - spread, 0.015, 0.015 + spread], atol=4e-4)


def test_runs_that_cannot_be_compared_are_refused(truth):
    estimates = estimates_of(truth, 0.0)
    with pytest.raises(InputError, match="no time in common"):
        score(replace(estimates, stamp_ns=estimates.stamp_ns + 5), truth)
    with pytest.raises(InputError, match="order of time"):
        score(estimates[::-1], truth)
    with pytest.raises(InputError, match="no ground truth"):
        score(estimates, truth[:0])
