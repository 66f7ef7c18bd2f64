"""What a reader has to tell besides its data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from isac_imu_fusion.core.text import printable


@dataclass
class ReadLog:
    """Faults that were skipped, and how far reading has come."""

    counts: Counter[str] = field(default_factory=Counter)
    notes: dict[str, str] = field(default_factory=dict)  # the first fault of each kind, in words
    on_progress: Callable[[float], None] | None = None  # takes the share that has been read
    formats: dict[str, str] = field(
        default_factory=dict
    )  # by file: how it was read, if not plainly

    def fault(self, name: str, text: str, count: int = 1) -> None:
        """Count something that was skipped."""
        self.counts[name] += count
        self.notes.setdefault(name, printable(text))

    def progress(self, share: float) -> None:
        """Report how much of the input has been read."""
        if self.on_progress is not None:
            self.on_progress(share)

    def without_progress(self) -> ReadLog:
        """The same log, for an input that is read beside the main one."""
        return ReadLog(self.counts, self.notes, None, self.formats)
