"""The geometric filter's equations, piece by piece."""

from collections import Counter

import numpy as np
import pytest
from stream_support import MS, interpreted  # noqa: F401

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import foreshortening, kalman, so3, state, targets
from isac_imu_fusion.estimation.geometric.angle_errors import split_mean
from isac_imu_fusion.estimation.geometric.inertial import Imu
from isac_imu_fusion.estimation.geometric.location import locate
from isac_imu_fusion.estimation.geometric.monitors import new_totals
from isac_imu_fusion.estimation.geometric.observables import PATH_ACCEL, observe, of_path
from isac_imu_fusion.estimation.geometric.process import propagate
from isac_imu_fusion.estimation.geometric.readings import (
    CLEAR,
    MEAN,
    NOISE,
    ROWS,
    TREND,
    ImuStep,
)
from isac_imu_fusion.estimation.geometric.start import first_belief
from isac_imu_fusion.estimation.geometric.summary import coarse_slope, fit_line
from isac_imu_fusion.estimation.geometric.tracks import Tracks
from isac_imu_fusion.estimation.interface import BodyImu, Fix

UP = np.array([0.0, 0.0, GRAVITY])


def imu_step(dt, rate=(0.0, 0.0, 0.0), force=UP):
    gyro, accel = np.zeros((2, ROWS, 3))
    gyro[[MEAN, TREND, CLEAR]], accel[[MEAN, TREND]] = rate, force
    return ImuStep(dt, gyro, accel)


def belief_with(kinds, elevation=0.1, **changes):
    """A belief with the LoS and a path of each kind, of which the targets have a motion block."""
    settings = Settings().updated({"platform": "free", **changes})
    fix, los = Fix(5.0, 0.1, -0.7, 0.1), (0.0, elevation)
    belief = first_belief(settings, new_totals(), fix, imu_step(0.01), UP, los, 0.0, False)
    tracks = Tracks(settings, belief, Counter())
    for number, kind in enumerate(kinds):
        slot = belief.add_path(number)
        tracks.aim(slot, kind, 0.9 - 2.0 * number, elevation)
        if kind == PathKind.TARGET:
            belief.set_block(slot, "motion", targets.prior(3.0, 1.0, True))
    return belief


def put(belief, slot, offset):
    """Make a path leave for the point at this offset from the antenna."""
    at, reach = belief.start(slot, "geometry"), np.linalg.norm(offset)
    belief.state[at : at + 3] = (
        np.arctan2(offset[1], offset[0]),
        np.arcsin(offset[2] / reach),
        1 / reach,
    )


def differences(function, at, minus=np.subtract):
    steps = 1e-6 * np.eye(len(at))
    columns = [minus(function(so3.plus(at, step)), function(so3.plus(at, -step))) for step in steps]
    return np.array(columns).T / 2e-6


@pytest.mark.parametrize("platform", ["free", "vehicle"])
@pytest.mark.parametrize("elevation", [0.3, np.nan])
def test_the_jacobians_are_those_of_the_equations(platform, elevation):
    changes = {"platform": platform, "radio.aod_correlation_time": 0.1}
    belief = belief_with([PathKind.TARGET, PathKind.STATIC], elevation, **changes)
    rng, layout, model = np.random.default_rng(0), belief.layout, belief.model
    at = so3.plus(belief.state, rng.normal(0.0, 0.02, len(belief.state)))
    at[state.GYRO_BIAS], at[state.LEVER_ARM], at[state.TIME_OFFSET] = 0.0, (0.5, 0.2, -0.3), 1e-3
    at[layout["geometry"][layout["level"] > 0] + state.ELEVATION] = 0.0
    imu = imu_step(0.002, (0.3, -0.5, 0.8), UP + np.array([1.0, -2.0, 0.5]))
    imu.accel[CLEAR] = 1.0, -2.0, 0.5

    # What a step changes is small, so it is that which must be right, to first order in the step.
    expected = differences(lambda x: propagate(x, layout, imu, model)[0], at, so3.minus)
    gained = propagate(at, layout, imu, model)[1] - np.eye(len(at))
    np.testing.assert_allclose(gained, expected - np.eye(len(at)), rtol=0.02, atol=5e-5)

    # A length's acceleration only shifts a phase within its block, and has only its main terms.
    exact = np.ones(of_path(len(at), len(layout)), bool)
    exact[: len(at)] = exact[[of_path(len(at), slot) + PATH_ACCEL for slot in range(3)]] = False
    expected = differences(lambda x: observe(x, layout, imu, model)[0], at)
    expected[:, layout["geometry"][layout["level"] > 0] + state.ELEVATION] = 0.0  # which stay zero
    found = observe(at, layout, imu, model)[1]
    found[:, layout["geometry"][layout["level"] > 0] + state.ELEVATION] = 0.0
    np.testing.assert_allclose(found[exact], expected[exact], atol=0.04)


