"""What the geometric filter learns over many seconds: its bias walks, and a scene's heights."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import offline

from isac_imu_fusion import api
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric.bias_walks import BiasWalks
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.state import ACCEL_BIAS, GYRO_BIAS, TX_SIZE
from isac_imu_fusion.evaluation.metrics import score, summarise
from isac_imu_fusion.evaluation.scenes import ROWS

STATED = Model.of(Settings())
STEP = 0.02


def walks_after(seconds, share, *, observed=True, axes=slice(None)):
    """The walks over the stated ones, if the true ones are a share of those."""
    rng, walks, model = np.random.default_rng(0), BiasWalks(STATED), STATED
    state, variance = np.zeros((2, TX_SIZE))
    for _ in range(round(seconds / STEP)):
        for block, walk in ((GYRO_BIAS, STATED.gyro_walk), (ACCEL_BIAS, STATED.accel_walk)):
            if observed:
                state[block][axes] += rng.normal(0.0, np.sqrt(share * walk * STEP), 3)[axes]
            else:
                variance[block] += walk * STEP
        model = walks.revised(model, state, np.diag(variance), STEP)
    return np.array([model.gyro_walk / STATED.gyro_walk, model.accel_walk / STATED.accel_walk])


def test_walks_fall_towards_those_of_a_better_imu_but_stay_above_them():
    shares = walks_after(20.0, 1e-3)
    assert (shares > 1e-3).all()
    assert (shares < 0.05).all()


@pytest.mark.parametrize(
    "case",
    [
        {"seconds": 20.0, "share": 1.0},
        {"seconds": 20.0, "share": 1.0, "axes": slice(1)},
        {"seconds": 20.0, "share": 0.0, "observed": False},
        {"seconds": 1.5, "share": 0.0},
    ],
    ids=["as stated", "on one axis", "unobserved", "too early"],
)
def test_walks_stay_as_stated_without_evidence(case):
    assert walks_after(**case).tolist() == [1.0, 1.0]


def summary_of(scenarios):
    """With the default bias walks, whatever the IMU's are."""
    scores = []
    for run in map(api.simulate, scenarios):
        walks = {
            name: getattr(Settings().imu, name) for name in ("gyro_bias_walk", "accel_bias_walk")
        }
        settings = replace(run.settings, imu=replace(run.settings.imu, **walks))
        scores.append(score(offline(settings, run.frames, run.imu)[0], run.truth))
    return summarise(scores)


def test_a_mast_is_not_forgotten_as_the_scatterers_recede():
    changes = {"duration": 24.0, "frame_period": 2.5e-4}
    summary = summary_of(ROWS["mast"].scenario(seed).updated(changes) for seed in (1, 4))
    assert summary.doppler_error < 0.006
    assert summary.coverage > 0.85


def test_a_car_that_leaves_its_scatterers_far_behind_stays_honest(shared_data):
    scenario = ROWS["car_park_whole"].scenario(0, shared_data)
    summary = summary_of([scenario.updated({"duration": 90.0, "frame_period": 2.5e-4})])
    assert summary.doppler_error < 0.03
    assert summary.coverage > 0.85
