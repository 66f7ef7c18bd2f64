"""Finding a CSV file's header, delimiter and decimal mark."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.csv.cells import Column

MAX_LINE_LENGTH = 100_000
MAX_TITLE_LINES = 100

_DELIMITERS = (",", ";", "\t", "|", " ")
_NAME_AND_UNIT = re.compile(r"([^\[(]*)(?:[\[(](.*)[\])])?")
_UNIT_SPELLINGS = {
    "sec": "s",
    "seconds": "s",
    "radians": "rad",
    "degrees": "deg",
    "\xb0": "deg",
    "\xb0/s": "deg/s",
    "rad/sec": "rad/s",
    "m/s/s": "m/s2",
    "m/s\ufffd": "m/s2",
    "tesla": "t",
    "-": "",
}


@dataclass(frozen=True)
class Layout:
    """How a file's rows are to be cut, and where the wanted columns are."""

    delimiter: str  # a space stands for any run of blanks
    names: list[str]
    found: dict[int, Column]  # by position
    header_line: int

    def split(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds data, with the index of its last line."""
        for index, cells in _split(lines, self.delimiter):
            if self._holds_data(cells):
                yield index, cells

    def decimal_mark(self, lines: Iterable[str]) -> str | None:
        """The mark that the first number with a fraction uses."""
        numeric = [position for position, column in self.found.items() if column.kind != "word"]
        for _, cells in self.split(lines):
            for position in numeric:
                if position < len(cells) and (marks := re.findall("[.,]", cells[position])):
                    return str(marks[-1])
        return None

    @property
    def _has_units(self) -> bool:
        return any(column.unit for column in self.found.values())

    def _holds_data(self, cells: list[str]) -> bool:
        """Blank or ruled rows, comments, a row of units and a repeated header do not."""
        joined = "".join(cells).strip(" \t\xa0\x1a\0")
        comment = joined.startswith("#") and not joined.upper().startswith("#N/A")
        if comment or not joined.strip("- "):
            return False
        if len(cells) != len(self.names) or re.match(r"-?[.\d]", joined):
            return True
        return not all(
            _name(cells[position])[0] == column.name
            or (cells[position].strip() and _unit(cells[position]) in ("", _unit(column.unit)))
            for position, column in self.found.items()
            if column.unit or not self._has_units
        )


def find_layout(path: Path, text: TextIO, columns: Sequence[Column]) -> Layout:
    """Read up to and including the header, which is the first line with the required names."""
    required = [column.name for column in columns if column.required]
    best: tuple[int, int, list[str]] = (0, 0, [])
    empty = True
    for number in range(1, MAX_TITLE_LINES + 2):
        line = read_line(path, text, number)
        empty = empty and not line.strip()
        for delimiter in _DELIMITERS:
            cells = next(_split([line.replace("\0", "").lstrip("#% ")], delimiter), (0, []))[1]
            names = [_name(cell)[0] for cell in cells]
            hits = sum(name in names for name in required)
            if hits == len(required):
                found = _locate(f"{path}, line {number}", cells, columns)
                return Layout(delimiter, names, found, number)
            if hits > best[0]:
                best = (hits, number, names)
    hits, number, names = best
    needs = f"the header must name {','.join(required)}"
    if empty:
        raise InputError(f"{path} is empty; {needs}")
    if not hits:
        raise InputError(f"{path} has no header in its first {MAX_TITLE_LINES} lines; {needs}")
    missing = ", ".join(name for name in required if name not in names)
    raise InputError(f"{path}, line {number}: no column {missing}; {needs}")


def read_line(path: Path, text: TextIO, number: int, read: str = "") -> str:
    """The rest of the current line, within the limit. `read` came since line `number` began."""
    line = text.readline(MAX_LINE_LENGTH + 1)
    if len(line) > MAX_LINE_LENGTH:
        number += read.count("\n")
        raise InputError(f"{path}, line {number}: longer than {MAX_LINE_LENGTH} characters")
    return line


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        yield from enumerate(line.replace('"', "").split() for line in lines)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num - 1, cells


def _locate(where: str, cells: list[str], columns: Sequence[Column]) -> dict[int, Column]:
    wanted = {column.name: column for column in columns}
    found: dict[int, Column] = {}
    for position, cell in enumerate(cells):
        name, unit = _name(cell)
        if (column := wanted.get(name)) is None:
            continue
        if column in found.values():
            raise InputError(f"{where}: there are two columns called {name}")
        if column.unit and _unit(unit) not in ("", _unit(column.unit)):
            remedy = f"; convert it, or set {column.unit_setting}" if column.unit_setting else ""
            raise InputError(f"{where}: {name} is in {unit}, not in {column.unit}{remedy}")
        found[position] = column
    return found


def _name(cell: str) -> tuple[str, str]:
    """A header cell such as `Path ID` or `aod [rad]` as its plain name and its unit."""
    cell = cell.strip(" \t\n\xa0\u200b\ufeff'\"")
    match = _NAME_AND_UNIT.fullmatch(cell)
    name, unit = match.groups("") if match else (cell, "")
    return re.sub(r"[\s-]+", "_", name.strip().lower()), unit


def _unit(text: str) -> str:
    plain = re.sub(r"[\s^*()\[\]]", "", text.lower()).replace("\xb2", "2")
    return _UNIT_SPELLINGS.get(plain, plain)