@pytest.mark.parametrize("measured", [True, False])
def test_a_turn_past_a_scatterer_gives_the_directions_and_lengths_of_the_geometry(measured):
    speed, turn_rate, lever = 8.0, 0.3, np.array([1.5, 0.2, 0.0])
    points = np.array([[40.0, 0.0, 15.0], [15.0, 20.0, 4.0]])

    def antenna(time):
        turned = so3.rotation(np.array([0.0, 0.0, turn_rate * time]))
        return (np.eye(3) - turned)[:, 1] * speed / turn_rate + turned @ lever

    belief = belief_with([PathKind.STATIC], 0.1 if measured else np.nan)
    belief.state[: state.TX_SIZE] = 0.0
    belief.state[state.VELOCITY], belief.state[state.LEVER_ARM] = (speed, 0.0, 0.0), lever
    starts, short = belief.layout["geometry"], belief.layout["foreshortening"]
    for slot, point in enumerate(points):
        put(belief, slot, point - antenna(0.0))
    if not measured:
        belief.state[short] = 1.0 - np.cos(belief.state[starts + state.ELEVATION])
        belief.state[starts + state.ELEVATION] = 0.0
    imu = imu_step(0.01, (0.0, 0.0, turn_rate), (0.0, speed * turn_rate, GRAVITY))
    now = belief.state
    for _ in range(100):
        now = propagate(now, belief.layout, imu, belief.model)[0]

    offsets = points - antenna(1.0)
    reach = np.linalg.norm(offsets, axis=1)
    grown = reach - np.linalg.norm(points - antenna(0.0), axis=1)
    cosine = np.cos(now[starts + state.ELEVATION]) * (1.0 if measured else 1.0 - now[short])
    np.testing.assert_allclose(now[starts], np.arctan2(offsets[:, 1], offsets[:, 0]), atol=1e-5)
    np.testing.assert_allclose(cosine, np.hypot(*offsets.T[:2]) / reach, atol=1e-5)
    np.testing.assert_allclose(now[starts + state.INVERSE_RANGE], 1.0 / reach, rtol=1e-5)
    np.testing.assert_allclose(now[starts + state.LENGTH], grown - grown[0], atol=2e-5)


def test_the_update_is_the_kalman_update_wherever_it_is_linearised():
    rng, size = np.random.default_rng(0), state.TX_SIZE
    root, weights, values = rng.normal(size=(size, size)), rng.normal(size=(3, size)), np.ones(3)
    root[state.ATTITUDE] *= 1e-6  # which does not add linearly
    prior, variances, zero = root @ root.T, np.array([0.1, 0.2, 0.3]), np.zeros(size)
    gain = prior @ weights.T @ np.linalg.inv(weights @ prior @ weights.T + np.diag(variances))
    measured, same = kalman.Measurements(weights, values, variances, 0.0 * values), np.eye(size)
    for about in (zero, root[:, 0].copy()):
        outcome = kalman.update(zero, about, same, about, same, prior, measured)
        np.testing.assert_allclose(outcome.state, gain @ values, atol=1e-9)
        np.testing.assert_allclose(outcome.covariance, prior - gain @ weights @ prior, atol=1e-9)


