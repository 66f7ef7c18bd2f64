"""What `fuse` says at its end: the rows, the faults, why there is no Doppler, the calibration."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import Calibration
from isac_imu_fusion.estimation.estimators import stands_still
from isac_imu_fusion.estimation.health import Health
from isac_imu_fusion.estimation.intake.checks import listed
from isac_imu_fusion.estimation.stream import FusionStream

_NEAR_LIMIT = 0.9  # of half the frame rate; a Doppler that comes this near may have wrapped
_MOST_NEAR_LIMIT = 0.05  # of the Dopplers


@dataclass
class RowCounts:
    """How many rows of each kind have been written."""

    rows: int = 0
    dopplers: int = 0
    ambiguous: int = 0
    near_limit: int = 0  # of the ambiguous ones
    statuses: Counter[Status] = field(default_factory=Counter)

    def add(self, estimates: Estimates) -> None:
        """Count more rows."""
        statuses = np.bincount(estimates.status, minlength=len(Status)).tolist()
        self.statuses.update({status: statuses[status] for status in Status})
        self.rows += len(estimates)
        known = np.isfinite(estimates.doppler)
        near = np.abs(estimates.doppler) > _NEAR_LIMIT * estimates.unambiguous_doppler
        self.dopplers += int(known.sum())
        self.ambiguous += int((estimates.ambiguous & known).sum())
        self.near_limit += int((estimates.ambiguous & near).sum())


def summary_lines(
    output: Path, stream: FusionStream, skipped: Counter[str], rows: RowCounts
) -> Iterator[str]:
    """`skipped` is what the readers left out. A sound run has no line that starts `warning`."""
    health = stream.health()
    shares = ", ".join(
        f"{count / rows.rows:.1%} {status.name.lower()}"
        for status, count in (+rows.statuses).items()
    )
    yield (
        f"{output}: {rows.rows} estimates from {health.totals['frames']} frames and "
        f"{health.totals['imu_samples']} IMU samples ({shares})"
    )
    others = Counter(resets=health.resets)
    if not stands_still(stream.settings):
        others["paths_without_aod"] = health.totals["paths_without_aod"]
    if faults := skipped + Counter(health.counts) + others:
        yield "counted: " + ", ".join(f"{name} {count}" for name, count in sorted(faults.items()))
    if not health.warnings and (scene := stream.scene()) is not None:
        yield from _calibration_lines(scene.calibration)
        if stream.settings.radio.aod_reference == "base":  # which would ignore the boresight
            yield "  radio.aod_reference: array"
    yield from (f"warning: {text}" for text in health.warnings.values())
    if health.resets and "restarts" not in health.warnings:
        yield "warning: estimation began afresh wherever the stamps jumped"
    if rows.dopplers:
        if (
            health.waiting_for
            and (unusable := rows.statuses[Status.INITIALISING] / rows.rows) > 0.1
        ):
            yield (
                f"warning: {unusable:.0%} of the estimates are not usable, and the run ended "
                f"while waiting for {health.waiting_for}"
            )
        yield from _alias_lines(rows)
    else:
        yield _why_no_doppler(stream, health, rows)


def _calibration_lines(found: Calibration) -> Iterator[str]:
    """Each value comes with its `_std` setting, without which it would pass for exact."""
    turns, places = listed(found.boresight_std), listed(found.antenna_std, ".3f")
    yield "calibration, as settings to write down:"
    yield f"  radio.antenna_rpy: {listed(found.boresight_rpy)}  # +- {turns} rad"
    yield f"  radio.antenna_rpy_std: {found.boresight_std[2]:.4f}"
    yield f"  radio.antenna_xyz: {listed(found.antenna_xyz, '.3f')}  # +- {places} m"
    yield f"  radio.antenna_xyz_std: {found.antenna_std.max():.3f}"
    yield f"  imu.time_offset: {found.time_offset:.4f}  # +- {found.time_offset_std:.4f} s"
    yield f"  imu.time_offset_std: {found.time_offset_std:.4f}"
    for name, values, std in found.learnt_harmonics():
        yield f"  {name}: {listed(values)}  # +- {std.max():.4f} rad"


def _alias_lines(rows: RowCounts) -> Iterator[str]:
    if rows.near_limit > _MOST_NEAR_LIMIT * rows.dopplers:
        yield (
            f"warning: {rows.ambiguous} estimates are marked ambiguous, and many lie near half "
            "the frame rate, where Doppler aliases: raise the frame rate, or supply delays"
        )
    elif rows.ambiguous > 0.5 * rows.dopplers:
        yield (
            "Dopplers are taken to lie within half the frame rate; a target as fast as "
            "target.max_speed would alias"
        )


def _why_no_doppler(stream: FusionStream, health: Health, rows: RowCounts) -> str:
    if stands_still(stream.settings):  # a scene in which nothing moves is a sound one
        return f"there is no Doppler, for lack of {health.waiting_for or 'a lasting target'}"
    kinds = stream.path_kinds()
    undecided = ", ".join(str(i) for i in sorted(kinds) if kinds[i] == PathKind.UNKNOWN)
    if "no_aod" in health.warnings:
        why = "no path has an AoD"
    elif rows.statuses[Status.INITIALISING] == rows.rows:
        why = f"no estimate is usable; waiting for: {health.waiting_for or 'more data'}"
    elif health.counts.keys() & {"dopplers_out_of_bounds", "doppler_out_of_range"}:
        why = "every one lay beyond what target.max_speed allows"
    elif PathKind.TARGET in kinds.values():
        why = "no target was seen long enough, with an AoD, to be followed"
    else:
        why = "no path is a target or was taken for one"
    if undecided and "no_aod" not in health.warnings:
        why += f"; it stayed undecided whether these paths move (see --classes): {undecided}"
    return f"warning: there is no Doppler, since {why}"
