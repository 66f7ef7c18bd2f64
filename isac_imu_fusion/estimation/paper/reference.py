"""The `reference` estimator: the paper's EKF."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.interface import Fix
from isac_imu_fusion.estimation.paper import ekf
from isac_imu_fusion.estimation.paper.base import PaperEstimator
from isac_imu_fusion.estimation.paper.slots import MAX_TARGETS, Results, Rows


class ReferenceFilter(PaperEstimator):
    """Doppler, speed and heading as random walks, measured by phase steps and the IMU."""

    def __init__(self, settings: Settings, fix: Fix) -> None:
        super().__init__(settings, fix)
        tuning = settings.reference
        self._model = ekf.Model(
            wavelength=settings.radio.wavelength,
            doppler_prior=self._max_doppler**2,
            doppler_walk=tuning.doppler_walk**2,
            speed_walk=tuning.speed_walk**2,
            heading_walk=tuning.heading_walk**2,
            timeout_ns=self._timeout_ns,
        )
        x, variances, correction, gain = np.zeros((4, ekf.SIZE))
        x[[ekf.V, ekf.ETA]] = fix.speed, fix.heading
        variances[[ekf.V, ekf.ETA]] = fix.speed_std**2, fix.heading_std**2
        parts = x, np.diag(variances).ravel(), np.zeros(2), correction, gain
        self._state = ekf.State(*map(self._vector, parts))
        self._targets = self._slots(MAX_TARGETS)
        self._kernel = compiled(ekf.run)

    def _run(self, rows: Rows, out: Results) -> int:
        return self._kernel(self._model, self._state, self._targets, rows, out)
