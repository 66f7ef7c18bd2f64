"""From the state at a block's edge to an estimate at every frame."""

from __future__ import annotations

import functools
import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.assembly import assembled
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.output import snapshot as column
from isac_imu_fusion.estimation.geometric.output.level_scene import weigh_level_scene
from isac_imu_fusion.estimation.geometric.tracking.records import Records

_TARGET, _STATIC = np.uint8(PathKind.TARGET), np.uint8(PathKind.STATIC)
_OF_TARGET = [name for name in column.COLUMNS if name.startswith(("doppler", "target"))]
_VELOCITY_COVARIANCE = slice(column.VELOCITY_COVARIANCE, column.RATE_VARIANCE)
_RATE_VARIANCE = slice(column.RATE_VARIANCE, column.RATES)


class Targets(NamedTuple):
    """What is reported at one instant, by rising id."""

    ids: tuple[int, ...] = ()
    slots: tuple[int, ...] = ()
    ambiguous: tuple[bool, ...] = ()
    objects: tuple[int, ...] = ()
    classed_static: tuple[int, ...] = ()  # the unlabelled paths that are taken for scatterers


NO_TARGETS = Targets()


class Instant(NamedTuple):
    """The filter at a step's end. Nothing in it changes later."""

    stamp_ns: int
    has_motion: bool
    state: Floats
    covariance: Floats
    tracks: Records
    totals: Records
    imu: ImuStep
    model: Model
    targets: Targets

    def mixed(self) -> tuple[Floats, Floats]:
        """The state and the covariance to report."""
        odds = float(self.totals["level_odds"].item())
        return compiled(weigh_level_scene)(self.state, self.covariance, self.tracks, odds)


class View(NamedTuple):
    """A snapshot, and what its rows are of."""

    stamp_ns: int
    rows: Floats
    targets: Targets


class Readout:
    """Gathers views, each with the frames that it serves, and expands them to estimates."""

    def __init__(self) -> None:
        self._snapshot = compiled(column.snapshot)
        self._served: list[tuple[View, int]] = []
        self._unread: list[Frames] = []
        self._nothing = Estimates.of([])

    def view(self, at: Instant) -> View:
        """What the frames near an instant are to be served from."""
        if at.has_motion:
            slots = np.array(at.targets.slots, np.int64)
            rows = self._snapshot(*at.mixed(), at.tracks, at.totals, at.imu, at.model, slots)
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
        frames, served = Frames.concatenate(self._unread), self._served
        self._served, parts, first = [], [], 0
        for targets, run in itertools.groupby(served, lambda item: item[0].targets):
            views, counts = zip(*run, strict=True)
            stop = first + sum(counts)
            parts.append(_expand(frames[first:stop], views, counts, targets))
            first = stop
        self._unread = [frames[first:]] if first < len(frames.stamp_ns) else []
        return Estimates.concatenate(parts)


def _expand(
    frames: Frames, views: tuple[View, ...], counts: tuple[int, ...], targets: Targets
) -> Estimates:
    """The estimates of frames that views of the same targets serve, so many frames each."""
    size, stamp_ns = len(frames.stamp_ns), frames.stamp_ns
    if len(views) == 1:
        value = views[0].rows.T[:, None].repeat(size, 1)
        age_ns = stamp_ns - views[0].stamp_ns
    else:
        value = np.array([view.rows for view in views]).transpose(2, 0, 1).repeat(counts, 1)
        age_ns = stamp_ns - np.array([view.stamp_ns for view in views]).repeat(counts)
    rows, scatterers = value.shape[2], _count_static(frames, targets.classed_static)
    if rows > 1:
        stamp_ns, age_ns, scatterers = (a.repeat(rows) for a in (stamp_ns, age_ns, scatterers))
    value = value.reshape(column.SIZE, -1)
    changing = value[: len(column.CHANGING)]
    changing += value[column.RATES :] * (age_ns * 1e-9)
    named: dict[str, Any] = dict(zip(column.COLUMNS, value, strict=False))
    named["speed"], named["heading"] = np.abs(named["speed"]), wrap(named["heading"])
    named["target_range"] = np.abs(named["target_range"])
    named["target_bearing"] = wrap(named["target_bearing"])
    target_id, object_id, ambiguous = _labels(targets).repeat(size, 1).reshape(3, -1)
    named.update(
        stamp_ns=stamp_ns,
        target_id=target_id,
        object_id=object_id,
        status=named["status"].astype(np.uint8),
        ambiguous=ambiguous.astype(bool),
        scatterers=scatterers,
        velocity_covariance=value[_VELOCITY_COVARIANCE].T.reshape(-1, 3, 3),
        rate_variance=value[_RATE_VARIANCE].T,
    )
    return _with_untracked(assembled(Estimates, named), frames, targets.ids)


@functools.lru_cache(maxsize=8)
def _labels(targets: Targets) -> Ints:
    """[3, 1, row]: the target, the object and the ambiguity of each row of a snapshot."""
    labels = targets.ids, targets.objects, targets.ambiguous
    return np.array(labels if targets.ids else ([NO_TARGET], [NO_TARGET], [0]), np.int64)[:, None]


def _with_untracked(estimates: Estimates, frames: Frames, ids: tuple[int, ...]) -> Estimates:
    """Add rows for the labelled targets that are in a frame, but not yet in its snapshot."""
    labelled = frames.kind == _TARGET
    if set(frames.path_id[labelled].tolist()).issubset(ids):
        return estimates
    labelled &= ~np.isin(frames.path_id, ids)
    frame, new_id = frames.frame_index[labelled], frames.path_id[labelled]
    new = replace(
        estimates[frame * max(len(ids), 1)],
        target_id=new_id,
        object_id=new_id,
        status=np.full(len(frame), Status.INITIALISING, np.uint8),
        ambiguous=np.zeros(len(frame), bool),
    )
    for name in _OF_TARGET:
        getattr(new, name).fill(np.nan)
    if not ids:
        estimates = estimates[~np.isin(estimates.stamp_ns, new.stamp_ns)]
    both = Estimates.concatenate([estimates, new])
    return both[np.lexsort((both.target_id, both.stamp_ns))]


def _count_static(frames: Frames, classed: tuple[int, ...]) -> Ints:
    """Each frame's paths that are labelled static, or were classed so."""
    static = frames.kind == _STATIC
    for path_id in classed:
        static |= frames.path_id == path_id
    before: Ints = static.nonzero()[0].searchsorted(frames.offsets)
    return before[1:] - before[:-1]
