"""The first lines of a table, among which its header is looked for."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.csv.units import is_known

MAX_LINE_LENGTH = 100_000
MAX_TITLE_LINES = 100

_SAMPLE_LINES = 50
_HEAD_CHARACTERS = 3 * MAX_LINE_LENGTH  # bounds the search for a header among long lines
_LONGEST_QUOTE = 500
_DELIMITERS = (",", ";", "\t", "|", " ")
_UNIT_AT_END = re.compile(r"([^\[(]*)[\[(](.*)[\])]")
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,e]*\s*", re.IGNORECASE)


class Line(NamedTuple):
    """A line, cut at one of the delimiters. A space stands for any run of blanks."""

    number: int
    delimiter: str
    cells: list[str]

    @property
    def names(self) -> list[str]:
        """The cells as plain column names."""
        return [name_and_unit(cell)[0] for cell in self.cells]

    @property
    def numbers(self) -> int:
        """How many cells hold a number."""
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)

    @property
    def quoted(self) -> str:
        """The line for a message."""
        text = ", ".join(cell.strip() for cell in self.cells)
        return repr(text[:_LONGEST_QUOTE] + "..." * (len(text) > _LONGEST_QUOTE))


class TableText:
    """A table's text, whose first lines can be looked at before they are read."""

    def __init__(self, path: Path, text: TextIO) -> None:
        self.path, self._text = path, text
        self._ahead = io.StringIO()
        self._head: list[str] = []
        size = 0
        while len(self._head) <= MAX_TITLE_LINES + _SAMPLE_LINES and size < _HEAD_CHARACTERS:
            self._head.append(self.read_line(len(self._head) + 1))
            size += len(self._head[-1])

    @property
    def empty(self) -> bool:
        """Whether there is only white space."""
        return not "".join(self._head).strip()

    def candidates(self) -> Iterator[Line]:
        """Each line that may be the header, cut at each delimiter that it holds."""
        for number, line in enumerate(self._head[: MAX_TITLE_LINES + 1], 1):
            line = line.replace("\0", "").lstrip("#% ")
            for delimiter in _DELIMITERS:
                if line.strip() and (delimiter in line or delimiter == ","):
                    yield Line(number, delimiter, next(split([line], delimiter))[1])

    def rows_below(self, header: Line) -> list[list[str]]:
        """Some of the rows that have the header's number of cells, and numbers among them."""
        lines = self._head[header.number : header.number + _SAMPLE_LINES]
        rows = (next(split([line.replace("\0", "")], header.delimiter))[1] for line in lines)
        width = len(header.cells)
        return [row for row in rows if abs(len(row) - width) <= 1 and any(map(is_number, row))]

    def with_units_below(self, header: Line) -> Line:
        """The header with the units in its cells, if the next line is a row of them."""
        following = "".join(self._head[header.number : header.number + 1]).replace("\0", "")
        below = next(split([following], header.delimiter))[1]
        if len(below) != len(header.cells) or any(map(is_number, below)):
            return header
        pairs = zip(header.cells, (unit.strip(" \t()[]") for unit in below), strict=True)
        cells = [
            f"{cell} [{unit}]" if is_known(unit) and not name_and_unit(cell)[1] else cell
            for cell, unit in pairs
        ]
        return header._replace(cells=cells)

    def likely_header(self) -> Line | None:
        """The line of names that stands above rows of numbers, whatever the names are."""
        fitting = (
            line
            for line in self.candidates()
            if len(line.cells) > 1 and not line.numbers and self.rows_below(line)
        )
        # Names with blanks in them give more cells at a space than at their true delimiter.
        return max(fitting, key=lambda line: (line.delimiter != " ", len(line.cells)), default=None)

    def likely_first_row(self) -> Line | None:
        """The first of the rows with the most numbers."""
        rows = (line for line in self.candidates() if line.numbers > 1)
        return max(rows, key=lambda line: line.numbers, default=None)

    def first_like(self, row: Line) -> int:
        """The number of the first line of numbers that is cut as this row is."""
        shape = (row.delimiter, len(row.cells))
        alike = (line for line in self.candidates() if (line.delimiter, len(line.cells)) == shape)
        return next((line.number for line in alike if line.numbers > 1), row.number)

    def start_below(self, number: int) -> None:
        """Have reading go on with the line after this one."""
        self._ahead = io.StringIO("".join(self._head[number:]))

    def read(self, size: int) -> str:
        """The next characters."""
        text = self._ahead.read(size)
        return text + self._text.read(size - len(text))

    def read_line(self, number: int, read: str = "") -> str:
        """The rest of the current line, within the limit. `read` came since line `number` began."""
        line = self._ahead.readline() or self._text.readline(MAX_LINE_LENGTH + 1)
        if len(line) > MAX_LINE_LENGTH:
            where = f"{self.path}, line {number + read.count(chr(10))}"
            raise InputError(f"{where}: longer than {MAX_LINE_LENGTH} characters")
        return line


def split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the index of its last line."""
    if delimiter == " ":
        yield from enumerate(line.replace('"', "").split() for line in lines)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num - 1, cells


def is_number(cell: str) -> bool:
    """Whether a cell looks like a finite number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def name_and_unit(cell: str) -> tuple[str, str]:
    """A header cell such as `Path ID` or `aod [rad]` as its plain name and its unit.

    An index, as in `gyro_rad[0]`, is part of the name.
    """
    cell = cell.strip(" \t\n\xa0\u200b\ufeff'\"").lstrip("#% ")
    match = _UNIT_AT_END.fullmatch(cell)
    is_index = re.search(r"\S\[[\d;]+\]$", cell[-12:])
    name, unit = match.groups("") if match and not is_index else (cell, "")
    return re.sub(r"[\s-]+", "_", name.strip().lower()), unit
