"""Outings: their physics, their devices' errors, and their scores."""

import functools

import numpy as np
import pytest

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.attitudes import to_parent
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.evaluation.metrics import Scorer
from isac_imu_fusion.evaluation.outings import OUTINGS, outing_scenario, summarise_outings
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.route import draw_route
from isac_imu_fusion.simulation.simulator import Simulator

STEP = 0.002
EXACT = {"frame_period": STEP, "imu_rate": 1 / STEP, "report_period": 0, "aod_std": 0}
EXACT |= {"imu_grade": 0, "los_phase_std": 0, "delay_std": 0}
PLATFORMS = ["car", "hand", "drone"]


@functools.cache
def run(name="car_tidy", seed=0, **changes):
    scenario = outing_scenario(name, seed).updated({**EXACT, **changes})
    return Simulator(scenario).step(31.0).between(0, 2**62)


def rate(values):
    return np.gradient(values, STEP, axis=0)[1:-1]


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_imu_integrates_to_the_true_motion(platform):
    imu, truth = (outing := run(f"{platform}_tidy")).imu, outing.truth
    assert abs(rate(truth.body_xyz) - truth.antenna_velocity[1:-1]).max() < 1e-3
    acceleration = to_parent(truth.orientation, imu.accel) - [0, 0, GRAVITY]
    assert abs(rate(truth.antenna_velocity) - acceleration[1:-1]).max() < 5e-3
    spin = truth.orientation[1:-1].swapaxes(1, 2) @ rate(truth.orientation)
    assert abs(spin[:, [2, 0, 1], [1, 2, 0]] - imu.gyro[1:-1]).max() < 2e-3


@pytest.mark.parametrize("seed", range(8))
def test_a_route_has_turns_and_a_stop_and_closes(seed):
    route = draw_route(outing_scenario("car_tidy", seed))
    motion = route.follow(np.arange(0.0, 600.0, 0.02))
    first = slice(1500)
    assert (
        np.ptp(motion.yaw[first]) > 2.5 and 1.5 < (motion.forward[first] < 1e-9).sum() * 0.02 < 2.5
    )
    assert motion.forward.min() > -1e-9 and abs(motion.acceleration_over_ground).max() < 9.0
    assert abs(motion.position).max() < 150.0


def test_a_car_climbs_where_it_points_and_leans_out_of_turns():
    truth = run().truth
    assert np.ptp(truth.tx_height) > 1.0 and abs(truth.vertical_velocity).max() < 0.25
    assert np.corrcoef(truth.tx_roll, truth.yaw_rate * truth.speed)[0, 1] > 0.99


@pytest.mark.parametrize("platform", PLATFORMS)
def test_reflectors_come_and_go_and_their_phases_follow_their_lengths(platform):
    frames, truth = (outing := run(f"{platform}_field", 1)).frames, outing.truth
    ids = np.hstack((truth.target_id, truth.scatterer_id))
    points = np.hstack((truth.target_xyz, truth.scatterer_xyz))
    assert len(np.unique(truth.target_id)) == 10 and len(np.unique(truth.scatterer_id)) > 23
    assert truth.scatterer_visible.mean() == pytest.approx(0.7, abs=0.05)
    stays = np.diff(truth.scatterer_id, axis=0) == 0
    assert not np.diff(truth.scatterer_xyz, axis=0)[stays].any()
    moved = np.diff(truth.target_xyz, axis=0) / STEP - truth.target_velocity_xyz[1:]
    assert abs(moved[np.diff(truth.target_id, axis=0) == 0]).max() < 0.01

    antenna, rx = truth.antenna_position[:, None], truth.rx_xyz[:, None]
    out, back, direct = (
        np.linalg.norm(x, axis=-1) for x in (points - antenna, points - rx, rx - antenna)
    )
    assert min(out.min(), back.min()) > 2.0 and out.max() < 90.0
    row, column = np.nonzero(ids[frames.frame_index] == frames.path_id[:, None])
    frame = frames.frame_index[row]
    assert len(row) == len(frames.path_id) - len(frames)
    turns = (out + back - direct)[frame, column] / Settings().radio.wavelength
    phase = frames.phase[row] - frames.phase[frames.offsets[frame]]
    assert abs(wrap(phase + 2 * np.pi * turns)).max() < 1e-6


def test_the_steps_do_not_matter():
    scenario = outing_scenario("hand_field", 2).updated({"duration": 4, "frame_period": 0.01})
    stepped = Chunk.concatenate(list(Simulator(scenario).chunks(0.037)))
    whole = Simulator(scenario).step(5.0)
    np.testing.assert_array_equal(stepped.frames.aod, whole.frames.aod)
    np.testing.assert_array_equal(stepped.imu.accel, whole.imu.accel)


def test_gaps_and_no_scatterers():
    truth = run(scatterer_gap=4.0).truth
    in_gap = truth.stamp_ns % 10**10 >= 6 * 10**9
    assert not truth.scatterer_visible[in_gap].any()
    np.testing.assert_array_equal(
        truth.scatterer_visible[~in_gap], run().truth.scatterer_visible[~in_gap]
    )
    assert PathKind.STATIC not in run("car_bare").frames.kind
    np.testing.assert_array_equal(run("car_bare").truth.doppler, truth.doppler)


