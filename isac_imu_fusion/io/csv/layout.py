"""Where a table's wanted columns are, and which of its rows hold data."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.csv.cells import Column
from isac_imu_fusion.io.csv.header import (
    MAX_TITLE_LINES,
    Line,
    TableText,
    is_number,
    name_and_unit,
    split,
)
from isac_imu_fusion.io.csv.units import plain_unit


@dataclass(frozen=True)
class Layout:
    """How a file's rows are to be cut, and where the wanted columns are."""

    delimiter: str  # a space stands for any run of blanks
    names: list[str]
    found: dict[int, Column]  # by position
    header_line: int  # the last line above the rows
    has_messages: bool = False  # whether the program that wrote it prints lines of its own too
    time_remedy: str = "convert them"

    def split(self, lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds data, with the index of its last line."""
        for index, cells in split(lines, self.delimiter):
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
        if re.match(r"-?[.\d]", joined):
            return True
        if len(cells) != len(self.names):
            return not self.has_messages
        return not all(
            name_and_unit(cells[at])[0] == self.names[at] or _states_unit(cells[at], column)
            for at, column in self.found.items()
            if column.unit or not self._has_units
        )


def find_layout(text: TableText, columns: Sequence[Column]) -> Layout:
    """The layout below the header, which is the first line with the required names."""
    required = [column.name for column in columns if column.required]
    for line in text.candidates():
        if set(required) <= set(names := line.names):
            found = _locate(f"{text.path}, line {line.number}", line, columns)
            return Layout(line.delimiter, names, found, line.number)
    raise InputError(header_fault(text, required)[0])


def header_fault(
    text: TableText,
    required: Sequence[str],
    columns_of: Callable[[Line], Collection[str]] = lambda line: line.names,
) -> tuple[str, Line | None]:
    """Why no line has the required columns, and the header that there is, if any."""
    needs = f"the header must name {','.join(required)}"
    if text.empty:
        return f"{text.path} is empty; {needs}", None
    scored = ((len({*required} & {*columns_of(line)}), line) for line in text.candidates())
    hits, nearest = max(scored, key=lambda pair: pair[0], default=(0, None))
    header = nearest if hits > 1 else text.likely_header() or (nearest if hits else None)
    if header is None:
        return f"{text.path} has no header in its first {MAX_TITLE_LINES} lines; {needs}", None
    missing = ", ".join(name for name in required if name not in columns_of(header))
    where = f"{text.path}, line {header.number}"
    return f"{where}: no column {missing}; {needs}, and it is {header.quoted}", header


def _states_unit(cell: str, column: Column) -> bool:
    return (
        bool(cell.strip())
        and not is_number(cell)
        and plain_unit(cell) in ("", plain_unit(column.unit))
    )


def _locate(where: str, header: Line, columns: Sequence[Column]) -> dict[int, Column]:
    wanted = {column.name: column for column in columns}
    found: dict[int, Column] = {}
    for position, cell in enumerate(header.cells):
        name, unit = name_and_unit(cell)
        if (column := wanted.get(name)) is None:
            continue
        if column in found.values():
            raise InputError(f"{where}: there are two columns called {name}")
        if column.unit and plain_unit(unit) not in ("", plain_unit(column.unit)):
            remedy = f"; convert it, or set {column.unit_setting}" if column.unit_setting else ""
            raise InputError(f"{where}: {name} is in {unit}, not in {column.unit}{remedy}")
        found[position] = column
    return found
