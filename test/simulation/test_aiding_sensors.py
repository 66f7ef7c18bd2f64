"""GNSS and wheel readings throughout a simulated run."""

import numpy as np
import pytest

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

EXACT = {
    "gnss_std": 0,
    "gnss_drift": 0,
    "wheels_std": 0,
    "wheels_drift": 0,
    "wheels_scale_error": 0,
}


def simulator(**options):
    base = {
        "duration": 20,
        "frame_period": 0.02,
        "imu_rate": 50,
        "gnss_rate": 50,
        "wheels_rate": 50,
    }
    return Simulator(Scenario(**{**base, "tx_pace": "reversing", **options}))


def errors(**options):
    """[reading, 3]: east, north and forward."""
    run = simulator(**{**EXACT, **options}).step(21.0).between(0, 2**62)
    true = np.column_stack((run.truth.antenna_velocity[:, :2], run.truth.forward_velocity))
    return np.column_stack((run.gnss.velocity, run.wheels.velocity[:, 0])) - true, run.truth


def test_the_readings_are_the_true_velocities_with_the_stated_errors():
    assert abs(errors()[0]).max() < 1e-9
    assert errors(gnss_std=0.1, wheels_std=0.2)[0].std(0) == pytest.approx([0.1, 0.1, 0.2], rel=0.1)
    error, truth = errors(wheels_scale_error=0.02)
    assert error[:, 2] == pytest.approx(0.02 * truth.forward_velocity)
    slow = errors(gnss_drift=0.1, wheels_drift=0.1, aiding_drift_time=0.5)[0]
    assert slow.std(0) == pytest.approx([0.1] * 3, rel=0.3) and np.diff(slow, axis=0).std() < 0.04
    assert (errors(aiding_outliers=0.1)[0] ** 2 > 1e-12).mean() == pytest.approx(0.1, abs=0.03)
    error, truth = errors(aiding_delay=0.1)
    assert (error[:, 2] + truth.forward_velocity)[5:] == pytest.approx(truth.forward_velocity[:-5])


def test_latency_and_outages_whatever_the_steps():
    options = {
        "duration": 3,
        "aiding_latency": 0.3,
        "aiding_outage": (1, 2),
        "aiding_outliers": 0.1,
    }
    source, parts = simulator(**options), []
    for chunk in source.chunks(0.013):
        parts.append(chunk)
        assert (abs(source.now_ns - chunk.wheels.stamp_ns - 306.5e6) <= 6.5e6).all()
    stepped, whole = Chunk.concatenate(parts), simulator(**options).step(4.0)
    np.testing.assert_array_equal(stepped.gnss.velocity, whole.gnss.velocity)
    assert (stepped.wheels.stamp_ns // 20_000_000).tolist() == [*range(50), *range(100, 135)]


def test_the_rest_of_a_run_stays_as_it_was():
    aided, plain = (simulator(duration=1, gnss_rate=rate, wheels_rate=rate) for rate in (5, 0))
    assert aided.fusion_settings().aiding.gnss and aided.fusion_settings().aiding.wheels
    assert not (plain.fusion_settings().aiding.gnss or plain.fusion_settings().aiding.wheels)
    aided, plain = aided.step(2.0), plain.step(2.0)
    np.testing.assert_array_equal(aided.frames.phase, plain.frames.phase)
    np.testing.assert_array_equal(aided.gnss.velocity[:10], plain.gnss.velocity)
    assert (len(aided.gnss), len(aided.wheels), len(plain.wheels)) == (15, 5, 0)


def test_a_drone_has_no_wheels():
    with pytest.raises(SettingsError, match="wheels_rate needs"):
        Scenario(wheels_rate=10, tx_motion="drone")
