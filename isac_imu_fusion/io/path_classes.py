"""A record of what the filter takes paths of unknown kind for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Ints
from isac_imu_fusion.core.records import Frames, PathKind, Series

_PERIOD_NS = 10_000_000


@dataclass(frozen=True, eq=False)
class PathClasses(Series):
    """What paths are taken for, each from its stamp on."""

    path_id: Ints
    kind: Bytes


def watch_classes(
    batches: Iterable[Frames],
    path_kinds: Callable[[], Mapping[int, PathKind]],
    write: Callable[[PathClasses], None],
) -> Iterator[Frames]:
    """Pass frames on 10 ms at a time and, when the next are asked for, write what has changed."""
    written: dict[int, PathKind] = {}
    for batch in batches:
        cuts = np.flatnonzero(np.diff(batch.stamp_ns // _PERIOD_NS)) + 1
        for start, stop in zip([0, *cuts], [*cuts, len(batch)], strict=True):
            if start == stop:
                continue
            frames = batch[start:stop]
            yield frames
            kinds = path_kinds()
            seen = set(frames.path_id[frames.kind == PathKind.UNKNOWN].tolist())
            watched = sorted(seen | (written.keys() & kinds.keys()))
            now = {path: kinds.get(path, PathKind.UNKNOWN) for path in watched}
            if changed := [path for path in now if written.get(path) != now[path]]:
                stamps = np.full(len(changed), frames.stamp_ns[-1])
                classes = np.array([now[path] for path in changed], np.uint8)
                write(PathClasses(stamps, np.array(changed, np.int64), classes))
            written = now
