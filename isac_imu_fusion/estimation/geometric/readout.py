"""From the state at a block's edge to an estimate at every frame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.estimation.geometric import foreshortening
from isac_imu_fusion.estimation.geometric import snapshot as column
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.readings import ImuStep
from isac_imu_fusion.estimation.geometric.state import Layout

_TARGET, _STATIC = np.uint8(PathKind.TARGET), np.uint8(PathKind.STATIC)


class Targets(NamedTuple):
    """What is reported at one instant, by rising id."""

    ids: list[int]
    slots: Ints
    ambiguous: list[bool]
    objects: list[int]
    classed_static: list[int]  # the unlabelled paths that are taken for scatterers


NO_TARGETS = Targets([], np.zeros(0, np.int64), [], [], [])


class Instant(NamedTuple):
    """The filter at a step's end. Nothing in it changes later."""

    stamp_ns: int
    has_motion: bool
    state: Floats
    covariance: Floats
    layout: Layout
    monitors: Monitors
    totals: Totals
    imu: ImuStep
    kinds: dict[int, PathKind]
    targets: Targets


class View(NamedTuple):
    """A snapshot, and what its rows are of."""

    stamp_ns: int
    rows: Floats
    targets: Targets


class Readout:
    """Gathers views, each with the frames that it serves, and expands them to estimates."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._snapshot = compiled(column.snapshot)
        self._weigh = compiled(foreshortening.weigh_level_scene)
        self._served: list[tuple[View, int]] = []
        self._unread: list[Frames] = []
        self._nothing = Estimates.of([])

    def view(self, at: Instant) -> View:
        """What the frames near an instant are to be served from."""
        if at.has_motion:
            mixed = self._weigh(at.state, at.covariance, at.layout, at.totals[0]["level_odds"])[:2]
            rows = self._snapshot(
                *mixed, at.layout, at.monitors, at.totals, at.imu, self._model, at.targets.slots
            )
        else:
            rows = column.blank(len(at.targets.ids), at.totals[0]["frame_period"])
        return View(at.stamp_ns, rows, at.targets)

    def expect(self, frames: Frames) -> None:
        """Queue frames to be served."""
        self._unread.append(frames)

    def serve(self, view: View, frames: int) -> None:
        """Let a view serve the next so many frames."""
        if frames:
            self._served.append((view, frames))

    def take(self) -> Estimates:
        """The estimates of the frames served since the last call."""
        if not self._served:
            return self._nothing
        views, served = zip(*self._served, strict=True)
        _, snapshots, targets = zip(*views, strict=True)
        frames, count = Frames.concatenate(self._unread), sum(served)
        self._served, self._unread = [], []
        if count < len(frames):
            frames, self._unread = frames[:count], [frames[count:]]

        labels = np.array([label for view in views for label in _labels(view)], np.int64).T
        owner = np.arange(len(served)).repeat(served)
        frame, row = _rows_of_frames([len(rows) for rows in snapshots], owner)
        frame_index = frames.frame_index
        frame, row, target_id, tracked = _with_untracked(
            frames, frame_index, frame, row, labels[0][row]
        )

        value = np.concatenate(snapshots).T.take(row, axis=1)
        _, object_id, ambiguous, view_ns = labels.take(row, axis=1)
        stamp_ns, ambiguous = frames.stamp_ns[frame], ambiguous.astype(bool)
        dt = (stamp_ns - view_ns) * 1e-9
        value[: len(column.CHANGING)] += value[column.RATES :] * dt
        value[column.HEADING] = wrap(value[column.HEADING])
        np.abs(value[column.SPEED], out=value[column.SPEED])
        if tracked is not None:
            value[_OF_TARGET, np.flatnonzero(~tracked)] = np.nan
            value[column.STATUS, ~tracked] = Status.INITIALISING
            ambiguous, object_id = ambiguous & tracked, np.where(tracked, object_id, target_id)
        named = dict(zip(column.COLUMNS, value, strict=False))
        status = named.pop("status").astype(np.uint8)
        return Estimates(
            stamp_ns=stamp_ns,
            target_id=target_id,
            object_id=object_id,
            status=status,
            ambiguous=ambiguous,
            scatterers=_count_static(frames, frame_index, targets, owner)[frame],
            velocity_covariance=value[column.VELOCITY_COVARIANCE : column.RATE_VARIANCE].T.reshape(
                -1, 3, 3
            ),
            rate_variance=value[column.RATE_VARIANCE : column.RATES].T,
            **named,
        )


_OF_TARGET = [
    [i] for i, name in enumerate(column.COLUMNS) if name.startswith(("doppler", "target"))
]


def _labels(view: View) -> list[tuple[int, int, bool, int]]:
    """For each row of a view: its target, object and ambiguity, and the view's stamp."""
    ids, _, ambiguous, objects, _ = view.targets
    rows = zip(ids, objects, ambiguous, strict=True) if ids else [(NO_TARGET, NO_TARGET, False)]
    return [(*row, view.stamp_ns) for row in rows]


def _rows_of_frames(sizes: list[int], owner: Ints) -> tuple[Ints, Ints]:
    """For each estimate, its frame and its row among the snapshots of these sizes."""
    if max(sizes) == 1:
        return np.arange(len(owner)), owner
    per_frame = np.array(sizes)[owner]
    frame = np.arange(len(owner)).repeat(per_frame)
    first_row = (np.cumsum(sizes) - sizes)[owner] - (np.cumsum(per_frame) - per_frame)
    return frame, first_row[frame] + np.arange(len(frame))


def _with_untracked(
    frames: Frames, frame_index: Ints, frame: Ints, row: Ints, target_id: Ints
) -> tuple[Ints, Ints, Ints, Bools | None]:
    """Add estimates for targets that are in a frame but not yet in its snapshot.

    If there are any, the last result says which estimates are not such.
    """
    labelled = frames.kind == _TARGET
    seen_frame, seen_id = frame_index[labelled], frames.path_id[labelled]
    if seen_frame.tobytes() == frame.tobytes() and seen_id.tobytes() == target_id.tobytes():
        return frame, row, target_id, None
    missing = np.zeros(len(seen_id), bool)
    for path_id in set(seen_id.tolist()):
        reported = np.zeros(len(frames), bool)
        reported[frame[target_id == path_id]] = True
        missing |= (seen_id == path_id) & ~reported[seen_frame]
    if not missing.any():
        return frame, row, target_id, None
    new_frame = seen_frame[missing]
    kept = (target_id != NO_TARGET) | ~np.isin(frame, new_frame)
    row = np.concatenate((row[kept], row[frame.searchsorted(new_frame)]))
    frame = np.concatenate((frame[kept], new_frame))
    target_id = np.concatenate((target_id[kept], seen_id[missing]))
    tracked = np.arange(len(frame)) < kept.sum()
    order = np.lexsort((target_id, frame))
    return frame[order], row[order], target_id[order], tracked[order]


def _count_static(frames: Frames, frame: Ints, targets: tuple[Targets, ...], owner: Ints) -> Ints:
    """Each frame's paths that are labelled static, or were classed so by its snapshot."""
    static = frames.kind == _STATIC
    for path_id in {path_id for some in targets for path_id in some.classed_static}:
        classed = np.array([path_id in some.classed_static for some in targets])
        static |= (frames.path_id == path_id) & classed[owner[frame]]
    return np.bincount(frame[static], minlength=len(frames))
