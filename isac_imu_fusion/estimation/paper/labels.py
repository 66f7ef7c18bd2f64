"""Labels for the paper's estimators, which must be told targets from scatterers."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu, Estimator, Fix

_REFRESH_NS = 10_000_000  # a grid in measurement time, so that batching changes no label
_FIX_LIFE_NS = 50_000_000


class Labelled:
    """An `Estimator` whose unknown paths are classed by a second one, started when one appears."""

    def __init__(
        self, inner: Estimator, fix: Fix | None, start_judge: Callable[[Fix | None], Estimator]
    ) -> None:
        self._inner, self._fix, self._start_judge = inner, fix, start_judge
        self._judge: Estimator | None = None
        self._recent_imu: deque[BodyImu] = deque()
        self._first_ns: int | None = None
        self._cell = -1
        self._labels: dict[int, PathKind] = {}

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        self._inner.add_imu(samples)
        if self._judge is not None:
            self._judge.add_imu(samples)
        elif len(samples):
            self._recent_imu.append(samples)

    def process(self, frames: Frames) -> Estimates:
        """The inner estimator's result; paths that are still undecided play no part in it."""
        if len(frames) == 0:
            return self._inner.process(frames)
        if self._first_ns is None:
            self._first_ns = int(frames.stamp_ns[0])
        start = 0
        if self._judge is None:
            unknown = frames.kind == PathKind.UNKNOWN.value
            if not unknown.any():
                oldest = frames.stamp_ns[-1] - IMU_GAP_NS
                while self._recent_imu and self._recent_imu[0].stamp_ns[-1] < oldest:
                    self._recent_imu.popleft()
                return self._inner.process(frames)
            start = int(frames.frame_index[np.argmax(unknown)])
            self._judge = self._new_judge(int(frames.stamp_ns[start]), self._first_ns)

        kind = frames.kind.copy()
        cells = (frames.stamp_ns[start:] - self._first_ns) // _REFRESH_NS
        edges = start + np.concatenate(([0], np.flatnonzero(np.diff(cells)) + 1, [len(cells)]))
        for begin, end in pairwise(edges.tolist()):
            if cells[begin - start] != self._cell:
                self._cell, self._labels = cells[begin - start], dict(self._judge.path_kinds())
            self._judge.process(frames[begin:end])
            rows = slice(frames.offsets[begin], frames.offsets[end])
            for path_id, label in self._labels.items():
                if label in (PathKind.TARGET, PathKind.STATIC):
                    unknown = kind[rows] == PathKind.UNKNOWN.value
                    kind[rows][unknown & (frames.path_id[rows] == path_id)] = label
        return self._inner.process(replace(frames, kind=kind))

    def finish(self) -> Estimates:
        """The inner estimator's last rows."""
        return self._inner.finish()

    def counts(self) -> dict[str, int]:
        """The inner estimator's counts."""
        return self._inner.counts()

    def path_kinds(self) -> dict[int, PathKind]:
        """The labels in use."""
        return self._inner.path_kinds()

    def waiting_for(self) -> str:
        """What the inner estimator waits for."""
        return self._inner.waiting_for()

    def _new_judge(self, now_ns: int, first_ns: int) -> Estimator:
        judge = self._start_judge(self._fix if now_ns - first_ns <= _FIX_LIFE_NS else None)
        while self._recent_imu:
            samples = self._recent_imu.popleft()
            if len(recent := samples[samples.stamp_ns >= now_ns - IMU_GAP_NS]):
                judge.add_imu(recent)
        return judge
