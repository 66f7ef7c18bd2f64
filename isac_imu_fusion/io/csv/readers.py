"""Our CSV files as streams of records."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.records import (
    MAX_PATHS_PER_FRAME,
    BodyVelocities,
    Frames,
    GnssVelocities,
    MagneticSamples,
    PathKind,
)
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.csv import columns as names
from isac_imu_fusion.io.csv.cells import Column
from isac_imu_fusion.io.csv.columns import GNSS, GNSS_STD, MAGNETIC, WHEELS, WHEELS_STD
from isac_imu_fusion.io.csv.imu import read_imu
from isac_imu_fusion.io.csv.order import in_order
from isac_imu_fusion.io.csv.table import LINE, Table, read_table
from isac_imu_fusion.io.read_log import ReadLog

__all__ = [
    "read_estimates",
    "read_gnss",
    "read_imu",
    "read_magnetic",
    "read_paths",
    "read_truth",
    "read_wheels",
]

_TIME = Column("t", "time", "s")
_NO_ID = -(2**63)  # which the stream takes for invalid
_BOOLEANS = {"0": 0, "1": 1, "false": 0, "true": 1}
_KINDS = {kind.name.lower(): int(kind) for kind in PathKind}
_REQUIRED_ESTIMATES = 8
_SPECIAL_ESTIMATES = (
    Column("target_id", "integer", blank=NO_TARGET),
    Column("status", "word", required=False, words={s.name.lower(): int(s) for s in Status}),
    Column("ambiguous", "word", required=False, words=_BOOLEANS),
    Column("scatterers", "integer", required=False, blank=0),
    Column("object_id", "integer", required=False, blank=NO_TARGET),
)
_SPECIAL_TRUTH = (
    Column("doppler", unit="Hz"),
    Column("target_id", "integer", required=False),
    Column("los_visible", "word", required=False, words=_BOOLEANS),
)


def read_paths(
    path: Path | str, log: ReadLog | None = None, settings: Settings | None = None
) -> Iterator[Frames]:
    """A paths.csv. Neighbouring rows with the same time make a frame.

    Values are not converted; `settings` only says which units the header may state.
    """
    radio, log = (settings or Settings()).radio, log or ReadLog()
    columns = (
        _TIME,
        Column("path_id", "integer", blank=_NO_ID),
        Column("kind", "word", words={**_KINDS, "": PathKind.UNKNOWN}),
        Column("phase", "float", radio.phase_unit, "radio.phase_unit"),
        Column("aod", "float", radio.aod_unit, "radio.aod_unit"),
        Column("amplitude", unit="linear"),
        Column("phase_std", unit=radio.phase_unit, required=False),
        Column("delay", unit="s", required=False),
        Column("flags", "integer", required=False, blank=0),
        *(
            Column(name, "float", radio.aod_unit, "radio.aod_unit", required=False)
            for name in ("elevation", "aod_std", "elevation_std")
        ),
        Column("delay_std", unit="s", required=False),
    )
    largest = 0
    ids: set[int] = set()
    for table, counts in _by_frame(path, in_order(path, read_table(path, columns, log), log)):
        largest = max(largest, int(counts.max()))
        if largest == 1 and len(ids) < 2:
            ids.update(table["path_id"].tolist())
        stamps = table.pop("t")[np.cumsum(counts) - 1]
        del table[LINE]
        yield Frames.of(stamps, counts, **table)
    if largest == 1 and len(ids) > 1:
        raise InputError(
            f"{path}: no two neighbouring rows share a time; sort the file by t, "
            "and give all paths of a frame the same t"
        )


def read_magnetic(path: Path | str, log: ReadLog | None = None) -> Iterator[MagneticSamples]:
    """A magnetic.csv."""
    for table in read_table(path, [_TIME, *_floats(MAGNETIC, "T")], log):
        yield MagneticSamples(table["t"], _stack(table, MAGNETIC))


def read_gnss(path: Path | str, log: ReadLog | None = None) -> Iterator[GnssVelocities]:
    """A gnss.csv."""
    for table in read_table(path, [_TIME, *_floats(GNSS, "m/s", GNSS_STD)], log):
        yield GnssVelocities(table["t"], _stack(table, GNSS), _stack(table, GNSS_STD))


def read_wheels(path: Path | str, log: ReadLog | None = None) -> Iterator[BodyVelocities]:
    """A wheels.csv. Only `t` and `forward` are required."""
    for table in read_table(
        path, [_TIME, *_floats(WHEELS[:1], "m/s", WHEELS[1:] + WHEELS_STD)], log
    ):
        yield BodyVelocities(table["t"], _stack(table, WHEELS), _stack(table, WHEELS_STD))


def read_estimates(path: Path | str, log: ReadLog | None = None) -> Iterator[Estimates]:
    """An estimate.csv. Only its first eight columns are required."""
    special = {column.name: column for column in _SPECIAL_ESTIMATES}
    columns = [_TIME] + [
        special.get(name, Column(name, required=position < _REQUIRED_ESTIMATES))
        for position, name in enumerate(names.ESTIMATES, 1)
    ]
    for table in read_table(path, columns, log):
        del table[LINE]
        if "status" not in table:
            table["status"] = np.isfinite(table["speed"]) * int(Status.COASTING)
        yield Estimates.of(table.pop("t"), **table)


def read_truth(path: Path | str, log: ReadLog | None = None) -> Iterator[Truth]:
    """A truth.csv. Only `t` and `doppler` are required.

    What is missing of the plane's columns is NaN, and of the others what a flat scene has.
    """
    special = {column.name: column for column in _SPECIAL_TRUTH}
    columns = [_TIME] + [
        special.get(name, Column(name, required=False))
        for name in names.TRUTH_PLANE | names.TRUTH_SPACE
    ]
    targets = 0
    for table, counts in _by_frame(path, read_table(path, columns, log, _scatterer_column)):
        targets = targets or int(counts[0])
        if (counts != targets).any():
            line = table[LINE][np.cumsum(counts)[(counts != targets).argmax()] - 1]
            raise InputError(f"{path}, line {line}: every time needs one row for each target")
        yield _truth(table, targets)


def _truth(table: Table, targets: int) -> Truth:
    rows = len(table["t"])
    table.setdefault("target_id", np.tile(np.arange(1, targets + 1), rows // targets))
    kept = slice(0 if (table["target_id"] == NO_TARGET).all() else None)
    scatterers = [name[:-3] for name in table if re.fullmatch(r"scatterer\d+_id", name)]
    scatterers.sort(key=lambda name: (len(name), name))

    def read(name: str, field: str) -> Any:
        values = table.get(name, np.full(rows, np.nan))
        return values.reshape(-1, targets)[:, kept if names.per_target(field) else 0]

    arrays: dict[str, Any] = {}
    for name, (field, axis) in (names.TRUTH_PLANE | names.SCATTERER_PLANE).items():
        if name in names.TRUTH_PLANE:
            values = read(name, field)
        else:
            each = [read(f"{scatterer}_{name}", field) for scatterer in scatterers]
            values = np.array(each).reshape(len(scatterers), rows // targets).T
        arrays[field] = np.stack([arrays[field], values], axis=-1) if axis else values
    arrays["scatterer_id"] = arrays["scatterer_id"].astype(np.int64)
    arrays["scatterer_visible"] = arrays["scatterer_visible"] == 1
    truth = Truth(table["t"][::targets], **arrays)

    # The record has made the arrays of a flat scene, which the file's further columns fill in.
    for name, (field, axis) in names.TRUTH_SPACE.items():
        if name in table:
            getattr(truth, field)[... if axis is None else (..., axis)] = read(name, field)
    for index, scatterer in enumerate(scatterers):
        for suffix, (field, axis) in names.SCATTERER_SPACE.items():
            if (name := f"{scatterer}_{suffix}") in table:
                column = getattr(truth, field)[:, index]
                column[... if axis is None else (..., axis)] = read(name, field)
    return truth


def _scatterer_column(name: str) -> Column | None:
    match = re.fullmatch(r"scatterer\d+_(\w+)", name)
    if not match or match[1] not in names.SCATTERER_PLANE | names.SCATTERER_SPACE:
        return None
    if match[1] == "visible":
        return Column(name, "word", words=_BOOLEANS)
    return Column(name, "integer" if match[1] == "id" else "float")


def _by_frame(path: Path | str, tables: Iterable[Table]) -> Iterator[tuple[Table, Ints]]:
    """The same rows, cut so that no frame is split, with the number of rows in each frame."""
    held: Table = {}
    for table in tables:
        if held:
            table = {name: np.concatenate((held[name], table[name])) for name in table}
        stamps = table["t"]
        starts = np.flatnonzero(np.concatenate(([True], stamps[1:] != stamps[:-1])))
        counts = np.diff(np.append(starts, len(stamps)))
        if counts.max() > MAX_PATHS_PER_FRAME:
            row = starts[(counts > MAX_PATHS_PER_FRAME).argmax()]
            hint = "is the time column all zero?" if not stamps[row] else "was t rounded?"
            raise InputError(
                f"{path}, line {table[LINE][row]}: more than the limit of {MAX_PATHS_PER_FRAME} "
                f"paths in the frame at t = {stamps[row] / NS_PER_S:.15g}; each frame needs "
                f"its own stamp ({hint})"
            )
        held = {name: values[starts[-1] :] for name, values in table.items()}
        if len(starts) > 1:
            yield {name: values[: starts[-1]] for name, values in table.items()}, counts[:-1]
    yield held, np.array([len(held["t"])])


def _floats(names: Sequence[str], unit: str, optional: Sequence[str] = ()) -> list[Column]:
    return [Column(name, "float", unit, required=name in names) for name in (*names, *optional)]


def _stack(table: Table, names: Sequence[str]) -> Floats:
    absent = np.full(len(table["t"]), np.nan)
    return np.column_stack([table.get(name, absent) for name in names])
