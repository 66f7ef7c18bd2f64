"""The paper's baselines: the radio alone, and the IMU alone."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.interface import Fix
from isac_imu_fusion.estimation.paper import windows
from isac_imu_fusion.estimation.paper.base import PaperEstimator
from isac_imu_fusion.estimation.paper.slots import MAX_SCATTERERS, MAX_TARGETS, Results, Rows


class _Baseline(PaperEstimator):
    def __init__(self, settings: Settings, fix: Fix | None) -> None:
        super().__init__(settings, fix)
        radio, tuning = settings.radio, settings.reference
        memory = 0.5 * tuning.window  # as much noise and lag as a plain window of that length
        self._model = windows.Model(
            wavelength=radio.wavelength,
            memory=memory,
            aod_variance=radio.aod_std**2 * (2.0 if radio.aod_reference == "body" else 1.0),
            aod_lasting_share=radio.aod_correlation_time / (radio.aod_correlation_time + memory),
            doppler_walk=tuning.doppler_walk**2,
            scatterer_timeout_ns=to_ns(tuning.window),
            target_timeout_ns=self._timeout_ns,
            use_imu=fix is not None,
        )
        self._windows = self._window(MAX_TARGETS), self._window(MAX_SCATTERERS)
        self._kernel = compiled(windows.run)

    def _window(self, size: int) -> windows.Window:
        return windows.Window(self._slots(size), self._vector(np.zeros(size * windows.SUMS)))

    def _run(self, rows: Rows, out: Results) -> int:
        return self._kernel(self._model, *self._windows, rows, out)


class ImuOnly(_Baseline):
    """The target's phase rate, less the TX's motion as the IMU integrates it from the fix."""

    uses_scatterers = False

    def __init__(self, settings: Settings, fix: Fix) -> None:
        super().__init__(settings, fix)


class IsacOnly(_Baseline):
    """Least squares over a window. It needs two scatterers, and neither the IMU nor a fix."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, None)
        self._solved = False

    def process(self, frames: Frames) -> Estimates:
        """The estimates of the next frames."""
        estimates = super().process(frames)
        if len(estimates):
            self._solved = not np.isnan(estimates.speed[-1])
        return estimates

    def waiting_for(self) -> str:
        """Scatterers, while the window holds too few."""
        return "" if self._solved else "two static scatterers, which isac_only needs"
