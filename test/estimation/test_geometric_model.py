"""The geometric filter's equations, piece by piece."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from stream_support import MS, interpreted  # noqa: F401

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import kalman, so3, sparse, start
from isac_imu_fusion.estimation.geometric.imu.inertial import Imu
from isac_imu_fusion.estimation.geometric.imu.readings import (
    CLEAR,
    LASTING,
    MEAN,
    NOISE,
    ROWS,
    SIGNAL_CHANGE,
    TREND,
    ImuStep,
)
from isac_imu_fusion.estimation.geometric.measurements.observables import PATH_ACCEL, observe
from isac_imu_fusion.estimation.geometric.measurements.summary import coarse_slope, fit_line
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.output.level_scene import weigh_level_scene
from isac_imu_fusion.estimation.geometric.output.location import locate
from isac_imu_fusion.estimation.geometric.states import state, targets
from isac_imu_fusion.estimation.geometric.states.angle_errors import split_mean
from isac_imu_fusion.estimation.geometric.states.process import fix_yaw, propagate
from isac_imu_fusion.estimation.geometric.tracking.records import new_totals
from isac_imu_fusion.estimation.geometric.tracking.tracks import Tracks
from isac_imu_fusion.estimation.interface import BodyImu, Fix

UP = np.array([0.0, 0.0, GRAVITY])


def imu_step(dt, rate=(0.0, 0.0, 0.0), force=UP):
    gyro, accel = np.zeros((2, ROWS, 3))
    gyro[[MEAN, TREND, CLEAR]], accel[[MEAN, TREND]], accel[LASTING] = rate, force, UP
    return ImuStep(dt, gyro, accel)


def belief_with(kinds, elevation=0.1, **changes):
    """A belief with the LoS and a path of each kind, of which the targets have a motion block."""
    settings = Settings().updated({"platform": "free", **changes})
    model, totals, imu = Model.of(settings), new_totals(), imu_step(0.01)
    begin = start.from_fix(Fix(5.0, 0.1, -0.7, 0.1), (0.0, elevation), imu, model, totals)
    belief = start.new_belief(begin, settings, model, totals, imu)
    tracks = Tracks(settings, belief, Counter())
    tracks.open_los(*start.los_prior(begin))
    for number, kind in enumerate(kinds):
        tracks._open(number, kind, 0.9 - 2.0 * number, elevation)
    return belief


def put(belief, slot, offset):
    """Make a path leave for the point at this offset from the antenna."""
    at, reach = belief.tracks[slot]["at"], np.linalg.norm(offset)
    belief.state[at : at + 4] = *offset / reach, 1 / reach


def minus(moved, origin):
    error = moved - origin
    turns = [Rotation.from_rotvec(x[state.ATTITUDE]) for x in (moved, origin)]
    error[state.ATTITUDE] = (turns[0] * turns[1].inv()).as_rotvec()
    return error


def differences(function, at, minus=np.subtract):
    steps = 1e-6 * np.eye(len(at))
    columns = [minus(function(so3.plus(at, step)), function(so3.plus(at, -step))) for step in steps]
    return np.moveaxis(columns, 0, -1) / 2e-6


def scattered(elevation=0.3, **changes):
    """A belief with every block, a state away from all zeros, and a step of brisk motion."""
    changes |= {"radio.aod_correlation_time": 0.1, "aiding.gnss": True}
    belief, rng = (
        belief_with([PathKind.TARGET, PathKind.STATIC], elevation, **changes),
        np.random.default_rng(0),
    )
    at = so3.plus(belief.state, rng.normal(0.0, 0.02, len(belief.state)))
    at[state.GYRO_BIAS], at[state.LEVER_ARM], at[state.TIME_OFFSET] = 0.0, (0.5, 0.2, -0.3), 1e-3
    at[belief.model.harmonics_at :][:16] *= 0.01
    at[belief.tracks[1]["at"] + belief.model.motion_at :][:4] = 1.0, 3.0, -2.0, 0.5
    imu = imu_step(0.002, (0.3, -0.5, 0.8), UP + np.array([1.0, -2.0, 0.5]))
    imu.accel[CLEAR] = 1.0, -2.0, 0.5
    imu.gyro[SIGNAL_CHANGE], imu.accel[SIGNAL_CHANGE] = (0.01, 0.02, -0.01), (0.1, -0.2, 0.05)
    return belief, at, imu


@pytest.mark.parametrize("platform", ["free", "vehicle"])
@pytest.mark.parametrize("elevation", [0.3, np.nan])
def test_the_jacobians_are_those_of_the_equations(platform, elevation):
    belief, at, imu = scattered(elevation, platform=platform)
    tracks, model = belief.tracks, belief.model

    # What a step changes is small, so it is that which must be right, to first order in the step.
    expected = differences(lambda x: propagate(x, tracks, imu, model)[0], at, minus)
    gained = propagate(at, tracks, imu, model)[1] - np.eye(len(at))
    np.testing.assert_allclose(gained, expected - np.eye(len(at)), rtol=0.02, atol=5e-5)

    # A length's acceleration only shifts a phase within its block, and has only its main terms.
    expected = differences(lambda x: observe(x, tracks, imu, model)[0], at)
    found = observe(at, tracks, imu, model)[1]
    np.testing.assert_allclose(*(np.delete(x, PATH_ACCEL, 1) for x in (found, expected)), atol=0.04)


@pytest.mark.parametrize("reference", ["los", "body"])
def test_a_yaw_that_all_states_share_is_seen_by_nothing_and_is_left_to_the_map(reference):
    belief, at, imu = scattered(**{"radio.aod_reference": reference})
    tracks, model, shared = belief.tracks, belief.model, np.zeros((len(at), 1))
    for x in (state.VELOCITY.start, *tracks["at"], tracks[1]["at"] + model.motion_at + 1):
        shared[x : x + 2, 0] = -at[x + 1], at[x]
    shared[state.YAW] = 1.0
    assert (
        np.abs(np.delete(observe(at, tracks, imu, model)[1], PATH_ACCEL, 1) @ shared).max() < 0.01
    )
    fix_yaw(at, shared, tracks, model)
    frames = [state.MAP_YAW, model.gnss_at + state.NORTH_YAW]
    np.testing.assert_allclose(shared[frames], -1.0)
    np.testing.assert_allclose(np.delete(shared, frames), 0.0, atol=1e-12)


@pytest.mark.parametrize("heights_known", [True, False])
def test_a_turn_past_a_scatterer_gives_the_directions_and_lengths_of_the_geometry(heights_known):
    speed, turn_rate, lever = 8.0, 0.3, np.array([1.5, 0.2, 0.0])
    points = np.array([[40.0, 0.0, 15.0], [15.0, 20.0, 4.0]])

    def antenna(time):
        turned = so3.rotation(np.array([0.0, 0.0, turn_rate * time]))
        return (np.eye(3) - turned)[:, 1] * speed / turn_rate + turned @ lever

    belief = belief_with([PathKind.STATIC])
    belief.state[: state.TX_SIZE] = 0.0
    belief.state[state.VELOCITY], belief.state[state.LEVER_ARM] = (speed, 0.0, 0.0), lever
    starts = belief.tracks["at"]
    for slot, point in enumerate(points):
        put(belief, slot, point - antenna(0.0))
    belief.state[starts + 2] *= heights_known
    imu = imu_step(0.01, (0.0, 0.0, turn_rate), (0.0, speed * turn_rate, GRAVITY))
    now = belief.state
    for _ in range(100):
        now = propagate(now, belief.tracks, imu, belief.model)[0]

    offsets = points - antenna(1.0)
    reach = np.linalg.norm(offsets, axis=1)
    grown = reach - np.linalg.norm(points - antenna(0.0), axis=1)
    directions = offsets / reach[:, None] * [1.0, 1.0, heights_known]
    np.testing.assert_allclose(now[starts[:, None] + np.arange(3)], directions, atol=1e-5)
    np.testing.assert_allclose(now[starts + state.INVERSE_RANGE], 1.0 / reach, rtol=1e-5)
    np.testing.assert_allclose(now[starts + state.LENGTH], grown - grown[0], atol=2e-5)


def random_belief(rng):
    root = rng.normal(size=(state.TX_SIZE, state.TX_SIZE))
    root[state.ATTITUDE] *= 1e-6  # which does not add linearly
    return root[:, 0].copy(), root @ root.T


def test_the_update_is_the_kalman_update():
    rng = np.random.default_rng(0)
    (mean, prior), gradients = random_belief(rng), rng.normal(size=(3, state.TX_SIZE))
    variances = np.array([0.1, 0.2, 0.3])
    gain = prior @ gradients.T @ np.linalg.inv(gradients @ prior @ gradients.T + np.diag(variances))
    outcome = kalman.update(mean, prior, kalman.Measurements(gradients, np.ones(3), variances))
    np.testing.assert_allclose(outcome.state, mean + gain @ np.ones(3), atol=1e-9)
    np.testing.assert_allclose(outcome.covariance, prior - gain @ gradients @ prior, atol=1e-9)


def test_a_measurement_of_zero_is_taken_back_from_under_later_ones():
    rng, indices, held = np.random.default_rng(1), np.array([12, 14]), np.array([1e-2, 1e-3])
    (mean, prior), gradients = random_belief(rng), rng.normal(size=(3, state.TX_SIZE))

    def measured(mean, covariance):
        rows = kalman.Measurements(gradients, 1.0 - gradients @ mean, np.ones(3))
        return kalman.update(mean, covariance, rows)[:2]

    zero = kalman.Measurements(np.eye(state.TX_SIZE)[indices], -mean[indices], held)
    both = measured(*kalman.update(mean, prior, zero)[:2])
    undone = kalman.retract(*both, indices, np.diag(1.0 / held))
    for found, expected in zip(undone, measured(mean, prior), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.02)


def test_an_anchors_held_motion_is_carried_on_as_its_states_are():
    belief = belief_with([PathKind.TARGET])
    belief.tracks[1]["free"] = False
    indices = targets.own_motion(belief.tracks, 1, belief.model)
    now, spread = belief.state, np.diag(targets.held_variances())
    for _ in range(50):
        now, jacobian, _ = propagate(now, belief.tracks, imu_step(0.02), belief.model)
        step = jacobian[np.ix_(indices, indices)]
        spread = step @ spread @ step.T
    held = targets.held_information(belief.tracks, 1)
    np.testing.assert_allclose(held @ spread, np.eye(len(indices)), atol=1e-9)


def test_the_loops_that_skip_zeros_give_the_product():
    rng = np.random.default_rng(0)
    jacobian, dense = rng.normal(size=(4, 6)) * (rng.random((4, 6)) < 0.4), rng.normal(size=(6, 5))
    np.testing.assert_allclose(sparse._skipping_zeros(jacobian, dense), jacobian @ dense)


def test_a_target_is_placed_where_its_path_bounces():
    rx, point, velocity = np.array([[40.0, 0.0, 12.0], [10.0, -18.0, -1.0], [2.0, 3.0, 0.0]])
    belief = belief_with([PathKind.TARGET])
    put(belief, 0, rx)
    put(belief, 1, point)
    reach, onward, track = np.linalg.norm(point), np.linalg.norm(point - rx), belief.tracks[1]
    track["delay_offset"], track["delay_variance"] = reach + onward - np.linalg.norm(rx), 0.01
    belief.state[track["at"] + state.LENGTH_RATE] = velocity @ (
        point / reach + (point - rx) / onward
    )
    belief.state[track["at"] + belief.model.motion_at + state.POINT_VELOCITY :][:3] = velocity
    located, spread = locate(belief.state, belief.covariance, belief.tracks, 1, belief.model)
    np.testing.assert_allclose(located, [*point, *velocity], atol=1e-4)
    assert (np.linalg.eigvalsh(spread) > 0.0).all()


@pytest.mark.parametrize(("found", "expected"), [(0.996, 1.0), (0.9, 0.9)])
def test_a_scene_is_taken_for_level_unless_the_evidence_is_against_that(found, expected):
    belief = belief_with([], np.nan, platform="vehicle")
    at = belief.tracks[0]["at"]
    belief.state[at], belief.covariance[at, at] = found, 0.005**2
    mixed, _ = weigh_level_scene(belief.state, belief.covariance, belief.tracks, 10.0)
    assert mixed[at] == pytest.approx(expected, abs=3e-4)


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
