import weakref
from dataclasses import replace

import numpy as np
import pytest

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.evaluation.metrics import score, summarise
from isac_imu_fusion.report.envelope import Envelope
from isac_imu_fusion.report.logs import EstimatorLog
from isac_imu_fusion.report.pairing import Pairing
from isac_imu_fusion.report.report import Report
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator


@pytest.fixture(scope="module")
def truth():
    scenario = Scenario(duration=2.5, frame_period=0.001, targets=2)
    return Simulator(scenario, 1_700_000_000 * 10**9).step(4.0).truth


def off_by(share, truth):
    """Estimates whose Doppler is that share too large."""
    targets = truth.doppler.shape[1]
    return Estimates.of(
        truth.stamp_ns.repeat(targets),
        target_id=truth.target_id.ravel(),
        doppler=(1.0 + share) * truth.doppler.ravel(),
        doppler_std=0.006 * np.abs(truth.doppler.ravel()),
        speed=truth.speed.repeat(targets),
        heading=truth.heading.repeat(targets),
        status=Status.ANCHORED,
    )


def report_of(truth, estimates, **options):
    report = Report(**options)
    report.add_truth(truth)
    report.add_estimates(estimates)
    return report


@pytest.mark.parametrize("batch", [7, 100, 5000])
def test_thinning_keeps_extremes_and_means_however_the_input_is_cut(batch):
    values = np.random.default_rng(1).normal(size=4096)
    values[1234], values[77], values[2048:2112] = 1e6, np.inf, np.nan
    time = np.arange(4096.0)
    envelope = Envelope(max_points=64)
    for first in range(0, 4096, batch):
        envelope.add(time[first : first + batch], {"v": values[first : first + batch]})

    trace = envelope.traces()["v"]
    groups = np.ma.masked_invalid(values.reshape(64, 64))
    assert trace.stride == 64
    np.testing.assert_array_equal(trace.time, time[::64])
    np.testing.assert_array_equal(trace.high, groups.max(axis=1).filled(np.nan))
    np.testing.assert_array_equal(trace.low, groups.min(axis=1).filled(np.nan))
    np.testing.assert_allclose(trace.mean, groups.mean(axis=1).filled(np.nan))


@pytest.mark.parametrize("truth_first", [True, False])
def test_streamed_figures_are_those_of_the_whole_run(truth, truth_first):
    rng = np.random.default_rng(2)
    estimates = off_by(rng.normal(0.0, 0.01, truth.doppler.size), truth)
    estimates = estimates[(np.arange(len(estimates)) // 600) != 3]  # 0.3 s, across two blocks
    report = Report()
    for first in range(0, len(truth), 37):
        part = truth[first : first + 37]
        rows = estimates[np.isin(estimates.stamp_ns, part.stamp_ns)]
        steps = [(report.add_truth, part), (report.add_estimates, rows)]
        for add, batch in steps if truth_first else reversed(steps):
            add(batch)

    streamed, whole = report.summary(), summarise([score(estimates, truth)])
    assert streamed.availability == pytest.approx(0.88)
    for name in ("doppler_error", "coverage", "availability", "doppler_rms"):
        assert getattr(streamed, name) == pytest.approx(getattr(whole, name))


@pytest.mark.parametrize("change", ["thin estimates", "thin truth", "rounded stamps"])
def test_other_rates_and_roundings_are_no_misses(truth, change):
    estimates = off_by(0.01, truth[::10] if change == "thin estimates" else truth)
    if change == "rounded stamps":
        estimates = replace(estimates, stamp_ns=estimates.stamp_ns + 400)
    summary = report_of(truth[::10] if change == "thin truth" else truth, estimates).summary()
    assert summary.doppler_error == pytest.approx(0.01, rel=0.02)
    assert summary.availability > 0.99


def test_a_gap_in_thinned_estimates_counts_in_proportion(truth):
    thin = truth[::10]
    kept = (np.arange(len(thin)) < 100) | (np.arange(len(thin)) >= 150)
    summary = report_of(truth, off_by(0.01, thin[kept])).summary()
    assert summary.availability == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(("ids", "options"), [((70, 40), {}), ((2, 1), {"match_by_doppler": True})])
def test_a_front_ends_ids_are_matched_by_doppler(truth, ids, options):
    estimates = replace(off_by(0.01, truth), target_id=np.tile(ids, len(truth)))
    report = report_of(truth, estimates, **options)
    assert report.summary().doppler_error == pytest.approx(0.01, rel=0.02)
    assert ["matched by Doppler" in text for text in report.warnings()] == [True] * (not options)


def test_swapped_labels_are_not_forgiven(truth):
    estimates = replace(off_by(0.01, truth), target_id=np.tile((2, 1), len(truth)))
    assert report_of(truth, estimates).summary().doppler_error > 0.05


@pytest.mark.parametrize("ended", ["truth", "estimates"])
def test_one_side_is_not_kept_for_another_that_has_ended(truth, ended):
    pairing, batches, frames = Pairing(), [], 0
    for step in range(40):
        part = replace(truth, stamp_ns=truth.stamp_ns + step * 2_500_000_000)
        estimates = off_by(0.01, part)
        batches.append([weakref.ref(part), weakref.ref(estimates)])
        if step == 0 or ended != "truth":
            pairing.add_truth(part)
        if step == 0 or ended != "estimates":
            pairing.add_estimates(estimates)
        frames += sum(len(block) for block, _ in pairing.blocks())
    assert not any(batch() for pair in batches[:25] for batch in pair)
    frames += sum(len(block) for block, _ in pairing.blocks(final=True))
    assert pairing.pairs == len(truth)
    assert frames == len(truth) * (1 if ended == "truth" else 40)


def test_truth_from_another_time_gives_a_warning_and_no_figures(truth):
    report = report_of(replace(truth, stamp_ns=truth.stamp_ns + 10**12), off_by(0.01, truth))
    assert report.summary() is None
    assert "no time in common" in report.warnings()[0]


def test_a_second_pass_of_a_looped_bag_is_left_out_and_named(truth):
    report = report_of(truth, off_by(0.01, truth))
    report.add_truth(truth)
    report.add_estimates(off_by(0.5, truth))
    assert report.summary().doppler_error == pytest.approx(0.01, rel=0.02)
    assert [text.split(" go back")[0] for text in report.warnings()] == [
        "2,500 rows of the truth",
        "5,000 rows of the estimates",
    ]


def test_a_window_limits_the_figures(truth, tmp_path):
    share = np.where(np.arange(truth.doppler.size) < 4000, 0.5, 0.01)
    report = report_of(truth, off_by(share, truth), window=(2.0, 3.0))
    assert report.summary().doppler_error == pytest.approx(0.01, rel=0.02)
    with pytest.raises(InputError, match="no estimates to report in that time"):
        report_of(truth, off_by(share, truth), window=(8.0, 9.0)).write(tmp_path / "page.html")


def test_a_late_object_is_plotted_however_many_echoes_came_before():
    log = EstimatorLog(0, baseline=False, match_by_doppler=False)
    log.add(Estimates.of([1] * 20, target_id=np.arange(20), object_id=0, doppler=1.0))
    log.add(Estimates.of([2], target_id=50, object_id=50, doppler=1.0))
    assert list(log.targets) == [*range(16), 50]
    assert (log.echoes_left_out, log.targets_left_out) == (True, False)
