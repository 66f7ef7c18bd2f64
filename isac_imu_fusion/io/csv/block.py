"""Reads a regular block of CSV text a column at a time, in plain Python."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.io.csv.cells import Column


class Block:
    """Lines that all have `width` cells, none of them a comment; ValueError if they are not."""

    def __init__(self, text: str, width: int, delimiter: str, decimal_mark: str) -> None:
        lines = text.split("\n")
        if any(line.count(delimiter) != width - 1 or line.startswith("#") for line in lines):
            raise ValueError
        self.rows = len(lines)
        self._cells = delimiter.join(lines).split(delimiter)
        self._width, self._decimal_mark = width, decimal_mark

    def read(self, position: int, column: Column) -> NDArray[Any]:
        """One column; ValueError if a cell is wrong."""
        return read_cells(self._cells[position :: self._width], column, self._decimal_mark)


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
