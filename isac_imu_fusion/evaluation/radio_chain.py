"""A simulated run as the radio front end sees it, made comparable with the scene."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.simulator import Simulator

STRAY_IDS = 2**40  # a path that is none of the scene's gets its own id plus this
_CHUNK = 0.1  # s
_MATCH = 10e-9  # s, the furthest that a track may be from a path in the scene


def extracted_chunks(
    simulator: Simulator, settings: Settings, *, labelled: bool = False
) -> Iterator[Chunk]:
    """The run with its paths taken from the waveform, under the scene's ids so as to be scored.

    With `labelled` they also get the scene's kinds. A chunk's last frames may come in the next.
    """
    front_end, names = FrontEnd(settings), _Names(labelled)
    for chunk in simulator.chunks(_CHUNK):
        if chunk.channel is None:
            raise ValueError("the front end needs a scenario with radio=waveform")
        frames = front_end.process(chunk.channel)
        if simulator.finished:
            frames = Frames.concatenate([frames, front_end.finish()])
        yield replace(chunk, frames=names.rename(frames, chunk.frames), channel=None)


class _Names:
    """A track is matched once, when it first appears, so one that strays later is not excused."""

    def __init__(self, labelled: bool) -> None:
        self._labelled = labelled
        self._pending: list[Frames] = []
        self._matches: dict[int, tuple[int, int]] = {}

    def rename(self, found: Frames, scene: Frames) -> Frames:
        scene = Frames.concatenate([*self._pending, scene])
        self._pending = [scene[len(found) :]]
        path_id, kind = found.path_id.copy(), found.kind.copy()
        taken = set()
        for own in np.unique(found.path_id).tolist():
            rows = np.flatnonzero(found.path_id == own)
            if own not in self._matches:
                self._matches[own] = _match(found, rows[:40], scene)
            name, true_kind = self._matches[own]
            if name in taken or name < 0:
                name, true_kind = STRAY_IDS + own, PathKind.UNKNOWN
            taken.add(name)
            path_id[rows] = name
            if self._labelled and true_kind != PathKind.UNKNOWN:
                kind[rows] = true_kind
        return replace(found, path_id=path_id, kind=kind)


def _match(found: Frames, rows: Ints, scene: Frames) -> tuple[int, int]:
    """The id and kind of the scene's path near these rows in delay and phase, or -1.

    Phases count from the frame's first path, which is the LoS unless that is blocked.
    """
    is_los = found.kind[rows[0]] == PathKind.LOS
    nearness: defaultdict[tuple[int, int], float] = defaultdict(float)
    agreement: defaultdict[tuple[int, int], complex] = defaultdict(complex)
    for row, frame in zip(rows.tolist(), found.frame_index[rows].tolist(), strict=True):
        first = scene.offsets[frame]
        phase = found.phase[row] - found.phase[found.offsets[frame]]
        for path in range(first, scene.offsets[frame + 1]):
            distance = abs(scene.delay[path] - found.delay[row]) / _MATCH
            if distance < 1.0 and (scene.kind[path] == PathKind.LOS) == is_los:
                key = int(scene.path_id[path]), int(scene.kind[path])
                nearness[key] += 1.0 - distance
                agreement[key] += np.exp(1j * (phase - scene.phase[path] + scene.phase[first]))
    return max(
        nearness,
        key=lambda key: nearness[key] + abs(agreement[key]),
        default=(-1, PathKind.UNKNOWN),
    )
