"""Columns of numbers and words as lines of CSV text."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.csv.optional_polars import polars

DECIMALS = 9
LARGEST_FIXED = 1e9


class Cells(NamedTuple):
    """One column's values, and the form in which they are written."""

    form: Literal["time", "fixed", "exact", "integer", "word"]
    values: NDArray[Any]
    names: Sequence[str] = ()


def times(stamp_ns: Ints) -> Cells:
    """Nanoseconds as exact seconds."""
    return Cells("time", stamp_ns)


def integers(values: NDArray[Any]) -> Cells:
    """Whole numbers; booleans as 0 and 1."""
    return Cells("integer", values.astype(np.int64, copy=False))


def fixed(values: Floats) -> Cells:
    """Nine decimals, for quantities in which less than 1e-9 means nothing."""
    return Cells("fixed", values)


def exact(values: Floats) -> Cells:
    """The fewest digits that read back as the same float."""
    return Cells("exact", values)


def words(values: NDArray[Any], names: Sequence[str]) -> Cells:
    """Each value's entry in `names`."""
    return Cells("word", values, names)


def rows(columns: Sequence[Cells], *, long_file: bool = False) -> bytes:
    """The columns side by side, as lines. Only a long file repays the import of Polars."""
    if not (long_file and (pl := polars())):
        lines = map(",".join, zip(*map(_texts, columns), strict=True))
        return "\n".join([*lines, ""]).encode()
    frame = pl.DataFrame({str(at): _series(pl, cells) for at, cells in enumerate(columns)})
    text = io.BytesIO()
    frame.write_csv(text, include_header=False, null_value="nan", quote_style="never")
    return text.getvalue()


def _texts(cells: Cells) -> list[str]:
    form, values, names = cells
    if form == "word":
        return [names[value] for value in values.tolist()]
    if form == "time":
        parts = (values < 0, *np.divmod(np.abs(values), NS_PER_S))
        stamps = zip(*(part.tolist() for part in parts), strict=True)
        return [f"{'-' * negative}{whole}.{rest:09d}" for negative, whole, rest in stamps]
    if form != "fixed":
        return list(map(repr, values.tolist()))
    usual = np.abs(values) < LARGEST_FIXED
    rounded = np.round(np.where(usual, values, 0.0), DECIMALS) + 0.0  # no minus before a zero
    texts = [f"{value:.9f}" for value in rounded.tolist()]
    for row, value in zip(np.flatnonzero(~usual).tolist(), values[~usual].tolist(), strict=True):
        texts[row] = repr(value)
    return texts


def _series(pl: Any, cells: Cells) -> Any:
    form, values, names = cells
    if form == "word":
        return pl.Series(names).gather(values)
    if form == "fixed" and (np.abs(values) >= LARGEST_FIXED).any():
        return pl.Series(_texts(cells))
    series = pl.Series(values=values, nan_to_null=True)
    if form in ("exact", "integer"):
        return series
    # Polars prints a decimal three times as fast as a float with a fixed precision.
    series = series.cast(pl.Decimal(38, DECIMALS))
    return series / NS_PER_S if form == "time" else series
