"""Records as our CSV files. Measurements are written exactly, and results to nine decimals."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
    PathKind,
    Series,
)
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.csv import columns as names
from isac_imu_fusion.io.csv.columns import ACCEL, GYRO, MAGNETIC, OPTIONAL_PATHS
from isac_imu_fusion.io.csv.formatting import Cells, exact, fixed, integers, rows, times, words
from isac_imu_fusion.io.output import atomic_output
from isac_imu_fusion.io.path_classes import PathClasses

Record = TypeVar("Record")
_Columns = dict[str, Cells]

_ROWS_AT_ONCE = 8192
_CELLS_AT_ONCE = 400_000  # with fewer, the cost of each call into Polars dominates
_KINDS = [kind.name.lower() for kind in PathKind]
_STATUSES = [status.name.lower() for status in Status]


@contextmanager
def csv_writer(
    path: Path | str,
    kind: type[Record],
    *,
    force: bool = False,
    optional_columns: bool | Collection[str] = True,
) -> Iterator[Callable[[Record], None]]:
    """A function that appends records to a file, which gets its name when the block ends.

    `optional_columns` says which of them a paths.csv has: all, none or those that it names.
    """
    to_columns, header = _FORMATS[kind]
    if isinstance(optional_columns, bool):
        optional_columns = OPTIONAL_PATHS if optional_columns else ()
    left_out = set(OPTIONAL_PATHS) - set(optional_columns)
    with atomic_output(path, force=force) as temporary, temporary.open("ab") as file:
        lines = _Lines(file)

        def write(record: Any) -> None:
            for start in range(0, len(record), _ROWS_AT_ONCE):
                columns = to_columns(record[start : start + _ROWS_AT_ONCE])
                lines.add({name: cells for name, cells in columns.items() if name not in left_out})

        yield write
        lines.flush()
        lines.start(name for name in ("t", *header) if name not in left_out)


class _Lines:
    """A file's header and rows. The rows wait until there are enough to print them fast."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._started = self._long = False
        self._waiting: list[list[Cells]] = []
        self._cell_count = 0

    def start(self, names: Iterable[str]) -> None:
        if not self._started:
            self._file.write((",".join(names) + "\n").encode())
        self._started = True

    def add(self, columns: _Columns) -> None:
        self.start(columns)
        self._waiting.append([c._replace(values=c.values.copy()) for c in columns.values()])
        self._cell_count += len(columns) * len(columns["t"].values)
        if self._cell_count >= _CELLS_AT_ONCE:
            self._long = True
            self.flush()

    def flush(self) -> None:
        columns = [
            parts[0]._replace(values=np.concatenate([part.values for part in parts]))
            for parts in zip(*self._waiting, strict=True)
        ]
        if self._cell_count:
            self._file.write(rows(columns, long_file=self._long))
        self._waiting, self._cell_count = [], 0


def _paths(frames: Frames) -> _Columns:
    columns = {
        "t": times(frames.stamp_ns[frames.frame_index]),
        "path_id": integers(frames.path_id),
        "kind": words(frames.kind, _KINDS),
    }
    for name in (*names.REQUIRED_PATHS[len(columns) :], *OPTIONAL_PATHS):
        columns[name] = (integers if name == "flags" else exact)(getattr(frames, name))
    return columns


def _axes(samples: Series, names: Sequence[str], *values: Floats) -> _Columns:
    axes = np.hstack(values).T
    return {"t": times(samples.stamp_ns), **dict(zip(names, map(exact, axes), strict=True))}


def _velocities(header: Sequence[str]) -> tuple[Callable[[Any], _Columns], Sequence[str]]:
    return lambda readings: _axes(readings, header, readings.velocity, readings.std), header


def _result(values: NDArray[Any]) -> Cells:
    return fixed(values) if values.dtype.kind == "f" else integers(values)


def _estimates(estimates: Estimates) -> _Columns:
    columns = {name: _result(getattr(estimates, name)) for name in names.ESTIMATES}
    return {"t": times(estimates.stamp_ns), **columns, "status": words(estimates.status, _STATUSES)}


def _truth(truth: Truth) -> _Columns:
    """A row per stamp per target, as in estimate.csv; scatterers stand side by side."""
    targets = truth.target_id.shape[1]
    row = np.repeat(np.arange(len(truth)), max(targets, 1))
    columns = {"t": times(truth.stamp_ns[row])}

    def add(stored: Mapping[str, names.Stored], scatterer: int | None = None) -> None:
        for name, (field, axis) in stored.items():
            values = getattr(truth, field) if axis is None else getattr(truth, field)[..., axis]
            if scatterer is not None:
                name, values = f"scatterer{scatterer}_{name}", values[row, scatterer]
            elif not names.per_target(field):
                values = values[row]
            elif not targets:
                values = np.full(len(truth), NO_TARGET if field == "target_id" else np.nan)
            columns[name] = _result(values.ravel())

    for own, of_scatterers in (
        (names.TRUTH_PLANE, names.SCATTERER_PLANE),
        (names.TRUTH_DERIVED | names.TRUTH_SPACE, names.SCATTERER_SPACE),
    ):
        add(own)
        for index in range(truth.scatterer_id.shape[1]):
            add(of_scatterers, index)
    return columns


def _classes(classes: PathClasses) -> _Columns:
    return {
        "t": times(classes.stamp_ns),
        "path_id": integers(classes.path_id),
        "kind": words(classes.kind, _KINDS),
    }


# How each record is written, and the header of a file without rows.
_FORMATS: dict[type, tuple[Callable[[Any], _Columns], Sequence[str]]] = {
    Frames: (_paths, (*names.REQUIRED_PATHS[1:], *OPTIONAL_PATHS)),
    ImuSamples: (lambda imu: _axes(imu, GYRO + ACCEL, imu.gyro, imu.accel), GYRO + ACCEL),
    MagneticSamples: (lambda samples: _axes(samples, MAGNETIC, samples.field), MAGNETIC),
    GnssVelocities: _velocities(names.GNSS + names.GNSS_STD),
    BodyVelocities: _velocities(names.WHEELS + names.WHEELS_STD),
    Estimates: (_estimates, names.ESTIMATES),
    Truth: (_truth, list(names.TRUTH_PLANE)),
    PathClasses: (_classes, ("path_id", "kind")),
}
