from dataclasses import replace

import numpy as np
import pytest

from isac_imu_fusion.api import FusionError, simulate
from isac_imu_fusion.evaluation.bound import doppler_bound
from isac_imu_fusion.evaluation.bound_model import TrueModel
from isac_imu_fusion.evaluation.scenes import ROWS


@pytest.fixture(scope="module")
def run():
    return simulate(ROWS["mast_elevations"].scenario(1), duration=1.0)


def settled(run, frames=None, **changes):
    frames = run.frames if frames is None else frames
    return doppler_bound(run.settings.updated(changes), frames, run.truth)[800:]


def test_whatever_is_measured_worse_raises_the_bound(run):
    bound = settled(run)
    assert (settled(run, **{"radio.aod_std": 0.3}) > bound).all()
    assert (settled(run, platform="free") > bound).all()
    without_elevations = replace(run.frames, elevation=None)
    assert (settled(run, without_elevations) > bound).all()


def test_the_doppler_s_jacobian_is_that_of_the_simulator_s_doppler(run):
    truth = run.truth[::400]
    model = TrueModel(run.settings, truth, np.full(len(truth), 0.05))
    state = np.zeros((len(truth), model.doppler().shape[1]))
    state[:, -6:-3] = truth.target_velocity_xyz[:, 0]
    np.testing.assert_allclose((model.doppler() * state).sum(axis=1), truth.doppler[:, 0], 1e-6)


def test_a_truth_at_another_rate_is_refused(run):
    with pytest.raises(FusionError, match="truth at every frame"):
        doppler_bound(run.settings, run.frames, run.truth[::2])
