"""Reading an input that may come in its first message type, in its successor, or in both."""

from __future__ import annotations

import time
from typing import Any

from rclpy.node import Node

from isac_imu_fusion.io.messages.queues import depth_of
from isac_imu_fusion.io.messages.sensors import header_ns
from isac_imu_fusion.io.messages.topics import SUCCESSOR, Topic
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import name_in

_Timed = list[tuple[Any, int]]
_Key = tuple[int, int]

_HOLD = 0.1  # s that the first type waits for a successor which has a publisher but is silent
_GONE = 1.0  # s of silence after which the successor has ended, even if its publisher lingers
_REMEMBERED = 1000  # messages by which one topic may trail the other


class VersionedInbox:
    """An `Inbox` over a topic and its successor, which gives each batch once.

    While the successor flows, the first topic is not subscribed to, so its source need not send it.
    """

    def __init__(
        self, node: Node, topic: Topic, *, depth: int | None = None, deferred: bool = False
    ) -> None:
        self._node = node
        self._first, self._successor = (
            Inbox(node, name_in(node, t), t.type, depth=depth or depth_of(t), deferred=deferred)
            for t in (topic, SUCCESSOR[topic])
        )
        self._both_open = True
        self._held: _Timed = []
        self._hold_until: float | None = None
        self._given: dict[_Key, None] = {}  # of the first type, which the successor may yet repeat
        self.topic = self._first.topic  # the one that was last heard
        self.types = {self._first.topic: topic.type, self._successor.topic: SUCCESSOR[topic].type}
        self.received = 0

    @property
    def heard_at(self) -> float:
        """When a message was last taken; at first, when the topics were subscribed to."""
        return self._successor.heard_at if self.topic != self._first.topic else self._first.heard_at

    def open(self) -> None:
        """Subscribe, if that was deferred."""
        self._successor.open()
        self._first.open()

    def take_timed(self) -> _Timed:
        """The messages since the last call, each with the system time of its arrival."""
        self._held += self._first.take_timed()
        if newer := self._successor.take_timed():
            taken = self._change_over(newer)
        elif self._held and not self._awaits_successor():
            taken, self._held, self.topic = self._held, [], self._first.topic
            for message, _ in taken:
                self._given[_key(message)] = None
                if len(self._given) > _REMEMBERED:
                    del self._given[next(iter(self._given))]
        else:
            taken = []
            if not self._both_open and self._successor_has_ended():
                self._both_open = True
                self._first.open()
        self.received += len(taken)
        return taken

    def _change_over(self, newer: _Timed) -> _Timed:
        """The successor's messages, after any from before it was connected."""
        if time.monotonic() - self._first.heard_at > _GONE:
            self._given.clear()
        begins = _key(newer[0][0])
        fresh = self.topic == self._first.topic
        taken = [entry for entry in self._held if fresh and _key(entry[0]) < begins]
        taken += [entry for entry in newer if _key(entry[0]) not in self._given]
        if _key(newer[-1][0]) not in self._given:
            self._given.clear()
        self._held, self._hold_until, self.topic = [], None, self._successor.topic
        if self._both_open:
            self._both_open = False
            self._first.close()
        return taken

    def _awaits_successor(self) -> bool:
        now = time.monotonic()
        if self._hold_until is None:
            offered = self._node.count_publishers(self._successor.topic)
            self._hold_until = now + _HOLD if offered else now
        return now < self._hold_until

    def _successor_has_ended(self) -> bool:
        silence = time.monotonic() - self._successor.heard_at
        return silence > _GONE or (
            silence > _HOLD and not self._node.count_publishers(self._successor.topic)
        )


def _key(message: Any) -> _Key:
    return getattr(message, "sequence", 0), header_ns(message)
