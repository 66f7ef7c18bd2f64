"""Stepping, seeds and changes at run time."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_equal

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario
from isac_imu_fusion.simulation.simulator import Chunk, Simulator

UNIX_NS = 1_800_000_000_123_456_789


def whole(scenario, step, start_ns=0):
    return Chunk.concatenate(list(Simulator(scenario, start_ns).chunks(step)))


@pytest.mark.parametrize(
    "options",
    [
        {"duration": 0.33, "frame_jitter": 0.9, "frame_period": 3e-4, "aod_correlation_time": 0.01},
        {"duration": 0.05, "radio": "waveform", "resource_blocks": 4},
        {"duration": 0.25, "tx_motion": "hand", "elevations": True, "report_period": 0.013},
        {"duration": 0.25, "tx_motion": "drone", "walls": 4, "delay_std": 1e-9, "imu_delay": 0.03},
        {"duration": 0.05, "radio": "waveform", "resource_blocks": 4, "sounding_period": 0.007},
        {"duration": 2.0, "frame_period": 0.02, "frame_loss": 0.9, "targets": 0, "scatterers": 0},
    ],
)
def test_the_result_does_not_depend_on_the_steps(options):
    scenario = Scenario(**options)
    expected = asdict(whole(scenario, 10.0, UNIX_NS))
    assert len(expected["frames"]["stamp_ns"]) > 3
    for step in (0.005, 0.0371):
        assert_equal(asdict(whole(scenario, step, UNIX_NS)), expected)


def test_a_run_spans_its_boot_interval_and_its_duration():
    simulator = Simulator(Scenario(duration=0.25), UNIX_NS)
    assert simulator.now_ns == UNIX_NS - 10**9
    run = simulator.step(5.0)
    assert_equal(run.frames.stamp_ns, UNIX_NS + 125_000 * np.arange(2000))
    assert_equal(run.truth.stamp_ns, run.frames.stamp_ns)
    assert_equal(run.imu.stamp_ns, UNIX_NS + 1_000_000 * np.arange(-1000, 250))
    assert simulator.finished
    assert len(simulator.step(1.0).frames) == 0


def test_an_endless_run_keeps_no_history():
    simulator = Simulator(Scenario(duration=0.0, frame_period=0.01))
    simulator.step(2.0)
    early = len(pickle.dumps(simulator))
    simulator.step(30.0)
    assert not simulator.finished
    assert len(pickle.dumps(simulator)) < early + 3000


def test_each_purpose_has_a_random_stream_of_its_own():
    base = Scenario(duration=0.1)
    run = whole(base, 2.0)
    assert_equal(asdict(whole(base.updated({"imu_grade": 0.1}), 2.0).frames), asdict(run.frames))
    other = whole(base.updated({"aod_std": 0.2}), 2.0)
    assert_equal(other.frames.phase, run.frames.phase)
    assert_equal(asdict(other.imu), asdict(run.imu))
    reseeded = whole(base.updated({"seed": 1}), 2.0)
    assert reseeded.truth.doppler[0] != run.truth.doppler[0]
    assert not np.isin(reseeded.imu.gyro, run.imu.gyro).any()


def test_visibility_and_imu_grade_change_within_a_tenth_of_a_second():
    simulator = Simulator(Scenario(scatterer_return="new_id"))
    before = simulator.step(1.205)
    for share, grade, sigma in ((0.0, "low_cost", 0.1), (1.0, "0.002", 0.002), (0.6, 0.01, 0.01)):
        simulator.update({"visibility": share, "imu_grade": grade})
        simulator.step(0.1)
        run = simulator.step(0.4)
        assert run.truth.scatterer_visible.mean() == pytest.approx(share, abs=0.04)
        assert np.diff(run.imu.gyro[:, 0]).std() == pytest.approx(sigma * 2**0.5, rel=0.15)
        assert run.imu.gyro_variance == pytest.approx(sigma**2)
        assert (run.truth.scatterer_id[0] >= before.truth.scatterer_id[-1]).all()
        before = run


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"visibility": 0.5, "tx_speed": 3.0}, "tx_speed is fixed"),
        ({"visibility": 35}, "0 to 1"),
        ({"imu_grade": "phone"}, "industrial, smartphone, low_cost"),
    ],
)
def test_a_refused_change_alters_nothing(changes, message):
    simulator = Simulator(Scenario(duration=0.2))
    with pytest.raises(SettingsError, match=message):
        simulator.update(changes)
    assert_equal(asdict(simulator.step(2.0)), asdict(whole(Scenario(duration=0.2), 2.0)))


@pytest.mark.parametrize("seconds", [-1.0, float("nan"), float("inf")])
def test_impossible_steps_are_refused(seconds):
    with pytest.raises(SettingsError):
        next(Simulator(Scenario()).chunks(seconds))


def test_settings_give_a_fix_or_the_bearing_to_make_one():
    simulator = Simulator(Scenario(rx_bearing=1.0, aod_reference="body", aod_std=0.2))
    given, booted = simulator.fusion_settings(), simulator.fusion_settings(with_initial=False)
    assert given.initial.heading == pytest.approx(-np.pi / 4, abs=0.03)
    assert (booted.initial.given, booted.boot.rx_bearing) == (False, 1.0)
    assert (booted.radio.aod_reference, booted.radio.aod_std) == ("body", 0.2)


def test_a_truth_period_keeps_the_first_frame_of_each_and_changes_nothing_else():
    scenario = load_scenario("street", {"duration": 0.15, "radio": "waveform"})
    full, sparse = (Simulator(scenario, 2_003_000_000, period).step(2.0) for period in (0.0, 0.01))
    stamps = sparse.truth.stamp_ns
    assert stamps.tolist() == [2_003_000_000, *range(2_010_000_000, 2_153_000_000, 10_000_000)]
    for name, column in vars(full.truth[np.isin(full.truth.stamp_ns, stamps)]).items():
        np.testing.assert_allclose(getattr(sparse.truth, name), column, err_msg=name)
    np.testing.assert_equal(sparse.channel.channel, full.channel.channel)
