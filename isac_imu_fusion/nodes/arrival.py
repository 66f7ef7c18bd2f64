"""When messages arrived, for a middleware that does not note it."""

from __future__ import annotations

from collections.abc import Sequence


class ArrivalClock:
    """Maps the sender's clock to ours: arrival = sent + offset.

    Messages that are taken together arrived since the take before, which bounds the offset on both
    sides. It starts at zero, which is right on one host, and moves only as far as the bounds force.
    """

    def __init__(self) -> None:
        self._offset_ns = 0

    def arrivals(self, sent_ns: Sequence[int], earliest_ns: int, latest_ns: int) -> list[int]:
        """The times of messages that arrived in this span. Without send times, evenly spread."""
        if not sent_ns or not all(sent_ns):
            span, count = latest_ns - earliest_ns, len(sent_ns)
            return [earliest_ns + span * n // count for n in range(1, count + 1)]
        at_least, at_most = earliest_ns - min(sent_ns), latest_ns - max(sent_ns)
        self._offset_ns = min(max(self._offset_ns, at_least), at_most)
        return [max(earliest_ns, sent + self._offset_ns) for sent in sent_ns]
