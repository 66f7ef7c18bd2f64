"""Reads a regular block of CSV text a column at a time.

Results equal those of `Column.from_text`, which is asked about every cell that is not plain.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.csv.cells import MAX_SECONDS, Column
from isac_imu_fusion.io.csv.optional_polars import polars

_MOST_WORDS = 64
_LARGEST = 0.99e9 * MAX_SECONDS


def read_block(
    text: str, width: int, columns: Mapping[int, Column], delimiter: str, decimal_mark: str
) -> dict[str, NDArray[Any]]:
    """The columns at some positions. ValueError for a comment, a ragged line or a wrong cell."""
    lines = text.split("\n")
    if any(line.count(delimiter) != width - 1 or line.startswith("#") for line in lines):
        raise ValueError
    cells = delimiter.join(lines).split(delimiter)
    return {c.name: read_cells(cells[at::width], c, decimal_mark) for at, c in columns.items()}


def read_long_block(
    text: str, width: int, columns: Mapping[int, Column], delimiter: str, decimal_mark: str
) -> dict[str, NDArray[Any]]:
    """The same, ten times as fast where Polars is installed."""
    pl = polars()
    swaps_marks = decimal_mark != "." and "." not in text
    # Polars knows no comments here, and would drop a byte-order mark or a carriage return.
    unusual = text[0] in "#\ufeff\n" or "\r" in text or ("#" in text and "\n#" in text)
    if pl is None or unusual or not (decimal_mark == "." or swaps_marks):
        return read_block(text, width, columns, delimiter, decimal_mark)
    data = (text.replace(decimal_mark, ".") if swaps_marks else text).encode() + b"\n"
    types = {"float": pl.Float64, "integer": pl.Int64, "time": pl.Decimal(38, 9), "word": pl.String}
    typed = {at: types["integer" if _counts_ticks(c) else c.kind] for at, c in columns.items()}
    with suppress(ValueError):
        frame = _frame(data, width, typed, delimiter)
        return {c.name: _values(frame.to_series(at), c) for at, c in columns.items()}

    # Only a column with cells such as `NA`, or `1.0` for a whole number, is left to Python.
    frame, table = _frame(data, width, {}, delimiter), {}
    for at, column in columns.items():
        cells = frame.to_series(at)
        try:
            table[column.name] = _values(cells.cast(typed[at]), column)
        except (pl.exceptions.PolarsError, ValueError):
            table[column.name] = read_cells(cells.fill_null("").to_list(), column, ".")
    return table


def read_cells(cells: list[str], column: Column, decimal_mark: str) -> NDArray[Any]:
    """What `column.from_text` makes of each cell."""
    if column.kind == "float" and decimal_mark == ".":
        joined = "".join(cells)
        # Without these, `float` takes nothing that is not a number to us.
        if joined.isascii() and joined.isprintable() and "_" not in joined:
            with suppress(ValueError):
                return np.array(list(map(float, cells)), np.float64)
    values = {cell: column.from_text(cell, decimal_mark) for cell in set(cells)}
    return np.array([values[cell] for cell in cells], column.dtype)


def _frame(data: bytes, width: int, types: Mapping[int, Any], delimiter: str) -> Any:
    pl = polars()
    schema = {str(at): types.get(at, pl.String) for at in range(width)}
    try:
        frame = pl.read_csv(
            data, has_header=False, separator=delimiter, quote_char=None, schema=schema
        )
    except pl.exceptions.PolarsError:
        raise ValueError from None
    # Polars refuses long lines but fills short ones, which the number of delimiters gives away.
    delimiters = np.count_nonzero(np.frombuffer(data, np.uint8) == ord(delimiter))
    if delimiters != frame.height * (width - 1):
        raise ValueError
    return frame


def _values(series: Any, column: Column) -> NDArray[Any]:
    if column.kind == "float":
        return np.asarray(series.to_numpy(writable=True))
    if column.kind == "word":
        with suppress(polars().exceptions.PolarsError):
            if not series.null_count():
                known = series.cast(polars().Enum(list(column.words))).to_physical().to_numpy()
                return np.asarray(np.take(list(column.words.values()), known), np.int64)
        series = series.fill_null("")
        if len(words := series.unique()) > _MOST_WORDS:
            raise ValueError
        values = np.zeros(len(series), np.int64)
        for word in words:
            values += (series == word).to_numpy() * int(column.from_text(word))
        return values
    tick = int(column.tick_ns) if _counts_ticks(column) else 1
    if column.kind == "time" and not _counts_ticks(column):
        if column.tick_ns != NS_PER_S:
            raise ValueError
        series = series.to_physical().cast(polars().Int64, strict=False)
    if series.null_count() or not max(-series.min(), series.max()) * tick < _LARGEST:
        raise ValueError
    return np.asarray(series.to_numpy() * tick)


def _counts_ticks(column: Column) -> bool:
    """Whether it is a time in a unit so small that whole numbers are likely."""
    return column.kind == "time" and column.tick_ns < NS_PER_S and column.tick_ns % 1 == 0
