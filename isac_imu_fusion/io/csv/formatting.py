"""Fast CSV formatting: a column becomes a byte matrix, a row per cell, padded with zero bytes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bytes, Floats, Ints

SCALE = 1_000_000_000
LARGEST_FIXED = 1e9


def _table(texts: Iterable[str]) -> NDArray[np.uint32]:
    return np.array([text.encode() for text in texts], "S4").view(np.uint32)


# Three digits at a time. In `_GROUPS`, a number's leading group stands 1000 further on, without
# its zeros and then with a minus sign, and the last entry is empty.
_GROUPS = _table(
    [*(form.format(n) for form in ("{:03d}", "{:d}", "-{:d}") for n in range(1000)), ""]
)
_AFTER_POINT = _table(f".{n:03d}" for n in range(1000))


def times(stamp_ns: Ints) -> Bytes:
    """Nanoseconds as exact seconds."""
    magnitude = np.abs(stamp_ns)
    whole = magnitude // SCALE  # several times as fast as divmod
    fraction = magnitude - whole * SCALE
    return _cells([*_whole(whole, stamp_ns < 0), *_fraction(fraction)])


def integers(values: NDArray[Any]) -> Bytes:
    """Whole numbers; booleans as 0 and 1."""
    values = values.astype(np.int64)
    return _cells(_whole(np.abs(values), values < 0))


def fixed(values: Floats) -> Bytes:
    """Nine decimals, for quantities in which less than 1e-9 means nothing."""
    odd = ~(np.abs(values) < LARGEST_FIXED)
    if not odd.any():
        return times(np.rint(values * SCALE).astype(np.int64))
    cells = fixed(np.where(odd, 0.0, values))
    others = values[odd]
    text = (
        words(np.zeros(len(others), np.int64), ["nan"]) if np.isnan(others).all() else exact(others)
    )
    cells = np.pad(cells, ((0, 0), (0, max(0, text.shape[1] - cells.shape[1]))))
    cells[odd] = 0
    cells[odd, : text.shape[1]] = text
    return cells


def exact(values: Floats) -> Bytes:
    """The shortest text that reads back as the same float."""
    return _matrix(list(map(repr, values.tolist())))


def words(values: NDArray[Any], names: Sequence[str]) -> Bytes:
    """Each value's entry in `names`."""
    return _matrix(names).take(values, axis=0)


def rows(columns: Sequence[Bytes]) -> bytes:
    """The columns side by side, as lines."""
    ends = np.cumsum([column.shape[1] + 1 for column in columns])
    matrix = np.empty((len(columns[0]), ends[-1]), np.uint8)
    for column, end in zip(columns, ends, strict=True):
        matrix[:, end - 1 - column.shape[1] : end - 1] = column
        matrix[:, end - 1] = ord(",")
    matrix[:, -1] = ord("\n")
    return matrix.tobytes().translate(None, b"\0")


def _matrix(texts: Sequence[str]) -> Bytes:
    array = np.array(texts, "S")
    return array.view(np.uint8).reshape(len(array), array.itemsize)


def _whole(magnitude: Ints, negative: NDArray[np.bool_]) -> list[NDArray[np.uint32]]:
    leading = 1000 + 1000 * negative
    if magnitude.max(initial=0) < 1000:
        return [_GROUPS.take(magnitude + leading)]
    groups: list[NDArray[np.uint32]] = []
    while not groups or magnitude.any():
        higher = magnitude // 1000
        index = magnitude - 1000 * higher + leading * (higher == 0)
        groups.append(_GROUPS.take(np.where(magnitude == 0, -1, index) if groups else index))
        magnitude = higher
    return groups[::-1]


def _fraction(nanos: Ints) -> list[NDArray[np.uint32]]:
    micros = nanos // 1000
    millis = micros // 1000
    return [
        _AFTER_POINT.take(millis),
        _GROUPS.take(micros - 1000 * millis),
        _GROUPS.take(nanos - 1000 * micros),
    ]


def _cells(groups: list[NDArray[np.uint32]]) -> Bytes:
    return np.column_stack(groups).view(np.uint8)
