"""Pacing a source of stamped data by the wall clock."""

from __future__ import annotations

import time

from isac_imu_fusion.core.units import NS_PER_S

_MAX_CATCH_UP = 0.5  # s of wall time; a longer burst would overflow the subscribers' queues


class Pace:
    """Says which stamp is due. A source that falls far behind is let off, not hurried."""

    def __init__(self, start_ns: int, rate: float) -> None:
        self._rate = rate
        self._start_ns = start_ns
        self._began = self._origin = time.monotonic()

    def due_ns(self, reached_ns: int) -> int:
        """The stamp up to which a source that has reached this one should now go."""
        now = time.monotonic()
        reached = (reached_ns - self._start_ns) / NS_PER_S / self._rate
        self._origin = max(self._origin, now - reached - _MAX_CATCH_UP)
        return self._start_ns + round((now - self._origin) * self._rate * NS_PER_S)

    def achieved(self, reached_ns: int) -> float:
        """The real-time factor so far."""
        return (reached_ns - self._start_ns) / NS_PER_S / (time.monotonic() - self._began)
