"""What the geometric filter learns over many seconds: its bias walks, and a scene's heights."""

import numpy as np
import pytest
from stream_support import offline

from isac_imu_fusion import api
from isac_imu_fusion.evaluation.metrics import score, summarise
from isac_imu_fusion.evaluation.scenes import ROWS, benchmark_scenario

UNSTATED = {"imu.gyro_bias_walk": np.nan, "imu.accel_bias_walk": np.nan}


def summary_of(scenarios):
    """With the default bias walks, whatever the IMU's are."""
    scores = []
    for run in map(api.simulate, scenarios):
        settings = run.settings.updated(UNSTATED)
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


@pytest.mark.parametrize("scatterers", [0, 2])
def test_the_papers_bias_walks_are_learnt_where_they_are_not_stated(scatterers):
    changes = {"duration": 4.0, "frame_period": 2.5e-4, "scatterers": scatterers}
    summary = summary_of(benchmark_scenario(seed, **changes) for seed in range(6))
    assert summary.coverage > 0.88
