"""The tracked paths during one window, each relative to the path that serves as the clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.units import NS_PER_S

_FEWEST_FRAMES = 4  # in which a path must be seen beside the reference


class WindowPaths(NamedTuple):
    """Arrays over the paths."""

    path_id: Ints
    is_los: Bools
    delay: Floats  # s after the LoS
    received: Floats  # Hz: the Doppler less the reference path's, as it arrives, so aliased
    estimated: Floats  # Hz: the estimator's Doppler of a target; NaN for any other path
    gains: Complexes  # [frame, path], over the reference path's; 0 where either is unseen


def window_paths(stamp_ns: Ints, frames: Frames, estimates: Estimates) -> WindowPaths:
    """The paths in the frames with these rising stamps.

    The reference is the LoS where that is seen half the time, and else the strongest non-target.
    """
    usable = np.isfinite(frames.phase + frames.amplitude + frames.delay) & (frames.amplitude > 0)
    frames = frames.with_paths(usable & np.isin(frames.stamp_ns, stamp_ns)[frames.frame_index])
    ids, first, path = np.unique(frames.path_id, return_index=True, return_inverse=True)
    gains = np.zeros((len(stamp_ns), len(ids)), np.complex128)
    frame = stamp_ns.searchsorted(frames.stamp_ns[frames.frame_index])
    gains[frame, path] = frames.amplitude * np.exp(1j * frames.phase)
    delay = np.bincount(path, frames.delay) / np.bincount(path)
    is_los = frames.kind[first] == PathKind.LOS
    own = (estimates.target_id[:, None] == ids) & np.isfinite(estimates.doppler)[:, None]
    counts = own.sum(axis=0)
    estimated = np.nan_to_num(estimates.doppler) @ own / np.where(counts, counts, np.nan)
    if len(ids):
        steady = is_los & ((gains != 0).mean(axis=0) >= 0.5)
        merit = np.where(steady, np.inf, np.abs(gains).sum(axis=0) * np.isnan(estimated))
        reference = gains[:, [merit.argmax()]]
        gains = np.divide(gains, reference, out=np.zeros_like(gains), where=reference != 0)
    received = _doppler(stamp_ns, gains)
    seen = ((gains != 0).sum(axis=0) >= _FEWEST_FRAMES) & np.isfinite(received)
    return WindowPaths(
        ids[seen], is_los[seen], delay[seen], received[seen], estimated[seen], gains[:, seen]
    )


def _doppler(stamp_ns: Ints, gains: Complexes) -> Floats:
    """Each column's mean phase rate, from the steps between frames that follow one another."""
    elapsed = np.diff(stamp_ns) / NS_PER_S
    adjacent = elapsed < 1.5 * np.median(elapsed)
    steps = (gains[1:] * gains[:-1].conj())[adjacent]
    rough = np.angle(steps.sum(axis=0))
    turned = np.where(steps != 0, rough + np.angle(steps * np.exp(-1j * rough)), 0.0).sum(axis=0)
    time = elapsed[adjacent] @ (steps != 0)
    doppler: Floats = turned / (2.0 * np.pi * np.where(time > 0.0, time, np.nan))
    return doppler
