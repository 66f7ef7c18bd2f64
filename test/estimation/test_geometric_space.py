"""The geometric filter off the plane: masts, hands, drones, calibration and the map."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from stream_support import SECOND, between, joined, offline

from isac_imu_fusion import api
from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.metrics import score, summarise
from isac_imu_fusion.evaluation.runs import START_NS
from isac_imu_fusion.evaluation.scenes import ROWS


@functools.cache
def simulated(row, seed=0, **changes):
    return api.simulate(ROWS[row].scenario(seed).updated(changes))


def fused(run, **changes):
    """The estimates, and the stream that made them."""
    stream = FusionStream(run.settings.updated(changes))
    return joined(*fuse_batches(stream, [run.frames], [run.imu])), stream


def late(series, since=2.0):
    return between(series, START_NS + int(since * SECOND), 2**62)


@pytest.mark.parametrize(
    ("row", "limit"),
    [("mast", 0.007), ("room", 0.007), ("hand", 0.007), ("drone", 0.008), ("blocked", 0.006)],
)
def test_scenes_off_the_plane_are_accurate_honest_and_raise_no_warning(row, limit):
    scores = []
    for run in (simulated(row, seed) for seed in range(2)):
        estimates, stream = fused(run)
        assert not stream.health().warnings
        scores.append(score(estimates, run.truth))
    assert summarise(scores).doppler_error < limit
    assert summarise(scores).coverage > 0.88


def test_all_three_calibration_errors_are_found_together_and_can_be_stated():
    errors = {"boresight_rpy": (0.0, 0.0, 0.05), "antenna_xyz": (1.5, 0.0, 0.0), "imu_delay": 0.03}
    run = simulated("mast_elevations", **errors)
    estimates, stream = fused(run)
    found = stream.scene().calibration
    for value, std, truth, tolerance in (
        (found.boresight_rpy[2], found.boresight_std[2], 0.05, 0.02),
        (found.antenna_xyz[0], found.antenna_std[0], 1.5, 0.2),
        (found.time_offset, found.time_offset_std, -0.03, 0.008),
    ):
        assert abs(value - truth) < min(4.0 * std, tolerance)
    stated = {
        "radio.antenna_rpy": errors["boresight_rpy"],
        "radio.antenna_xyz": errors["antenna_xyz"],
        "imu.time_offset": -0.03,
    }
    sharper, stream = fused(run, **stated)
    assert stream.scene().calibration.time_offset == pytest.approx(-0.03, abs=0.005)
    assert np.nanmedian(sharper.doppler_std[:4000] / estimates.doppler_std[:4000]) < 1.0


def test_the_twist_is_that_of_the_body_on_all_axes_and_inside_its_band():
    run = simulated("hand")
    estimates, truth = late(fused(run)[0]), late(run.truth)
    for axis, name in enumerate(("forward_velocity", "lateral_velocity", "vertical_velocity")):
        error = np.abs(getattr(estimates, name) - getattr(truth, name))
        assert np.median(error) < 0.05
        assert np.mean(error < 3.0 * np.sqrt(estimates.velocity_covariance[:, axis, axis])) > 0.9
    for name in ("roll_rate", "pitch_rate", "yaw_rate"):
        assert np.median(np.abs(getattr(estimates, name) - getattr(truth, name))) < 0.1


def test_an_imu_away_from_the_origin_gives_the_origins_twist():
    """The simulated IMU is at the true origin, so one stated 1 m behind it slips in every turn."""
    run = simulated("mast_elevations")
    estimates = late(fused(run, platform="free", **{"imu.mount_xyz": (1.0, 0.0, 0.0)})[0])
    expected = -late(run.truth).yaw_rate
    assert np.std(estimates.lateral_velocity - expected) < 0.2 * np.std(expected)


def test_the_target_the_rx_and_the_scatterers_are_mapped():
    run = simulated("mast_elevations")
    estimates, stream = fused(run)
    estimates, truth, scene = late(estimates, 3.0), late(run.truth, 3.0), stream.scene()
    assert np.median(np.abs(estimates.target_range - truth.target_range[:, 0])) < 0.5
    assert np.median(np.abs(wrap(estimates.target_bearing - truth.target_bearing[:, 0]))) < 0.02
    assert np.median(np.abs(estimates.target_speed - truth.target_speed[:, 0])) < 1.0
    assert np.median(np.abs(estimates.rx_range - truth.rx_range)) < 1.5
    rx = truth.rx_xyz[-1]
    assert np.linalg.norm(scene.position - (truth.antenna_position[-1] - rx)) < 1.5
    points = dict(zip(scene.paths.path_id.tolist(), scene.paths.position, strict=True))
    for path_id, point in zip(truth.scatterer_id[-1], truth.scatterer_xyz[-1], strict=True):
        assert np.linalg.norm(points[path_id] - (point - rx)) < 3.0


def test_delays_give_a_fast_target_its_true_doppler():
    runs = (simulated("aliased_3d", seed, duration=1.0) for seed in range(20))
    run = next(run for run in runs if abs(run.truth.doppler[0, 0]) > 700.0)
    estimates, stream = fused(run)
    assert stream.health().counts["aliases_resolved"] == 1
    assert estimates.ambiguous[20:50].all()
    assert not estimates.ambiguous[300:].any()
    assert np.abs(estimates.doppler - run.truth.doppler[:, 0])[300:].max() < 50.0


def test_a_carried_device_that_is_called_a_vehicle_is_noticed_and_stays_honest():
    run = simulated("hand")
    estimates, stream = fused(run, platform="vehicle")
    assert any("platform" in text for text in stream.health().warnings.values())
    assert api.evaluate(late(estimates, 0.5), late(run.truth, 0.5)).coverage > 0.85


@pytest.mark.parametrize("labelled", [True, False])
def test_paths_without_any_aod_give_an_honest_band_and_no_false_target(labelled):
    run = simulated("flat", duration=1.0, labelled=labelled)
    frames = replace(run.frames, aod=np.full(len(run.frames.aod), np.nan))
    estimates, _ = offline(run.settings, frames, run.imu)
    assert set(estimates.target_id.tolist()) <= {-1, 1}
    said = np.isfinite(estimates.doppler)
    assert said.any() or not labelled
    error = np.abs(estimates.doppler - run.truth.doppler[:, 0])
    assert (error < 1.96 * estimates.doppler_std)[said].all()


def test_many_strong_scatterers_leave_a_weak_target_its_slot():
    run = simulated("flat", duration=0.4, labelled=False, scatterers=24, visibility=1.0)
    weak = np.where(run.frames.path_id == 1, 0.05, run.frames.amplitude)
    estimates, stream = fused(replace(run, frames=replace(run.frames, amplitude=weak)))
    assert set(estimates.target_id.tolist()) == {-1, 1}
    assert stream.path_kinds()[1] == PathKind.TARGET


def test_a_fast_car_that_starts_in_a_sharp_turn_on_a_long_road_is_still_a_vehicle():
    for seed in range(3):
        run = simulated("flat", seed, duration=1.0, scene_scale=7.0, tx_speed=15.0)
        estimates, stream = fused(run)
        assert "vehicle_contradictions" not in stream.health().counts
        assert api.evaluate(estimates, run.truth).coverage > 0.8
