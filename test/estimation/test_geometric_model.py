"""The geometric filter's equations, against finite differences and plain geometry."""

import numpy as np
import pytest

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.geometry import (
    frequency_rate,
    phase_frequency,
    track_start,
)
from isac_imu_fusion.estimation.geometric.inertial import Integrator
from isac_imu_fusion.estimation.geometric.prediction import propagate
from isac_imu_fusion.estimation.geometric.step import update
from isac_imu_fusion.estimation.geometric.summary import coarse_slope, error_of_mean, fit_line
from isac_imu_fusion.estimation.geometric.sway import SwayMeter
from isac_imu_fusion.estimation.interface import Fix

MS = 1_000_000
TARGET, SCATTERER = track_start(0), track_start(1)


def random_belief(seed):
    rng = np.random.default_rng(seed)
    settings = Settings().updated({"radio.aod_correlation_time": 0.02})
    belief = Belief(settings, Fix(rng.uniform(2, 20), 0.1, rng.uniform(-3, 3), 0.1))
    for path_id in (1, 2):
        belief.open_track(path_id, rng.uniform(-2, 2), 100.0)
    belief.table[1, at.MODE] = at.ANCHORED
    belief.state += rng.uniform(0.01, 0.05, len(belief.state))
    belief.state[[TARGET + at.DOPPLER, TARGET + at.DOPPLER_RATE]] = 700.0, 300.0
    belief.state[[SCATTERER + at.SWEEP, SCATTERER + at.DOPPLER_RATE]] = 0.0
    return belief


def imu_step(dt, turn_rate=0.4, accel=1.5):
    step = np.zeros(at.STEP_SIZE)
    step[[at.STEP_TIME, at.STEP_TURN, at.STEP_SPEED]] = dt, turn_rate * dt, accel * dt
    return step


def differences(function, state, delta=1e-6):
    columns = [function(state + d) - function(state - d) for d in delta * np.eye(len(state))]
    return np.array(columns).T / (2.0 * delta)


@pytest.mark.parametrize("seed", range(5))
def test_the_process_jacobian_agrees_with_finite_differences(seed):
    belief, step = random_belief(seed), imu_step(0.01)

    def moved(state):
        state = state.copy()
        propagate(state, belief.table, belief.model, step)
        return state

    jacobian, _ = propagate(belief.state.copy(), belief.table, belief.model, step)
    expected = differences(moved, belief.state)
    # The sweep's growth with nearness is differentiated by the sweep alone.
    sweep = TARGET + at.SWEEP
    np.testing.assert_allclose(jacobian[sweep], expected[sweep], atol=0.012)
    jacobian[sweep] = expected[sweep]
    np.testing.assert_allclose(jacobian, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_measurement_gradients_agree_with_finite_differences(seed):
    belief, step = random_belief(seed), imu_step(0.01)
    for measure in (
        lambda x, gradient: phase_frequency(x, TARGET, belief.model[at.WAVELENGTH], 1.0, gradient),
        lambda x, gradient: frequency_rate(x, TARGET, belief.model, step, gradient),
    ):
        gradient = np.zeros(len(belief.state))
        measure(belief.state, gradient)
        expected = differences(lambda x, measure=measure: measure(x, 0.0 * x), belief.state)
        np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-4)


def test_a_drive_past_a_scatterer_gives_the_angles_and_phase_of_the_geometry():
    settings, speed, turn_rate, dt = Settings(), 8.0, 0.3, 1e-4
    rx, point = 40.0 + 0j, 15.0 + 20j

    def exact(time):
        yaw = -0.7 + turn_rate * time
        tx = speed / (1j * turn_rate) * (np.exp(1j * yaw) - np.exp(-0.7j))
        detour = abs(point - tx) + abs(rx - point) - abs(rx - tx)
        return {
            at.YAW: yaw - np.angle(rx - tx),
            at.RX_NEARNESS: 1.0 / abs(rx - tx),
            TARGET + at.AOD: np.angle((point - tx) / (rx - tx)),
            TARGET + at.NEARNESS: 1.0 / abs(point - tx),
            TARGET + at.PHASE: wrap(-2.0 * np.pi * detour / settings.radio.wavelength),
        }

    belief = Belief(settings, Fix(speed, 0.1, 0.0, 0.1))
    belief.open_track(1, 0.0, 1.0)
    belief.table[0, at.MODE] = at.ANCHORED
    indices = list(exact(0.0))
    belief.state[indices] = list(exact(0.0).values())
    for _ in range(2000):
        propagate(belief.state, belief.table, belief.model, imu_step(dt, turn_rate, 0.0))
    error = wrap(belief.state[indices] - list(exact(0.2).values()))
    assert abs(error[:-1]).max() < 1e-5
    assert abs(error[-1]) < 0.01  # of some 400 rad


def test_the_update_is_the_kalman_update():
    rng = np.random.default_rng(0)
    root, rows = rng.normal(size=(6, 6)), rng.normal(size=(3, 8))
    prior, rows[:, -1] = root @ root.T, [0.1, 0.2, 0.3]
    weighted = rows[:, :-2].T / rows[:, -1]
    posterior = np.linalg.inv(np.linalg.inv(prior) + weighted @ rows[:, :-2])
    correction = update(prior, rows)
    np.testing.assert_allclose(prior, posterior, atol=1e-10)
    np.testing.assert_allclose(correction, posterior @ weighted @ rows[:, -2], atol=1e-10)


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
    factor, rest = error_of_mean(0.02, time.mean(), 0.01, len(time))
    assert factor == pytest.approx(np.exp(time / 0.02).mean(), rel=0.01)
    whole = np.exp(-abs(time[:, None] - time) / 0.02).mean()
    assert rest + factor**2 == pytest.approx(whole, rel=0.01)


def test_the_imu_is_interpolated_between_samples_and_doubted_where_it_has_none():
    axis = Integrator(noise_density=0.01, blind_std=1.0)
    stamps = np.r_[0:101:10, 300:401:10] * MS
    axis.add(stamps, stamps * 1e-9, np.zeros(len(stamps)))
    starts, ends = np.array([[15, 85], [100, 300], [-50, 0]]).T * MS
    integral, variance, value, _ = axis.between(starts, ends)
    np.testing.assert_allclose(integral, [(0.085**2 - 0.015**2) / 2, 0.1 * 0.2, 0.0], atol=1e-12)
    np.testing.assert_allclose(value, [0.085, 0.3, 0.0], atol=1e-12)
    np.testing.assert_allclose(variance, [0.07e-4, 0.2e-4 + 0.2**4 / 4, 0.05])


def test_a_swinging_device_has_sway_but_a_biased_and_shaken_one_has_none():
    stamps, rng = np.arange(400) * 5 * MS, np.random.default_rng(2)
    shaken = 0.3 + rng.normal(0.0, 0.05, (len(stamps), 3))
    swinging = shaken + 0.3 * np.sin(2.0 * np.pi * 2e-9 * stamps)[:, None]
    assert not SwayMeter(Settings().imu).measure(stamps, shaken)[100:].any()
    assert SwayMeter(Settings().imu).measure(stamps, swinging)[100:].min() > 0.02
