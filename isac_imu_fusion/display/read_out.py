"""The lines of text above the scene, in ASCII, which is all that RViz's font is sure to have."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from isac_imu_fusion.core.estimates import Status

_BAND = 1.96
_MOST_TARGETS = 4


def margin(variance: float) -> float:
    """Half the width of the 95% band."""
    return _BAND * math.sqrt(variance) if variance >= 0.0 else math.nan


def is_usable(estimate: Any | None) -> bool:
    """Whether a MotionEstimate or DopplerEstimate is more than a prior."""
    return estimate is not None and estimate.status in (Status.ANCHORED, Status.COASTING)


def read_out(motion: Any | None, dopplers: Sequence[Any], true_dopplers: Sequence[float]) -> str:
    """The transmitter's speed and status, and the targets' Doppler."""
    if motion is None:
        return "waiting for estimates"
    if not is_usable(motion):
        return "initialising"
    speed = f"{motion.speed:.2f} +/- {margin(motion.speed_variance):.2f} m/s"
    lines = [f"TX {speed}, {Status(motion.status).name.lower()}"]
    # A front end numbers its paths in its own way, so each truth goes with the nearest estimate.
    usable = [doppler for doppler in dopplers if is_usable(doppler)]
    truths = {
        min(usable, key=lambda doppler: abs(doppler.doppler - true)).target_id: true
        for true in true_dopplers
        if usable and math.isfinite(true)
    }
    for doppler in dopplers[:_MOST_TARGETS]:
        line = f"target {doppler.target_id}: "
        if is_usable(doppler):
            line += f"{doppler.doppler:+.1f} +/- {margin(doppler.variance):.1f} Hz"
            line += " (may be an alias)" if doppler.ambiguous else ""
        else:
            line += "initialising"
        if doppler.target_id in truths:
            line += f", true {truths[doppler.target_id]:+.1f}"
        lines.append(line)
    if len(dopplers) > _MOST_TARGETS:
        lines.append(f"and {len(dopplers) - _MOST_TARGETS} more targets")
    return "\n".join(lines)
