"""The errors of the map and the calibration, on estimates that are wrong by known amounts."""

import math

import numpy as np
import pytest

from isac_imu_fusion.api import fuse, simulate
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.scene_estimate import Calibration
from isac_imu_fusion.evaluation.metrics import Scorer, score, summarise
from isac_imu_fusion.evaluation.object_errors import object_errors
from isac_imu_fusion.simulation.scenario import load_scenario
from isac_imu_fusion.simulation.simulator import Simulator


@pytest.fixture(scope="module")
def truth():
    scenario = load_scenario("uncalibrated", {"duration": 5.0, "frame_period": 5e-3})
    return Simulator(scenario).step(9.0).truth


def test_the_map_is_scored_after_three_seconds(truth):
    late, distance = truth.stamp_ns >= 3e9, truth.target_range[:, 0]
    estimates = Estimates.of(
        truth.stamp_ns,
        target_id=1,
        target_range=distance + np.where(late, 0.3, 50.0),
        target_range_std=np.where(truth.stamp_ns >= 3.5e9, 0.2, 0.1),
        target_bearing=truth.target_bearing[:, 0] + 0.4 / distance,
        target_speed=truth.target_speed[:, 0] - 0.7,
        target_course=truth.target_course[:, 0],
        rx_range=truth.rx_range + 2.0,
    )
    summary = summarise([score(estimates, truth)])
    errors = summary.target_position_error, summary.target_velocity_error, summary.rx_range_error
    assert errors == pytest.approx((0.5, 0.7, 2.0), rel=0.02)
    assert summary.range_coverage == pytest.approx(0.75)
    assert math.isnan(summary.time_offset_error)


def test_no_map_is_an_infinite_error(truth):
    summary = summarise([score(Estimates.of(truth.stamp_ns, target_id=1), truth)])
    assert (summary.target_position_error, summary.range_coverage) == (math.inf, 0.0)


def test_calibration_errors_are_pooled_over_scenes(truth):
    def scored(time_offset):
        scorer, std = Scorer(), np.ones(3)
        scorer.add(truth)
        turned, ahead = np.array([0.0, 0.0, 0.06236]), np.array([1.5, 0.2, 0.0])
        return scorer.finish(Calibration(turned, std, ahead, std, time_offset, 1.0))

    summary = summarise([scored(offset) for offset in (-0.029, -0.032, 0.0)])
    assert (summary.boresight_error, summary.lever_arm_error) == pytest.approx((0.01, 0.2))
    assert (summary.time_offset_error, summary.worst_time_offset_error) == pytest.approx(
        (2e-3, 0.03)
    )


def test_the_bound_is_given_as_the_median_error_that_it_allows(truth):
    scorer = Scorer(0.01 * abs(truth.doppler[:, 0]))
    scorer.add(truth)
    assert summarise([scorer.finish()]).bound_error == pytest.approx(0.006745, rel=0.03)


def test_objects_are_matched_by_position_and_echoes_are_not_counted(truth):
    def rows(target_id, object_id, further):
        return Estimates.of(
            truth.stamp_ns,
            target_id=target_id,
            object_id=object_id,
            target_range=truth.target_range[:, 0] + further,
            target_range_std=0.2,
            target_bearing=truth.target_bearing[:, 0],
            rx_range=truth.rx_range + 2.0,
            rx_range_std=1.0,
        )

    half = truth.stamp_ns < 2.5e9
    joined = Estimates.concatenate([rows(7, 7, 9.0)[half], rows(8, 8, 0.3), rows(9, 8, 0.1)])
    errors = object_errors(joined[np.argsort(joined.stamp_ns, kind="stable")], truth)
    assert (errors.placed, errors.extra, errors.position) == pytest.approx((1.0, 0.5, 0.3))
    assert (errors.range_coverage, errors.rx_range_coverage) == (1.0, 0.0)
    assert object_errors(Estimates.of([]), truth).placed == 0.0


def test_ranges_and_bearings_follow_the_motion_between_the_filters_updates():
    run = simulate("mast", duration=1.5, frame_period=5e-4, target_speed=3.0)
    late = fuse(run.frames, run.imu, run.settings)[-1000:]
    for name in ("target_range", "target_bearing", "rx_range"):
        true = np.diff(getattr(run.truth, name).ravel()[-1000:])
        assert np.median(np.diff(getattr(late, name)) / true) == pytest.approx(1.0, abs=0.5)