def test_a_target_is_placed_where_its_path_bounces():
    rx, point, velocity = np.array([[40.0, 0.0, 12.0], [10.0, -18.0, -1.0], [2.0, 3.0, 0.0]])
    belief = belief_with([PathKind.TARGET])
    put(belief, 0, rx)
    put(belief, 1, point)
    reach, onward = np.linalg.norm(point), np.linalg.norm(point - rx)
    belief.monitors[1]["offset"] = reach + onward - np.linalg.norm(rx)
    belief.monitors[1]["offset_variance"] = 0.01
    at, later = belief.start(1, "motion"), point + 1e-6 * velocity
    belief.state[at + state.LENGTH_RATE] = velocity @ (point / reach + (point - rx) / onward)
    angles = [(np.arctan2(p[1], p[0]), np.arcsin(p[2] / np.linalg.norm(p))) for p in (point, later)]
    belief.state[[at + state.BEARING_RATE, at + state.ELEVATION_RATE]] = (
        np.diff(angles, axis=0) / 1e-6
    )
    located, spread = locate(
        belief.state, belief.spread(), belief.layout, belief.monitors, 1, 0.0 * rx
    )
    np.testing.assert_allclose(located, [*point, *velocity], atol=1e-4)
    assert (np.linalg.eigvalsh(spread) > 0.0).all()


@pytest.mark.parametrize(("found", "expected"), [(0.004, 0.0), (0.1, np.arccos(0.9))])
def test_a_scene_is_taken_for_level_unless_the_evidence_is_against_that(found, expected):
    belief = belief_with([], np.nan, platform="vehicle")
    at, covariance = belief.start(0, "foreshortening"), belief.spread()
    belief.state[at], covariance[at, at] = found, 0.005**2
    mixed, *_ = foreshortening.weigh_level_scene(
        belief.state, covariance, belief.layout, belief.monitors, 10.0
    )
    elevation = mixed[belief.start(0, "geometry") + state.ELEVATION]
    assert elevation == pytest.approx(expected, abs=0.02)


def test_the_imu_is_interpolated_between_samples_and_doubted_where_it_has_none():
    imu, stamps = (
        Imu(Settings().updated({"imu.gyro_noise_density": 0.01})),
        np.r_[0:101:10, 300:401:10] * MS,
    )
    rates, valid = np.outer(stamps * 1e-9, np.ones(3)), np.ones(len(stamps), bool)
    imu.add(BodyImu(stamps, rates, 0.0 * rates, valid, valid, 0.0 * stamps, 0.0 * stamps))
    spans = [(-50, 0), (15, 85), (100, 300)]
    readings = np.array([imu.step(start * MS, end * MS).gyro[:, 2] for start, end in spans])
    np.testing.assert_allclose(readings[:, MEAN], [0.0, 0.05, 0.1], atol=1e-12)
    np.testing.assert_allclose(readings[:, NOISE], [0.05 + 5e-6, 0.07e-4, 0.2e-4 + 0.2**4 / 4])


@pytest.mark.parametrize("hertz", [-3900.0, -700.0, 0.0, 2500.0])
def test_a_line_is_found_through_wraps_gaps_and_an_outlier(hertz):
    rng = np.random.default_rng(1)
    time = -np.r_[79:60:-1, 50:45:-1, 20:0:-1] * 125e-6
    phase = wrap(1.0 + 2.0 * np.pi * hertz * time + rng.normal(0.0, 0.03, len(time)))
    phase[7] += 0.8
    variance = np.full(len(time), 0.03**2)
    slope = coarse_slope(time, phase, variance, 1e12)
    centre, mean, slope, _, slope_weight, count = fit_line(time, phase, variance, slope)
    assert count == len(time) - 1
    assert abs(slope - 2.0 * np.pi * hertz) < 4.0 / np.sqrt(slope_weight)
    assert abs(wrap(mean - 1.0 - 2.0 * np.pi * hertz * centre)) < 0.02


def test_the_mean_of_a_correlated_error_is_split_as_its_covariance_says():
    time = np.linspace(-0.01, 0.0, 80)
    factor, rest = split_mean(0.02, time.mean(), 0.01, len(time))
    assert factor == pytest.approx(np.exp(time / 0.02).mean(), rel=0.01)
    whole = np.exp(-abs(time[:, None] - time) / 0.02).mean()
    assert rest + factor**2 == pytest.approx(whole, rel=0.01)
