"""Reads a regular block of CSV text with compiled code, for long files.

Results equal `Column.from_text`'s, which is asked about every cell that is not a plain number.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints
from isac_imu_fusion.core.jit import compilation_enabled, compiled
from isac_imu_fusion.io.csv.block import read_cells
from isac_imu_fusion.io.csv.cells import MAX_SECONDS, Column

_Digits = NDArray[np.uint64]

# What a cell holds. The "digits" of a short text are its bytes, so that equal texts are read once.
_POSITIVE, _NEGATIVE, _SHORT_TEXT, _OTHER = range(4)
_NEWLINE, _HASH, _PLUS, _MINUS, _ZERO, _NINE, _E = b"\n#+-09e"
_COMMON_TEXTS = 8
_MAX_DIGITS = 19  # that uint64 holds
_EXACT_POWER = 22  # the largest power of ten that a float holds
_LOWEST_POWER = -250
_WHOLE_TENS = np.array([10**power for power in range(_MAX_DIGITS + 1)], np.uint64)
_TENS = np.array([float(10**power) for power in range(_EXACT_POWER + 1)])
_SPLITTER = 2.0**27 + 1.0  # cuts a float into two halves whose products are exact


class ScannedBlock:
    """Like `csv_block.Block`, and several times as fast."""

    def __init__(self, text: str, width: int, delimiter: str, decimal_mark: str) -> None:
        self._data, self._decimal_mark = text.encode() + b"\n", decimal_mark
        data = np.frombuffer(self._data, np.uint8)
        self.rows = int(np.count_nonzero(data == _NEWLINE))
        if self.rows * width > len(data):
            raise ValueError
        shape = (width, self.rows)
        self._digits, self._form = np.empty(shape, np.uint64), np.empty(shape, np.uint8)
        self._power, self._start = np.empty(shape, np.int64), np.empty(shape, np.int64)
        self._delimiter = delimiter.encode()
        cells = self._digits, self._power, self._form, self._start
        if not compiled(_scan)(data, ord(delimiter), ord(decimal_mark), *cells):
            raise ValueError

    def read(self, position: int, column: Column) -> NDArray[Any]:
        """One column; ValueError if a cell is wrong."""
        digits, power, form = self._digits[position], self._power[position], self._form[position]
        values, done = np.zeros(self.rows, column.dtype), form <= _NEGATIVE
        if column.kind == "word":
            done[:] = False
        elif column.kind == "float":
            compiled(_to_floats)(digits, power, form, values, done)
        else:
            compiled(_to_integers)(digits, power, form, column.kind == "time", values, done)
        if done.all():
            return values

        short = form == _SHORT_TEXT
        for _ in range(_COMMON_TEXTS):
            if not short[row := int(short.argmax())]:
                break
            same = short & (digits == digits[row])
            text = self._texts(position, np.array([row]))[0]
            values = np.where(same, column.from_text(text, self._decimal_mark), values)
            short &= ~same
            done |= same
        left = np.flatnonzero(~done)
        values[left] = read_cells(self._texts(position, left), column, self._decimal_mark)
        return values

    def _texts(self, position: int, rows: Ints) -> list[str]:
        data = self._data
        after = b"\n" if position == len(self._start) - 1 else self._delimiter
        starts = self._start[position, rows].tolist()
        return [data[start : data.index(after, start)].decode() for start in starts]


def warm_up() -> None:
    """Compile the scanner ahead of its first use."""
    if compilation_enabled():
        for column in (Column("x"), Column("t", "time")):
            ScannedBlock("1.5", 1, ",", ".").read(0, column)


def _scan(
    data: Bytes, delimiter: int, mark: int, digits: _Digits, power: Ints, form: Bytes, start: Ints
) -> bool:
    """Take each cell as [-]whole[.fraction][e[+-]exponent]. False if a line is irregular."""
    width, rows = digits.shape
    one, ten = np.uint64(1), np.uint64(10)
    at = np.uint64(0)  # unsigned, which spares a test for negative indices
    for row in range(rows):
        if data[at] == _HASH:
            return False
        for column in range(width):
            start[column, row] = first = at
            negative = data[at] == _MINUS
            at += np.uint64(negative)
            number, count, exponent, begin = np.uint64(0), 0, 0, at
            while _ZERO <= data[at] <= _NINE:
                number = number * ten + np.uint64(data[at] - _ZERO)
                count += 1
                at += one
            plain = at > begin
            if data[at] == mark:
                at += one
                if count == 1 and not number:
                    count = 0
                    while data[at] == _ZERO:
                        exponent -= 1
                        at += one
                while _ZERO <= data[at] <= _NINE:
                    number = number * ten + np.uint64(data[at] - _ZERO)
                    count += 1
                    exponent -= 1
                    at += one
            if data[at] | 0x20 == _E:
                at += one
                sign = -1 if data[at] == _MINUS else 1
                at += np.uint64(data[at] == _MINUS or data[at] == _PLUS)
                stated, begin = 0, at
                while _ZERO <= data[at] <= _NINE and stated < 1000:
                    stated = stated * 10 + int(data[at] - _ZERO)
                    at += one
                plain = plain and at > begin
                exponent += sign * stated
            kind = _NEGATIVE if negative else _POSITIVE
            if not plain or count > _MAX_DIGITS or (data[at] != delimiter and data[at] != _NEWLINE):
                at, number, kind = first, np.uint64(0), _SHORT_TEXT
                while data[at] != delimiter and data[at] != _NEWLINE:
                    if number >> np.uint64(56) or not data[at]:
                        kind = _OTHER
                    number = number << np.uint64(8) | np.uint64(data[at])
                    at += one
            if (data[at] == _NEWLINE) != (column == width - 1):
                return False
            digits[column, row], power[column, row], form[column, row] = number, exponent, kind
            at += one
    return True


def _to_floats(digits: _Digits, power: Ints, form: Bytes, values: Floats, done: Bools) -> None:
    """Round as `float` does. The number is carried as the sum of two floats until the end."""
    for row in range(len(digits)):
        left = -power[row]
        if not (done[row] and 0 <= left <= -_LOWEST_POWER):
            done[row] = False
            continue
        if digits[row] >> np.uint64(53) == 0 and left <= _EXACT_POWER:
            value = float(digits[row]) / _TENS[left]
        else:
            tail = digits[row] & np.uint64(0x7FF)
            high, low = float(digits[row] - tail), float(tail)
            high, low = high + low, low - ((high + low) - high)
            while left:
                divisor = _TENS[min(left, _EXACT_POWER)]
                left -= min(left, _EXACT_POWER)
                quotient = high / divisor
                a = _SPLITTER * quotient - (_SPLITTER * quotient - quotient)
                b = _SPLITTER * divisor - (_SPLITTER * divisor - divisor)
                product, rest_a, rest_b = quotient * divisor, quotient - a, divisor - b
                error = ((a * b - product) + a * rest_b + rest_a * b) + rest_a * rest_b
                high, low = quotient, ((high - product) - error + low) / divisor
            value, doubt = high + low, 1e-28 * high
            done[row] = high + (low - doubt) == high + (low + doubt)  # not if nearly half-way
        values[row] = -value if form[row] == _NEGATIVE else value


def _to_integers(
    digits: _Digits, power: Ints, form: Bytes, is_time: bool, values: Ints, done: Bools
) -> None:
    """Whole numbers, or times as nanoseconds rounded half up."""
    for row in range(len(digits)):
        exponent = power[row] + 9 * is_time
        if not (done[row] and abs(exponent) <= _MAX_DIGITS):
            done[row] = False
            continue
        number, scale = digits[row], _WHOLE_TENS[abs(exponent)]
        if exponent < 0:
            rest = number % scale
            done[row] = is_time or rest == 0
            number, scale = number // scale + np.uint64(rest >= scale - rest), _WHOLE_TENS[0]
        if not float(number) * float(scale) < 0.99e9 * MAX_SECONDS:
            done[row] = False
        value = np.int64(number * scale)
        values[row] = -value if form[row] == _NEGATIVE else value
