"""Checks the phases' sign and the carrier against the delays, which depend on neither."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.estimation.intake.agreement.windows import PathWindows, integral

_FEWEST_WINDOWS = 8
_LONGEST_GAP = 7  # windows; across more, as while the LoS is blocked, the phase's rate is a guess
_FAR_BY_DELAY, _FAR_BY_PHASE = 1.0, 0.1  # m; a wrong carrier may shrink the second
_LEAST_CORRELATION = 0.98
_MOST_SPREAD = 0.25  # of the paths' factors
_RIGHT = 0.7, 1.4  # a cluster's delay may drift so much apart from its phase


def delay_factor(paths: PathWindows) -> float:
    """The static paths' shortening by their delays over that by their phases.

    It is 1 if they agree, and 0 unless every path that has moved far enough gives the same.
    """
    factors = []
    for path in range(1, paths.delay.shape[1]):
        rows = np.flatnonzero(np.isfinite(paths.closing[:, path] + paths.delay[:, path]))
        if len(rows) < _FEWEST_WINDOWS or not paths.static[rows, path].all():
            continue
        closing = np.interp(np.arange(len(paths.delay)), rows, paths.closing[rows, path])
        lengths = integral(closing)[rows], -SPEED_OF_LIGHT * paths.delay[rows, path]
        by_phase, by_delay = np.cumsum(np.diff(lengths) * (np.diff(rows) <= _LONGEST_GAP), axis=1)
        if np.ptp(by_delay) > _FAR_BY_DELAY and np.ptp(by_phase) > _FAR_BY_PHASE:
            if abs(np.corrcoef(by_phase, by_delay)[0, 1]) < _LEAST_CORRELATION:
                continue
            factors.append(float(np.polyfit(by_phase, by_delay, 1)[0]))
    if len(factors) < 2 or np.ptp(factors) > _MOST_SPREAD * abs(np.median(factors)):
        return 0.0
    factor = float(np.median(factors))
    return 1.0 if _RIGHT[0] < factor < _RIGHT[1] else factor
