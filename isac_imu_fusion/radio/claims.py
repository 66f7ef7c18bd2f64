"""Whether the beam reports that a path has won were its own, and a new id for it if not.

An estimator cannot forget an angle, so a path that gave out a wrong one must end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.radio.paths import Paths
from isac_imu_fusion.radio.spectra import median

_PASSING, _SILENCE = 0.25, 0.07  # s with reports, and then without
_FEW_FRAMES = 10
_STRAY = 0.2  # of the share of its frames in which a path usually has a report
_CLOSE = 0.5
_MOST_RENAMED = 1000


@dataclass
class Claim:
    """The history of one path's reports."""

    first: float = math.inf  # s, when it had one
    last: float = -math.inf
    unanswered: int = 0  # frames since, in which it was visible and others had reports
    contested: bool = False  # its last reports fitted badly, or others have come near since
    told: bool = False  # an angle has gone out under its present id

    def is_young(self) -> bool:
        """Whether it has had reports for no longer than another path takes to pass."""
        return self.last - self.first < _PASSING


class Claims:
    """Holds doubtful angles back, and renames the paths whose angles proved wrong."""

    def __init__(self, ids: Iterator[int]) -> None:
        self._ids = ids
        self._renamed: dict[int, int] = {}

    def names(self, ids: Ints) -> Ints:
        """The ids under which the extractor's paths go out."""
        return np.array([self._renamed.get(name, name) for name in ids.tolist()], np.int64)

    def retract(self, name: int, claim: Claim) -> None:
        """A path's angles were another's. One that gave none out has nothing to take back."""
        if not claim.told:
            return
        claim.told = False
        self._renamed.pop(name, None)
        self._renamed[name] = next(self._ids)
        while len(self._renamed) > _MOST_RENAMED:
            del self._renamed[next(iter(self._renamed))]

    def review(
        self, paths: Paths, claims: list[Claim], won: Bools, nearness: Floats
    ) -> tuple[Bools, list[int]]:
        """Whose angles are held back in this block, and the ids whose claims have failed.

        `won` is [frame, path]. `nearness` says how well the reports near each path suit its delay,
        from 1 down to 0 where there are none. Reports that soon stop, by drifting away or by going
        to a neighbour, were of another path. An overshadowed or unresolved path often has none of
        its own, so its angles wait that long. So do those of one that wins only a few.
        """
        now, asked = float(paths.block.times[-1]), won.any(axis=1)
        answered, due = won.sum(axis=0), paths.visible[asked].sum(axis=0)
        share = answered / np.maximum(due, 1)
        young = (paths.kinds != PathKind.LOS) & [claim.is_young() for claim in claims]
        stray = young & (share < _STRAY * median(share[share > 0.0]) if asked.any() else False)
        held, failed = stray | young & (paths.overshadowed | (paths.flags > 0)), []
        for index, claim in enumerate(claims):
            if answered[index] and not stray[index]:
                claim.first, claim.last = min(claim.first, now), now
                claim.unanswered, claim.contested = 0, nearness[index] < _CLOSE
                held[index] &= claim.is_young()
                claim.told |= not held[index]
            elif young[index] and claim.first <= claim.last:
                claim.unanswered += int(due[index])
                claim.contested |= nearness[index] > 0.0
                silent = now - claim.last > _SILENCE and claim.unanswered >= _FEW_FRAMES
                if silent and claim.contested:
                    failed.append(int(paths.ids[index]))
                    self.retract(failed[-1], claim)
        return held, failed