@pytest.mark.parametrize("angle", ["aod", "elevation"])
def test_the_arrays_error_follows_the_direction_and_a_paths_own_its_id(angle):
    true = run().frames
    smooth, own = (
        wrap(getattr(run(**{option: 0.02}).frames, angle) - getattr(true, angle))
        for option in ("array_error", "path_angle_error")
    )
    assert [np.sqrt(np.mean(e**2)) for e in (smooth, own)] == pytest.approx([0.02] * 2, rel=0.4)
    assert max(np.ptp(own[true.path_id == path]) for path in np.unique(true.path_id)) < 1e-9
    cells = np.unique(
        np.round(true.aod * 100) + 1e3 * np.round(true.elevation * 100), return_inverse=True
    )[1]
    means = np.bincount(cells, smooth) / np.bincount(cells)
    assert abs(smooth - means[cells]).max() < 0.003


def test_a_mems_unit_is_late_low_passed_and_askew():
    ideal, filtered = run("hand_tidy"), run("hand_tidy", imu_bandwidth=16.0, imu_delay=0.0032)
    assert filtered.truth.imu_time_offset[0] == pytest.approx(-0.016, abs=1e-4)
    # The steps at 1.8 Hz lose half a percent to the filter.
    assert 0.003 < abs(filtered.imu.accel[8:] - ideal.imu.accel[:-8]).max() < 0.03
    askew = run("hand_tidy", imu_scale_std=0.005).imu.accel
    gain = np.linalg.lstsq(ideal.imu.accel, askew, rcond=None)[0]
    assert abs(ideal.imu.accel @ gain - askew).max() < 1e-9
    assert (gain - np.eye(3)).std() == pytest.approx(0.005, rel=0.6)


def test_what_the_matching_settings_state():
    tidy, field = (Simulator(outing_scenario(f"car_{name}", 0)) for name in ("bare_gnss", "field"))
    stated = tidy.fusion_settings()
    assert (stated.radio.aod_bias_std, stated.imu.scale_std) == (0.0, 0.0)
    assert stated.initial.given and stated.aiding.gnss and tidy.step(1.0).imu.gyro_variance.all()
    for stated in (field.fusion_settings(), field.fusion_settings(with_initial=False)):
        assert not stated.initial.given and np.isnan(stated.boot.rx_bearing)
        assert stated.radio.aod_bias_std == pytest.approx(0.0175, abs=1e-4)
        assert (stated.imu.scale_std, stated.imu.gyro_bias_walk) == (
            0.005,
            Settings().imu.gyro_bias_walk,
        )
    chunk = field.step(1.1)
    assert not chunk.imu.gyro_variance.any() and np.isnan(chunk.frames.elevation).all()
    assert set(chunk.frames.kind) == {PathKind.LOS, PathKind.UNKNOWN}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"walls": 2}, "leave out walls"),
        ({"tx_speed": 0}, "tx_speed"),
        ({"scatterer_gap": 11}, "gap_period"),
        ({"min_leg": 100}, "no place was found"),
    ],
)
def test_an_impossible_outing_is_explained(changes, message):
    with pytest.raises(SettingsError, match=message):
        Simulator(outing_scenario("car_field", 0).updated(changes))


def scored(miss, *, after=0.4, false_rows=0):
    """Estimates of each target from `after` seconds on, that are `miss` deviations off."""
    truth = run().truth
    stamps, ids = np.repeat(truth.stamp_ns, 2), truth.target_id.ravel()
    _, first, index = np.unique(ids, return_index=True, return_inverse=True)
    doppler = truth.doppler.ravel()
    rows = Estimates.of(
        stamps, target_id=ids, doppler=doppler * (1 + 0.01 * miss), doppler_std=0.01 * abs(doppler)
    )
    rows = rows[stamps - stamps[first][index] >= after * 1e9]
    false = Estimates.of(truth.stamp_ns[:false_rows], target_id=3, doppler=1.0)
    rows = Estimates.concatenate([rows, false])
    scorer = Scorer(acquisition=0.5)
    scorer.add(truth, rows[np.argsort(rows.stamp_ns, kind="stable")])
    return scorer.finish()


def test_targets_are_scored_from_half_a_second_after_they_come():
    good = summarise_outings([scored(1.0, false_rows=1500)])
    assert (good.found, good.coverage, good.wrong, good.astray) == (1.0, 1.0, 0.0, 0)
    assert (good.error, good.false_targets) == pytest.approx((0.01, 0.1), rel=0.02)
    slow, wrong = scored(1.0, after=3.0), scored(5.0)
    slow.warned = True
    mixed = summarise_outings([scored(1.0), slow, wrong])
    assert (mixed.astray, mixed.warned, mixed.astray_unwarned) == (2, 1, 1)
    assert (mixed.coverage, mixed.wrong, mixed.worst_error) == pytest.approx(
        (2 / 3, 1 / 3, 0.05), rel=0.02
    )


def test_accuracy_prints_a_table_of_the_fifteen_rows(capsys):
    short = ["--scene", "duration=0.6", "--scene", "frame_period=0.002"]
    assert main(["accuracy", "outings", "--scenes", "1", "--workers", "1", *short]) == 0
    header, _, *lines = capsys.readouterr().out.splitlines()
    assert "False targets a frame" in header and len(lines) == len(OUTINGS) == 15
    assert lines[-1].startswith("| drone, bare, gnss | `geometric` | 1 |")
