"""Puts rows that a logger wrote slightly late back in order of time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.io.csv.table import LINE, Table
from isac_imu_fusion.io.read_log import ReadLog

WINDOW_NS = 50_000_000
_MOST_HELD = 65_536  # rows; only stamps that stand still or run backwards fill it


def in_order(path: Path | str, tables: Iterable[Table], log: ReadLog) -> Iterator[Table]:
    """The same rows, where those up to WINDOW_NS late have moved up.

    No row moves across a longer step in time, which may be a jump of the clock.
    """
    held: Table = {}
    held_places = np.zeros(0, np.int64)
    previous_ns = 0
    for table in tables:
        stamps, count = table["t"], len(held_places)
        steps = np.diff(stamps, prepend=previous_ns if count else stamps[0])
        previous_ns = int(stamps[-1])
        jumps = (count + np.flatnonzero(np.abs(steps) > WINDOW_NS)).tolist()
        if count:
            table = {name: np.concatenate((held[name], table[name])) for name in table}
        places = np.concatenate((held_places, stamps))
        for start, stop in pairwise([0, *jumps, len(places)]):
            if (places[start + 1 : stop] < places[start : max(start, stop - 1)]).any():
                rows = {name: values[start:stop] for name, values in table.items()}
                _sort(path, rows, places[start:stop], log)
        last = jumps[-1] if jumps else 0
        ready = last + int(places[last:].searchsorted(places[-1] - WINDOW_NS))
        if len(places) - ready > _MOST_HELD:
            ready = len(places)
        held, held_places = {name: values[ready:] for name, values in table.items()}, places[ready:]
        if ready:
            yield {name: values[:ready] for name, values in table.items()}
    if len(held_places):
        yield held


def _sort(path: Path | str, rows: Table, places: Ints, log: ReadLog) -> None:
    """Sort views in place. A row that is later than the window stays, for the stream to judge."""
    latest = np.maximum.accumulate(places)
    places[:] = np.where(latest - places > WINDOW_NS, latest, places)
    if (late := places < latest).any():
        line = rows[LINE][late.argmax()]
        text = f"{path}, line {line} is earlier than a row above it; such rows were put in order"
        log.fault("rows_late", text, int(np.count_nonzero(late)))
        order = np.argsort(places, kind="stable")
        for values in (*rows.values(), places):
            values[:] = values[order]
