"""A Rauch-Tung-Striebel smoother over a window of bounded length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Floats

Tag = TypeVar("Tag")


@dataclass(frozen=True, eq=False)
class _Update(Generic[Tag]):
    stamp_ns: int
    tag: Tag
    gain: Floats  # from this step back to the one before
    correction: Floats
    covariance: Floats  # after the update
    narrowing: Floats  # that, less the covariance before it


class Smoother(Generic[Tag]):
    """Holds filter updates until each has at least `lag_ns` of later ones."""

    def __init__(self, lag_ns: int) -> None:
        self._lag_ns = lag_ns
        self._held: list[_Update[Tag]] = []

    def add(
        self,
        stamp_ns: int,
        tag: Tag,
        transition: Floats,
        prior: Floats,
        correction: Floats,
        posterior: Floats,
    ) -> None:
        """Take an update, with the Jacobian of all that happened since the last one."""
        gain = np.zeros((0, len(prior)))
        if self._held:
            # The states' scales differ widely, and unused ones have no variance at all.
            scale = 1.0 / np.sqrt(np.maximum(np.diag(prior), 1e-30))[:, None]
            correlation = prior * scale * scale.T + 1e-11 * np.eye(len(prior))
            cross = transition @ self._held[-1].covariance
            gain = (np.linalg.solve(correlation, cross * scale) * scale).T
        self._held.append(_Update(stamp_ns, tag, gain, correction, posterior, posterior - prior))

    def release(self, *, everything: bool = False) -> Iterator[tuple[Tag, Floats, Floats]]:
        """The oldest updates that are final: the tag, the prior's correction, the covariance."""
        held = self._held
        if not held:
            return
        horizon_ns = held[-1].stamp_ns - (0 if everything else self._lag_ns)
        if not everything and held[0].stamp_ns > horizon_ns - self._lag_ns:
            return
        final = []
        shift, narrowing = np.zeros_like(held[-1].correction), np.zeros_like(held[-1].covariance)
        for update in reversed(held):
            if update.stamp_ns <= horizon_ns:
                final.append((update.tag, update.correction + shift, update.covariance + narrowing))
            shift = update.gain @ (shift + update.correction)
            narrowing = update.gain @ (narrowing + update.narrowing) @ update.gain.T
        del held[: len(final)]
        yield from reversed(final)
