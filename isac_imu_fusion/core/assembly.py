"""Builds a record from all its columns at once, where a live stream does so at every poll."""

from __future__ import annotations

from typing import Any, TypeVar

Record = TypeVar("Record")


def assembled(kind: type[Record], columns: dict[str, Any]) -> Record:
    """A frozen dataclass's constructor takes a microsecond a field. No field may be left out."""
    record = object.__new__(kind)
    object.__setattr__(record, "__dict__", columns)
    return record
