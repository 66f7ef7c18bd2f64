"""The kinds of CSV column, and what their cells may hold."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import ROUND_HALF_EVEN, Decimal, InvalidOperation
from typing import Literal

import numpy as np

from isac_imu_fusion.core.units import NS_PER_S

MAX_SECONDS = 4.5e9  # any two such times differ by less than int64 nanoseconds hold
NO_TIME = np.iinfo(np.int64).min

_BLANKS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "-nan(ind)", ".nan"))
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+([.,]\d*)?", re.ASCII)  # in thousands, perhaps


@dataclass(frozen=True)
class Column:
    """A column to read. Times become int64 nanoseconds, and words their numbers in `words`."""

    name: str
    kind: Literal["float", "time", "integer", "word"] = "float"
    unit: str = ""  # a header that states another unit is refused
    unit_setting: str = ""  # the setting that changes the unit
    required: bool = True
    words: Mapping[str, int] = field(default_factory=dict)
    blank: int = -1  # stands for a missing integer
    other_word: int | None = None  # stands for a word that is not in `words`, which is else refused
    tick_ns: Decimal = Decimal(NS_PER_S)  # the unit of a time

    @property
    def dtype(self) -> str:
        """The NumPy type of its values."""
        return "f8" if self.kind == "float" else "i8"

    def from_text(self, cell: str, decimal_mark: str = ".") -> float:
        """One cell; ValueError says what is wrong with it."""
        text = cell.strip(" \t\xa0\u200b\ufeff'").lower().replace("\u2212", "-")
        if self.kind == "word":
            if text not in self.words and self.other_word is not None:
                return self.other_word
            if text not in self.words:
                raise ValueError(f"must be one of {', '.join(filter(None, self.words))}")
            return self.words[text]
        text = _plain_number(text, decimal_mark)
        if self.kind == "float":
            return float(text)
        if self.kind == "time":
            if not abs(float(text)) * float(self.tick_ns) < MAX_SECONDS * NS_PER_S:
                return NO_TIME
            return int((_decimal(text) * self.tick_ns).to_integral_value(ROUND_HALF_EVEN))
        if not abs(float(text)) < 2.0**63:
            return self.blank
        if (number := _decimal(text)) != number.to_integral_value():
            raise ValueError("must be a whole number")
        return int(number)


def _plain_number(text: str, decimal_mark: str) -> str:
    if text in _BLANKS:
        return "nan"
    other = "." if decimal_mark == "," else ","
    plain = text.replace(",", ".")
    if other in text and _GROUPED.fullmatch(text):
        raise ValueError(
            f"is ambiguous, since the file's decimal mark is {decimal_mark!r}; "
            "use one mark throughout, and no thousands separator"
        )
    if not _NUMBER.fullmatch(plain):
        raise ValueError("must be a number")
    return plain


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        raise ValueError("must be a number") from None
