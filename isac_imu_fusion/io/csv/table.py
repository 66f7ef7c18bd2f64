"""Streaming CSV reading. Regular blocks are read in bulk, and others row by row."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.csv.block import read_block, read_long_block
from isac_imu_fusion.io.csv.cells import MAX_SECONDS, NO_TIME, Column
from isac_imu_fusion.io.csv.header import MAX_LINE_LENGTH, TableText
from isac_imu_fusion.io.csv.layout import Layout, find_layout
from isac_imu_fusion.io.csv.unpadded import Padding
from isac_imu_fusion.io.read_log import ReadLog
from isac_imu_fusion.io.text import open_text

Table = dict[str, NDArray[Any]]

LINE = "line number"  # the key of each row's line in the file
BLOCK_CHARACTERS = 1 << 21
LONG_FILE_BYTES = 2_000_000  # for a shorter file, importing Polars does not pay

_HOPELESS_LINES = 1000
_MOST_IDLE_LINES = 1_000_000  # a small gzip file can hold billions of blank ones
_MOST_CUT_OFF = 0.01  # of the lines; with more, the header is what is wrong
_PLAIN_QUOTES = re.compile(r'"([\w.+-]*)"')


def read_table(
    path: Path | str,
    columns: Sequence[Column] | Callable[[TableText], Layout],
    log: ReadLog | None = None,
    more_columns: Callable[[str], Column | None] | None = None,
) -> Iterator[Table]:
    """The columns that the file has, some thousands of rows at a time.

    Rows without a usable time and lines that are cut off are skipped, and counted in `log`.
    In place of `columns`, a function may find the layout. `more_columns` is asked about each other
    name in the header.
    """
    path, log = Path(path), log or ReadLog()
    with open_text(path) as (decoded, file):
        text = TableText(path, decoded)
        size = os.fstat(file.fileno()).st_size if file.seekable() else 0
        layout = columns(text) if callable(columns) else find_layout(text, columns)
        text.start_below(layout.header_line)
        for position, name in enumerate(layout.names):
            if more_columns and position not in layout.found and (extra := more_columns(name)):
                layout.found[position] = extra
        long = not file.seekable() or size >= LONG_FILE_BYTES
        parser = _Parser(path, layout, log, long)
        rows, last_row = 0, layout.header_line
        while block := _whole_lines(text, parser.line):
            table = parser.parse(block)
            if size:
                log.progress(file.tell() / size)
            if len(table[LINE]):
                rows, last_row = rows + len(table[LINE]), int(table[LINE][-1])
                yield table
            elif not rows and parser.first_bad_time and parser.line > _HOPELESS_LINES:
                break
            elif parser.line - last_row > _MOST_IDLE_LINES:
                where = f"{path}, line {last_row + 1}"
                raise InputError(
                    f"{where}: more than {_MOST_IDLE_LINES} lines without a usable row"
                )
        if not rows and parser.first_bad_time:
            log.notes.pop("rows_without_time")  # the error says it
            hint = f"if the times are in ms, us or ns, {layout.time_remedy}"
            raise InputError(f"{parser.first_bad_time}; {hint}")
        if not rows:
            raise InputError(f"{path} has a header but no rows")


def _whole_lines(text: TableText, line: int) -> str:
    """Whole lines, and a few more if a quoted cell is still open."""
    block = text.read(BLOCK_CHARACTERS)
    if not block.endswith("\n"):
        block += text.read_line(line, block)
    if '"' in block and block.count('"') % 2:
        more = ""
        while more.count('"') % 2 == 0 and len(more) < MAX_LINE_LENGTH:
            if not (rest := text.read_line(line, block)):
                break
            more += rest
        block += more
    return block


class _Parser:
    """Turns one file's blocks into columns, and keeps count of its lines."""

    def __init__(self, path: Path, layout: Layout, log: ReadLog, long: bool) -> None:
        self._path, self._layout, self._log = path, layout, log
        self._read_block = read_long_block if long else read_block
        self._cut_off = 0
        self._times = {at: c for at, c in layout.found.items() if c.kind == "time" and c.required}
        self._padding = Padding()
        self._mark: str | None = None
        self.line = layout.header_line + 1
        self.first_bad_time = ""

    def parse(self, block: str) -> Table:
        first_line = self.line
        table = self._table(block)
        if len(self._times) == 1:
            self._pad_times(table, block, first_line)
        return table

    def _pad_times(self, table: Table, block: str, first_line: int) -> None:
        ((position, column),) = self._times.items()

        def texts() -> list[str]:
            rows = dict(self._layout.split(line.strip("\0") + "\n" for line in block.split("\n")))
            return [rows[index][position] for index in (table[LINE] - first_line).tolist()]

        if column.tick_ns != NS_PER_S:
            return
        stamps = self._padding.repaired(table[column.name], texts)
        if changed := int(np.count_nonzero(stamps != table[column.name])):
            text = (
                f"{self._path}: the stamps jump back and forth, since they were written as "
                f"sec.{self._padding.unit} without leading zeros; the zeros were put back"
            )
            self._log.fault("stamps_unpadded", text, changed)
            table[column.name] = stamps

    def _table(self, block: str) -> Table:
        if self._mark is None:
            with suppress(csv.Error):  # reading row by row names the line
                self._mark = self._layout.decimal_mark(io.StringIO(block))
        try:
            table = self._in_bulk(block.removesuffix("\n"))
            self.line += len(table[LINE])
        except ValueError:
            lines = block.split("\n")
            try:
                table = self._in_bulk("\n".join(filter(None, lines)))
                table[LINE] = self.line + np.flatnonzero(list(map(bool, lines)))
            except ValueError:
                table = self._row_by_row(lines)
            self.line += len(lines) - 1
        return table

    def _in_bulk(self, text: str) -> Table:
        delimiter, mark = self._layout.delimiter, self._mark or "."
        if '"' in text:
            text = _PLAIN_QUOTES.sub(r"\1", text)
        if delimiter == mark or '"' in text or not text:
            raise ValueError
        if delimiter == " ":
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        elif " " in text:
            text = text.replace(f"{delimiter} ", delimiter)
        table = self._read_block(text, len(self._layout.names), self._layout.found, delimiter, mark)
        if any(NO_TIME in table[column.name] for column in self._times.values()):
            raise ValueError
        table[LINE] = np.arange(self.line, self.line + len(next(iter(table.values()))))
        return table

    def _row_by_row(self, lines: list[str]) -> Table:
        found = self._layout.found.values()
        rows, numbers = [], []
        number = self.line - 1
        try:
            for index, cells in self._layout.split(line.strip("\0") + "\n" for line in lines):
                start, number = number + 1, self.line + index
                where = f"{self._path}, line {number}"
                try:
                    values = self._row(cells)
                except ValueError as error:
                    if cells[-1].endswith("\n") and index > start - self.line:
                        where = f"{self._path}, line {start}"
                        raise InputError(f"{where}: a quote is not closed") from None
                    if not self._is_cut_off(cells, number, last=index == len(lines) - 1):
                        raise InputError(f"{where}: {error}") from None
                    self._cut_off += 1
                    self._log.fault(
                        "cut_off_lines", f"{where} is cut off ({error}); such lines were left out"
                    )
                    continue
                if NO_TIME in values and self._lacks_time(where, cells, values):
                    continue
                rows.append(values)
                numbers.append(number)
        except csv.Error as error:
            raise InputError(f"{self._path}, line {number + 1}: {error}") from None
        table: Table = {
            column.name: np.array([row[at] for row in rows], column.dtype)
            for at, column in enumerate(found)
        }
        table[LINE] = np.array(numbers, np.int64)
        return table

    def _is_cut_off(self, cells: list[str], number: int, last: bool) -> bool:
        """Whether a bad row is the unfinished last one, or one of a few that lack their end."""
        names = self._layout.names
        if last:
            return len(cells) <= len(names)
        rare = self._cut_off < _MOST_CUT_OFF * (number - self._layout.header_line - 1)
        return rare and any(names[len(cells) :])

    def _row(self, cells: list[str]) -> list[float]:
        names = self._layout.names
        if any(names[len(cells) :]) or "".join(cells[len(names) :]).strip():
            hint = ""
            if len(cells) > len(names) and self._layout.delimiter == ",":
                hint = "; decimal commas need semicolons between the cells"
            raise ValueError(f"{len(cells)} cells, but the header has {len(names)}{hint}")
        if any(cell.count("\n") > 1 and cell.endswith("\n") for cell in cells[-1:]):
            raise ValueError  # an open quote has swallowed the rows below
        values = []
        for position, column in self._layout.found.items():
            try:
                values.append(column.from_text(cells[position], self._mark or "."))
            except ValueError as error:
                raise ValueError(f"{names[position]} {cells[position][:40]!r} {error}") from None
        return values

    def _lacks_time(self, where: str, cells: list[str], values: list[float]) -> bool:
        for (position, column), value in zip(self._layout.found.items(), values, strict=True):
            if position in self._times and value == NO_TIME:
                name, ticks = self._layout.names[position], NS_PER_S / float(column.tick_ns)
                unit = "seconds" if ticks == 1.0 else column.unit
                text = (
                    f"{where}: {name} {cells[position][:40]!r} is not a time in {unit} "
                    f"(at most {MAX_SECONDS * ticks:g})"
                )
                self.first_bad_time = self.first_bad_time or text
                self._log.fault("rows_without_time", f"{text}; such rows were left out")
                return True
        return False
