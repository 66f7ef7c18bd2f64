"""The recent messages of the topics that are drawn, looked up by their stamps."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.io.messages.sensors import header_ns

_JUMP_BACK_NS = to_ns(0.4)
_TRACK_POINTS = 200


class History:
    """The last messages of one topic, begun anew when time goes back."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._stamped: deque[tuple[int, Any]] = deque(maxlen=count)

    def add(self, messages: Iterable[Any]) -> None:
        """Keep these, and forget the oldest."""
        for message in messages:
            stamp_ns = header_ns(message)
            if self._stamped and stamp_ns < self._stamped[-1][0] - _JUMP_BACK_NS:
                self._stamped.clear()
            self._stamped.append((stamp_ns, message))

    @property
    def newest(self) -> Any | None:
        """The last message."""
        return self._stamped[-1][1] if self._stamped else None

    def near(self, stamp_ns: int, seconds: float) -> Any | None:
        """The message closest to a stamp, if one lies within so many seconds."""
        return next(iter(self.around(stamp_ns, seconds)), None)

    def around(self, stamp_ns: int, seconds: float) -> list[Any]:
        """The messages within so many seconds of a stamp, the closest first."""
        reach_ns = to_ns(seconds)
        close = [entry for entry in self._stamped if abs(entry[0] - stamp_ns) <= reach_ns]
        return [message for _, message in sorted(close, key=lambda e: abs(e[0] - stamp_ns))]


class Track:
    """The latest positions."""

    def __init__(self) -> None:
        self.points: deque[Floats] = deque(maxlen=_TRACK_POINTS)

    def add(self, point: Floats, spacing: float) -> None:
        """Take a position, unless it is closer than `spacing` to the last one."""
        far_enough = not self.points or np.linalg.norm(point - self.points[-1]) >= spacing
        if far_enough and np.isfinite(point).all():
            self.points.append(point)
