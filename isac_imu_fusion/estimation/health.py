"""What the stream says about its input."""

from __future__ import annotations

from dataclasses import dataclass, field

# Counts of what arrived or was made. Every other count is of a fault.
TOTALS = (
    "frames",
    "paths",
    "imu_samples",
    "magnetic_samples",
    "gnss_samples",
    "frames_processed",
    "paths_without_aod",
    "wheels_samples",
)
# Counts that only serve to word warnings.
INTERNAL = (
    "estimates",
    "estimates_inconsistent",
    "paths_with_aod",
    "gnss_compared",
    "wheels_compared",
)


@dataclass(frozen=True)
class Health:
    """A snapshot. Counts run from the stream's creation, through every reset."""

    counts: dict[str, int] = field(default_factory=dict)  # faults by name; none is zero
    warnings: dict[str, str] = field(default_factory=dict)  # each names a cause and its remedy
    waiting_for: str = ""  # what keeps estimates from coming; empty if nothing does
    resets: int = 0
    totals: dict[str, int] = field(default_factory=dict)  # by the names in TOTALS
    buffered_frames: int = 0
    started: bool = False  # an estimator has run
