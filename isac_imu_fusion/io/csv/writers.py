"""Records as our CSV files. Measurements are written exactly, and results to nine decimals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Bytes, Floats
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.jit import compilation_enabled
from isac_imu_fusion.core.records import (
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
    PathKind,
    Series,
)
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.csv.formatting import exact, fixed, integers, rows, times, words
from isac_imu_fusion.io.csv.printing import FIXED, INTEGER, TIME, WORD, print_rows
from isac_imu_fusion.io.csv.readers import ACCEL, GNSS, GYRO, MAGNETIC, TRUTH_SCALARS
from isac_imu_fusion.io.output import atomic_output
from isac_imu_fusion.io.path_classes import PathClasses

Record = TypeVar("Record")
_Columns = dict[str, Bytes]

_ROWS_AT_ONCE = 4096  # keeps the byte matrices in the processor's cache
_OPTIONAL_PATHS = ("phase_std", "delay", "flags")
_KINDS = [kind.name.lower() for kind in PathKind]
_STATUSES = [status.name.lower() for status in Status]


@contextmanager
def csv_writer(
    path: Path | str, kind: type[Record], *, force: bool = False, optional_columns: bool = True
) -> Iterator[Callable[[Record], None]]:
    """A function that appends records to a file, which gets its name when the block ends.

    Without `optional_columns`, a paths.csv has no phase_std, delay and flags.
    """
    to_columns, header = _FORMATS[kind]
    left_out = () if optional_columns else _OPTIONAL_PATHS
    with atomic_output(path, force=force) as temporary, temporary.open("ab") as file:
        started = False

        def write_header(names: Sequence[str]) -> None:
            file.write((",".join(n for n in names if n not in left_out) + "\n").encode())

        def write(record: Any) -> None:
            nonlocal started
            for start in range(0, len(record), _ROWS_AT_ONCE):
                part = record[start : start + _ROWS_AT_ONCE]
                if started and kind is Estimates and (lines := _printed_estimates(part)):
                    file.write(lines)
                    continue
                columns = to_columns(part)
                if not started:
                    write_header(list(columns))
                    started = True
                file.write(rows([cells for n, cells in columns.items() if n not in left_out]))

        yield write
        if not started:
            write_header(["t", *header])


def _paths(frames: Frames) -> _Columns:
    def optional(values: Floats) -> Bytes:
        return fixed(values) if np.isnan(values).all() else exact(values)

    return {
        "t": times(frames.stamp_ns)[frames.frame_index],
        "path_id": integers(frames.path_id),
        "kind": words(frames.kind, _KINDS),
        **{name: exact(getattr(frames, name)) for name in ("phase", "aod", "amplitude")},
        "phase_std": optional(frames.phase_std),
        "delay": optional(frames.delay),
        "flags": integers(frames.flags),
    }


def _axes(samples: Series, names: Sequence[str], *values: Floats) -> _Columns:
    axes = np.hstack(values).T
    return {"t": times(samples.stamp_ns), **dict(zip(names, map(exact, axes), strict=True))}


def _estimates(estimates: Estimates) -> _Columns:
    columns = {"t": times(estimates.stamp_ns)}
    for field in fields(Estimates)[1:]:
        values = getattr(estimates, field.name)
        if field.name == "status":
            columns[field.name] = words(values, _STATUSES)
        elif values.ndim == 1:
            columns[field.name] = fixed(values) if values.dtype.kind == "f" else integers(values)
    return columns


def _printed_estimates(estimates: Estimates) -> bytes | None:
    """The same rows three times as fast, where that is possible."""
    if not compilation_enabled():
        return None
    columns = {field.name: getattr(estimates, field.name) for field in fields(Estimates)}
    special = {"stamp_ns": TIME, "status": WORD}
    forms = [special.get(n, FIXED if v.dtype.kind == "f" else INTEGER) for n, v in columns.items()]
    return print_rows(list(columns.values()), forms, _STATUSES)


def _truth(truth: Truth) -> _Columns:
    """A row per stamp per target, as in estimate.csv; scatterers stand side by side."""
    targets = truth.target_id.shape[1]
    row = np.repeat(np.arange(len(truth)), max(targets, 1))

    def per_target(values: Any, blank: float = np.nan) -> Any:
        return values.ravel() if targets else np.full(len(truth), blank)

    columns = {
        "t": times(truth.stamp_ns[row]),
        "target_id": integers(per_target(truth.target_id, NO_TARGET)),
        "doppler": fixed(per_target(truth.doppler)),
        **{name: fixed(getattr(truth, name)[row]) for name in (*TRUTH_SCALARS, "tx_yaw")},
    }
    for prefix, pairs in (("tx_", truth.tx_position), ("rx_", truth.rx_position)):
        columns.update({prefix + "xy"[axis]: fixed(pairs[row, axis]) for axis in (0, 1)})
    for prefix, pairs in (("target_", truth.target_position), ("target_v", truth.target_velocity)):
        columns.update({prefix + "xy"[a]: fixed(per_target(pairs[..., a])) for a in (0, 1)})
    for index in range(truth.scatterer_id.shape[1]):
        columns[f"scatterer{index}_id"] = integers(truth.scatterer_id[row, index])
        columns[f"scatterer{index}_x"] = fixed(truth.scatterer_position[row, index, 0])
        columns[f"scatterer{index}_y"] = fixed(truth.scatterer_position[row, index, 1])
        columns[f"scatterer{index}_visible"] = integers(truth.scatterer_visible[row, index])
    return columns


def _classes(classes: PathClasses) -> _Columns:
    return {
        "t": times(classes.stamp_ns),
        "path_id": integers(classes.path_id),
        "kind": words(classes.kind, _KINDS),
    }


# How each record is written, and the header of a file without rows.
_FORMATS: dict[type, tuple[Callable[[Any], _Columns], Sequence[str]]] = {
    Frames: (_paths, [field.name for field in fields(Frames)[2:]]),
    ImuSamples: (lambda imu: _axes(imu, GYRO + ACCEL, imu.gyro, imu.accel), GYRO + ACCEL),
    MagneticSamples: (lambda samples: _axes(samples, MAGNETIC, samples.field), MAGNETIC),
    GnssVelocities: (lambda samples: _axes(samples, GNSS, samples.velocity), GNSS),
    Estimates: (_estimates, [field.name for field in fields(Estimates)[1:]]),
    Truth: (_truth, ("target_id", "doppler", *TRUTH_SCALARS)),
    PathClasses: (_classes, ("path_id", "kind")),
}
