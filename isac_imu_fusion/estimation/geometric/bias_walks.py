"""The stated bias walks are an upper limit. How little the estimated biases wander gives another.

The defaults are the paper's, and hundreds of times those of a phone. With them, the IMU would carry
the motion across a fraction of a second only, and hide the calibration.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.state import ACCEL_BIAS, GYRO_BIAS

_BIASES = slice(GYRO_BIAS.start, ACCEL_BIAS.stop)


class BiasWalks:
    """Over a time T, a walk of density w has a variance of w T / 6 about its own mean.

    An estimate that no scatterer corrects does not wander, but its variance grows by w T. So with
    that variance added, only a bias that has been observed can lower the limit.
    """

    def __init__(self, model: Model) -> None:
        self._stated = model.gyro_walk, model.accel_walk
        self._samples: deque[Floats] = deque(maxlen=round(tuning.WALK_MEMORY / tuning.WALK_STEP))
        self._elapsed = 0.0

    def revised(self, model: Model, state: Floats, covariance: Floats, dt: float) -> Model:
        """After an update: the model with the walks that the run so far allows."""
        self._elapsed += dt
        if self._elapsed < tuning.WALK_STEP:
            return model
        self._elapsed -= tuning.WALK_STEP
        self._samples.append(np.array((state[_BIASES], covariance.diagonal()[_BIASES])))
        span = len(self._samples) * tuning.WALK_STEP
        if span < tuning.LEAST_WALK_TIME:
            return model
        biases, variances = np.array(self._samples).swapaxes(0, 1)
        spread = 6.0 * tuning.WALK_MARGIN * biases.var(axis=0) + 2.0 * variances.mean(axis=0)
        gyro, accel = map(min, self._stated, (spread.reshape(2, 3).max(axis=1) / span).tolist())
        return model._replace(gyro_walk=gyro, accel_walk=accel)
