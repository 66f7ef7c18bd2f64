"""Summaries as Markdown."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from isac_imu_fusion.evaluation.metrics import Summary
from isac_imu_fusion.evaluation.outings import OutingSummary

DETAIL_COLUMNS = (
    "Median error, %",
    "Coverage",
    "With estimate",
    "RMS, Hz",
    "Worst 10 s, %",
    "Speed error, m/s",
    "Heading error, deg",
)
MAP_COLUMNS = (
    "Target position, m",
    "Range coverage",
    "Target velocity, m/s",
    "RX range, m",
    "Boresight, deg",
    "Lever arm, m",
    "Time offset, ms (worst)",
)
OUTING_COLUMNS = (
    "Count",
    "Median error, %",
    "Worst, %",
    "Coverage",
    "Found",
    "Beyond 4 sigma",
    "False targets a frame",
    "Astray",
    "Warned",
    "Astray, not warned",
)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table."""
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n".join(lines) + "\n"


def figure(value: float) -> str:
    """Two or three significant digits; `none` for a median that missing estimates make infinite."""
    if not math.isfinite(value):
        return "none" if math.isinf(value) else ""
    if value < 0.1:
        return f"{value:.3f}"
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def median_cell(summary: Summary) -> str:
    """The median Doppler error in percent, with its 95% interval."""
    median = figure(100.0 * summary.doppler_error)
    if not math.isfinite(summary.doppler_error_low):
        return median
    low, high = (
        figure(100.0 * summary.doppler_error_low),
        figure(100.0 * summary.doppler_error_high),
    )
    return f"{median} ({low}-{high})"


def map_cells(summary: Summary) -> list[str]:
    """The cells under MAP_COLUMNS."""
    typical, worst = (
        figure(1e3 * error)
        for error in (summary.time_offset_error, summary.worst_time_offset_error)
    )
    return [
        figure(summary.target_position_error),
        f"{summary.range_coverage:.3f}",
        figure(summary.target_velocity_error),
        figure(summary.rx_range_error),
        figure(math.degrees(summary.boresight_error)),
        figure(summary.lever_arm_error),
        f"{typical} ({worst})" if typical else "",
    ]


def outing_cells(summary: OutingSummary) -> list[str]:
    """The cells under OUTING_COLUMNS."""
    shares = summary.coverage, summary.found, summary.wrong, summary.false_targets
    return [
        str(summary.outings),
        *(figure(100.0 * error) for error in (summary.error, summary.worst_error)),
        *(f"{share:.3f}" for share in shares),
        *map(str, (summary.astray, summary.warned, summary.astray_unwarned)),
    ]


def detail_cells(summary: Summary) -> list[str]:
    """The cells under DETAIL_COLUMNS."""
    return [
        median_cell(summary),
        f"{summary.coverage:.3f}",
        f"{summary.availability:.3f}",
        figure(summary.doppler_rms),
        figure(100.0 * summary.worst_stretch),
        figure(summary.speed_error),
        figure(math.degrees(summary.heading_error)),
    ]
