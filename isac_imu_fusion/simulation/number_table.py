"""Reads the small tables of numbers that a scenario can name."""

from __future__ import annotations

import csv
import math
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.simulation.text_files import decoded

_DELIMITERS = ",;\t"
_LONGEST_TITLE = 100  # lines above the header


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
    text = read_text(path).splitlines()
    try:
        first, delimiter, header = _find_header(path, text, names)
        rows = list(csv.reader(text[first:], delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None
    lines = [(line, row) for line, row in enumerate(rows, first + 1) if "".join(row).strip()]
    columns = [header.index(name) for name in names]
    table: list[list[float]] = []
    for line, row in lines:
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


def _find_header(path: Path, text: list[str], names: tuple[str, ...]) -> tuple[int, str, list[str]]:
    """The number, delimiter and cells of the first line that has each of the names once."""
    wrong = list(names)
    for number, line in enumerate(text[:_LONGEST_TITLE], 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line.lstrip("# ")], delimiter=delimiter), [])
            header = [cell.strip().lower() for cell in cells]
            wrong = min(wrong, [name for name in names if header.count(name) != 1], key=len)
            if not wrong:
                return number, delimiter, header
    detail = f"; missing or repeated: {', '.join(wrong)}" if len(wrong) < len(names) else ""
    raise InputError(f"{path} needs a header with {','.join(names)}{detail}")
