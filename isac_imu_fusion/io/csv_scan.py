"""Reads a regular block of CSV text with array operations, three times as fast as `np.loadtxt`.

Results equal `Column.from_text`'s, which is asked about every cell that is not a plain number.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Ints
from isac_imu_fusion.io.csv_cells import MAX_SECONDS, NO_TIME, Column

_Words = NDArray[np.uint64]

_MARGIN = 24  # bytes before the text, so that three words can be loaded from any cell's end
_MAX_DIGITS = 19  # that uint64 holds
_COMMON_TEXTS = 8
_TENS = np.array([10**power for power in range(_MAX_DIGITS + 1)], np.uint64)
_LAST_BYTES = np.array([(1 << 64) - (1 << 8 * (8 - count)) for count in range(9)], np.uint64)

# A wider float holds the digits and the power of ten exactly, so one division rounds them.
_WIDE_BITS = min(int(np.finfo(np.longdouble).nmant) + 1, 64)
_WIDE_TENS = np.cumprod([1] + [10] * (27 if _WIDE_BITS == 64 else 22), dtype=np.longdouble)


class Block:
    """Lines that all have `width` cells; ValueError if they do not."""

    def __init__(self, text: str, width: int, delimiter: str, decimal_mark: str) -> None:
        self._data = b" " * (_MARGIN - 1) + f"\n{text}\n".encode()
        self._decimal_mark = decimal_mark
        self._bytes = data = np.frombuffer(self._data, np.uint8)
        self._words: _Words = np.ndarray(len(data) - 7, "<u8", self._data, strides=(1,))
        is_mark = (data == ord(delimiter)) | (data == ord("\n"))
        is_mark |= (data == ord(decimal_mark)) | (data | 0x20 == ord("e"))
        self._marks = np.flatnonzero(is_mark[_MARGIN - 1 :]) + (_MARGIN - 1)
        self._signs = signs = data[self._marks]
        self._borders = np.flatnonzero((signs == ord(delimiter)) | (signs == ord("\n")))
        self._width = width
        self.rows = int(np.count_nonzero(signs == ord("\n"))) - 1
        line_ends = self._borders[::width]
        if len(self._borders) != self.rows * width + 1 or (signs[line_ends] != ord("\n")).any():
            raise ValueError
        if (data[self._marks[line_ends[:-1]] + 1] == ord("#")).any():
            raise ValueError

    def read(self, position: int, column: Column) -> NDArray[Any]:
        """One column; ValueError if a cell is wrong or a time is missing."""
        last = self._borders[position + 1 :: self._width]
        start = self._marks[self._borders[position : -1 : self._width]] + 1
        end = self._marks[last]
        if column.kind == "word":
            values, done = np.zeros(self.rows, np.int64), np.zeros(self.rows, np.bool_)
        else:
            values, done = self._numbers(column, start, end, last)
        if not done.all():
            left = np.flatnonzero(~done)
            values[left] = self._texts(column, start[left], end[left], values.dtype)
            if column.kind == "time" and (values == NO_TIME).any():
                raise ValueError
        return values

    def _numbers(self, column: Column, start: Ints, end: Ints, last: Ints) -> tuple[Any, Bools]:
        """Each cell as [-]whole[.fraction][e[-]exponent], and whether it has that form."""
        has_exponent = self._signs[last - 1] | 0x20 == ord("e")
        last = last - has_exponent
        has_point = self._signs[last - 1] == ord(self._decimal_mark)
        digits_end, point = self._marks[last], self._marks[last - has_point]
        negative = self._bytes[start] == ord("-")
        whole_count = point - start - negative
        decimals = digits_end - point - has_point
        whole, done = self._digits(point, whole_count)
        fraction, plain = self._digits(digits_end, decimals)
        done &= plain & (whole_count > 0) & ((whole_count + decimals <= _MAX_DIGITS) | (whole == 0))
        digits = whole * _TENS.take(decimals, mode="clip") + fraction
        power = -decimals
        if has_exponent.any():
            sign = self._bytes[digits_end + has_exponent]
            count = (
                end - digits_end - 1 - ((sign == ord("-")) | (sign == ord("+")))
            ) * has_exponent
            exponent, plain = self._digits(end, count)
            done &= plain & (count < 4) & ((count > 0) == has_exponent)
            power += np.where(sign == ord("-"), -1, 1) * exponent.astype(np.int64)
        values, fits = (_floats if column.kind == "float" else _scaled)(digits, power, column)
        return np.where(negative, -values, values), done & fits

    def _digits(self, end: Ints, count: Ints) -> tuple[_Words, Bools]:
        """The `count` bytes before `end` as a number, eight at a time, and whether they are one."""
        total, stray = np.zeros(len(end), np.uint64), np.zeros(len(end), np.uint64)
        fits = count <= _MARGIN
        for skipped in range(0, min(int(count.max()), _MARGIN), 8):
            word = self._words[end - (skipped + 8)] ^ _each(0x30)
            word &= _LAST_BYTES.take(count - skipped, mode="clip")
            stray |= (word + _each(0x76)) | word  # sets the top bit of a byte above 9
            word = (word * np.uint64(10 << 8 | 1)) >> np.uint64(8)
            word &= np.uint64(0x00FF00FF00FF00FF)
            word = (word * np.uint64(100 << 16 | 1)) >> np.uint64(16)
            word &= np.uint64(0x0000FFFF0000FFFF)
            word = (word * np.uint64(10_000 << 32 | 1)) >> np.uint64(32)
            if skipped + 8 > _MAX_DIGITS:
                fits &= word < _TENS[_MAX_DIGITS - skipped]
            total += word * _TENS[skipped]
        return total, fits & (stray & _each(0x80) == 0)

    def _texts(self, column: Column, start: Ints, end: Ints, dtype: Any) -> NDArray[Any]:
        """Cells that are no plain numbers. The few texts that fill most of them are read once."""

        def read(row: int) -> float:
            return column.from_text(self._data[start[row] : end[row]].decode(), self._decimal_mark)

        values = np.empty(len(start), dtype)
        length = end - start
        tail = self._words[end - 8] & _LAST_BYTES.take(length, mode="clip")
        head = self._words[end - 16] & _LAST_BYTES.take(length - 8, mode="clip")
        left = length <= 16
        for _ in range(_COMMON_TEXTS):
            if left[row := int(left.argmax())]:
                same = (tail == tail[row]) & (head == head[row]) & (length == length[row])
                values[same] = read(row)
                left &= ~same
        for row in np.flatnonzero(left | (length > 16)).tolist():
            values[row] = read(row)
        return values


def _each(byte: int) -> np.uint64:
    return np.uint64(byte * 0x0101010101010101)


def _floats(digits: _Words, power: Ints, _: Column) -> tuple[Any, Bools]:
    fits = (power <= 0) & (-power < len(_WIDE_TENS)) & (digits <= np.uint64(2**_WIDE_BITS - 1))
    wide = digits.astype(np.longdouble) / _WIDE_TENS.take(-power, mode="clip")
    values = wide.astype(np.float64)
    # Rounding twice can err only if the first result lies half-way between two floats.
    twice_rest = 2.0 * (wide - values).astype(np.float64)
    return values, fits & ((twice_rest == 0) | ((values + twice_rest) - values != twice_rest))


def _scaled(digits: _Words, power: Ints, column: Column) -> tuple[Any, Bools]:
    """Integers, or times as nanoseconds rounded half up."""
    is_time = column.kind == "time"
    power = power + 9 * is_time
    factor = _TENS.take(power, mode="clip")
    limit = MAX_SECONDS * 1e9 if is_time else 2.0**63
    fits = (np.abs(power) <= _MAX_DIGITS) & (digits.astype(np.float64) * factor < 0.99 * limit)
    if power.min() < 0:
        divisor = _TENS.take(-power, mode="clip")
        digits, rest = np.divmod(digits, divisor)
        fits = (fits | ((power < 0) & (-power <= _MAX_DIGITS))) & (is_time | (rest == 0))
        digits += rest >= divisor - rest
    return (digits * factor).astype(np.int64), fits
