"""Prints rows of numbers and words with compiled code, to the same text as `csv_format`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bytes, Ints
from isac_imu_fusion.core.jit import compilation_enabled, compiled
from isac_imu_fusion.io.csv.formatting import LARGEST_FIXED

SCALE = 10**9

TIME, FIXED, INTEGER, WORD = range(4)

_NAN = -(2**63)
_WIDEST_NUMBER = 22  # with its sign, point and comma
_NEWLINE, _COMMA, _MINUS, _POINT, _ZERO, _N, _A = b"\n,-.0na"
_THREE_DIGITS = np.frombuffer("".join(f"{n:03d}" for n in range(1000)).encode(), np.uint8)


def print_rows(
    columns: Sequence[NDArray[Any]], forms: Sequence[int], names: Sequence[str]
) -> bytes | None:
    """The lines, with a WORD as its entry in `names`. None if a number is too large for this."""
    cells = np.empty((len(columns), len(columns[0])), np.int64)
    for row, values, form in zip(cells, columns, forms, strict=True):
        if form != FIXED:
            row[:] = values
            continue
        if (np.abs(values) >= LARGEST_FIXED).any():
            return None
        scaled = np.rint(values * SCALE)
        scaled[np.isnan(scaled)] = _NAN
        row[:] = scaled
    texts = np.array([f"{name}," for name in names], "S").view(np.uint8).reshape(len(names), -1)
    out = np.empty(cells.size * max(_WIDEST_NUMBER, texts.shape[1]), np.uint8)
    return out[: compiled(_print)(cells, np.array(forms), texts, out)].tobytes()


def warm_up() -> None:
    """Compile the printer ahead of its first use."""
    if compilation_enabled():
        print_rows([np.zeros(1)], [FIXED], ["", "word"])


def _print(cells: Ints, forms: Ints, texts: Bytes, out: Bytes) -> int:
    # All is unsigned, which divides faster and spares a test for negative indices.
    one, two, three, ten = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(10)
    thousand, scale, at = np.uint64(1000), np.uint64(SCALE), np.uint64(0)
    for row in range(cells.shape[1]):
        for column in range(len(forms)):
            value, form = cells[column, row], forms[column]
            if form == WORD:
                for place in range(texts.shape[1]):
                    if texts[value, place]:
                        out[at] = texts[value, place]
                        at += one
                continue
            if form == FIXED and value == _NAN:
                out[at], out[at + one], out[at + two], out[at + three] = _N, _A, _N, _COMMA
                at += three + one
                continue
            out[at] = _MINUS
            at += np.uint64(value < 0)
            size = np.uint64(abs(value))
            whole = rest = size if form == INTEGER else size // scale
            while rest >= ten:
                rest //= ten
                at += one
            digit, rest = at, whole
            while rest >= ten:
                out[digit] = _ZERO + int(rest % ten)
                digit, rest = digit - one, rest // ten
            out[digit] = _ZERO + int(rest)
            at += one
            if form != INTEGER:
                out[at] = _POINT
                digit, rest = at + ten, size - whole * scale
                for _ in range(3):
                    digit, group, rest = digit - three, three * (rest % thousand), rest // thousand
                    out[digit] = _THREE_DIGITS[group]
                    out[digit + one] = _THREE_DIGITS[group + one]
                    out[digit + two] = _THREE_DIGITS[group + two]
                at += ten
            out[at] = _COMMA
            at += one
        out[at - one] = _NEWLINE
    return int(at)
