"""Negative path ids, which estimators keep for their own use, moved to the top of the range."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates
from isac_imu_fusion.core.records import Frames, PathKind

_SIGN = np.int64(-(2**63))
_LOWEST, _HIGHEST = -(2**31), 2**63 - 1 - 2**31


def usable_ids(frames: Frames) -> Bools:
    """The paths whose ids can be told apart in the results, where -1 stands for no target."""
    ids, kind = frames.path_id, frames.kind
    no_target = (kind == PathKind.LOS.value) | (kind == PathKind.STATIC.value)
    return np.asarray((ids >= _LOWEST) & (ids <= _HIGHEST) & (no_target | (ids != NO_TARGET)))


def with_inner_ids(frames: Frames) -> Frames:
    """The frames as an estimator gets them."""
    ids = frames.path_id
    if not len(ids) or ids.item(ids.argmin()) >= 0:
        return frames
    return replace(frames, path_id=ids & ~_SIGN)


def outer_ids(ids: Ints) -> Ints:
    """An estimator's ids as the user gave them."""
    return np.where(ids > _HIGHEST, ids | _SIGN, ids)


def with_outer_ids(estimates: Estimates) -> Estimates:
    """The estimates as the user gets them."""
    target_id, object_id = estimates.target_id, estimates.object_id
    if max(target_id.item(target_id.argmax()), object_id.item(object_id.argmax())) <= _HIGHEST:
        return estimates
    return replace(estimates, target_id=outer_ids(target_id), object_id=outer_ids(object_id))
