"""The parts of a report on /diagnostics that the fusion node and the front end share."""

from __future__ import annotations

import time
from collections.abc import Mapping

from rclpy.node import Node

from isac_imu_fusion.core.text import printable
from isac_imu_fusion.io.messages.sensors import Fields
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.versions import VersionedInbox

OK, WARN, ERROR = 0, 1, 2

_START_UP = 10.0  # s that a source may take over its first message


def status_entry(
    node: Node, part: str, level: int, message: str, values: Mapping[str, object]
) -> Fields:
    """A DiagnosticStatus. Its text may quote a driver's, and `ros2 topic echo` prints it."""
    name = node.get_fully_qualified_name()
    return {
        "level": level,
        "name": f"{name.lstrip('/')}: {part}",
        "message": printable(message),
        "hardware_id": name,
        "values": [
            {"key": key, "value": f"{value:.2f}" if isinstance(value, float) else printable(value)}
            for key, value in values.items()
        ],
    }


class TopicWatch:
    """One input's rate and silence, by the wall clock. `types` holds each of its topics' types."""

    def __init__(
        self, node: Node, inbox: Inbox | VersionedInbox, types: Mapping[str, str], timeout: float
    ) -> None:
        self._node, self._inbox, self._types, self._timeout = node, inbox, types, timeout
        self._count = 0
        self._checked_at = self._looked_at = time.monotonic()

    def look(self) -> None:
        """Call this before emptying the inbox: the time spent on its messages is no silence."""
        self._looked_at = time.monotonic()

    @property
    def silent(self) -> bool:
        """Whether, at the last look, nothing had come for longer than the timeout."""
        return self._looked_at - self._inbox.heard_at > self._timeout

    @property
    def starting(self) -> bool:
        """Whether a publisher is there that may just not have begun."""
        inbox = self._inbox
        early = not inbox.received and time.monotonic() - inbox.heard_at < _START_UP
        return early and any(map(self._node.count_publishers, self._types))

    def check(self) -> tuple[str, dict[str, object]]:
        """What is wrong, if anything, and the figures since the last check."""
        now, inbox = time.monotonic(), self._inbox
        rate = (inbox.received - self._count) / max(now - self._checked_at, 1e-3)
        self._count, self._checked_at = inbox.received, now
        values = {
            "topic": inbox.topic,
            "rate_hz": rate,
            "messages": inbox.received,
            "silent_s": now - inbox.heard_at,
        }
        return (self._silence() if self.silent else ""), values

    def _silence(self) -> str:
        for topic, expected in self._types.items():
            offered = {offer.topic_type for offer in self._node.get_publishers_info_by_topic(topic)}
            if expected in offered:
                return f"{topic} is silent, though it has a publisher"
            if offered:
                homes = [
                    f"; {kind} belongs on {name}"
                    for name, kind in self._types.items()
                    if kind in offered
                ]
                carried = ", ".join(sorted(offered))
                return f"{topic} is silent: it carries {carried}, not {expected}{''.join(homes)}"
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if set(types) & set(self._types.values()) and self._node.count_publishers(name)
        ]
        hint = f"; remap it if {' or '.join(others[:3])} is meant" if others else ""
        return f"{self._inbox.topic} is silent: it has no publisher{hint}"
