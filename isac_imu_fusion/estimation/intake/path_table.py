"""The most often seen paths of some frames as tables, with a column for each path."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.records import Frames, PathKind

MOST_PATHS = 10


def path_rows(frames: Frames) -> Ints:
    """[frame, path]: each path's row, or -1. The first is the LoS, or else the most often seen."""
    los = frames.kind == PathKind.LOS.value
    others = np.flatnonzero(~los)
    ids, which, sightings = np.unique(
        frames.path_id[others], return_inverse=True, return_counts=True
    )
    column = np.argsort(np.argsort(-sightings, kind="stable"))[which] + int(los.any())
    rows = np.full((len(frames), min(len(ids) + int(los.any()), MOST_PATHS) or 1), -1)
    frame, kept = frames.frame_index, column < MOST_PATHS
    rows[frame[others[kept]], column[kept]] = others[kept]
    rows[frame[los], 0] = np.flatnonzero(los)
    return rows


def table_of(values: Floats, rows: Ints) -> Floats:
    """A per-path column as [frame, path]; NaN where a path is not seen."""
    return np.asarray(np.append(values, np.nan)[rows])


def relative_phases(frames: Frames) -> Floats:
    """[frame, path]: phases less the first path's, which removes the clock's."""
    usable = np.where(np.abs(frames.phase) < 1e9, frames.phase, np.nan)
    phases = table_of(usable, path_rows(frames))
    return phases[:, 1:] - phases[:, :1]
