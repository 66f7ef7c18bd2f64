"""Reads the small comma-separated tables that a scenario can name."""

from __future__ import annotations

import csv
import math
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.simulation.text_files import decoded


def read_text(path: Path) -> str:
    """A whole file."""
    try:
        return decoded(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_columns(
    path: Path, names: tuple[str, ...], least_rows: int, *, in_order: bool = True
) -> Floats:
    """Finite [row, name] columns of a file. With `in_order`, the first must not decrease."""
    try:
        rows = list(csv.reader(read_text(path).splitlines()))
    except csv.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None
    lines = [(line, row) for line, row in enumerate(rows, 1) if "".join(row).strip()]
    header = [name.strip().lower() for name in lines[0][1]] if lines else []
    if any(header.count(name) != 1 for name in names):
        raise InputError(f"{path} must be comma-separated and start with {','.join(names)}")
    columns = [header.index(name) for name in names]
    table: list[list[float]] = []
    for line, row in lines[1:]:
        try:
            values = [float(row[column]) for column in columns]
        except (ValueError, IndexError):
            values = [math.nan]
        if len(row) != len(header) or not math.isfinite(sum(values)):
            raise InputError(f"{path}:{line}: expected a number for each of {','.join(names)}")
        if in_order and table and values[0] < table[-1][0]:
            raise InputError(f"{path}:{line}: time runs backwards")
        table.append(values)
    if len(table) < least_rows:
        raise InputError(f"{path} needs more than {least_rows - 1} rows")
    return np.array(table)
