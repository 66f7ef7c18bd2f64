"""Holding a source back until its subscribers are there, so that none misses the start."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.nodes.base import Every

LINGER = 0.5  # s that a source stays after its end: launch stops the other nodes when it exits

_SETTLE = 0.3  # s; a subscriber learns of a match a little later than the publisher may
_PATIENCE = 10.0  # s before saying what is missing
_ACK_SLICE = 0.5  # s; the watchdog takes a long, unbroken wait for a deadlock
_UNACKNOWLEDGED_WAIT = 0.3  # s


class Audience:
    """Awaited subscriptions, given as `topic` or `topic@node` with commas between them.

    `topic<node` awaits that node's publisher instead.
    """

    def __init__(
        self, node: Node, awaited: str, on_ready: Callable[[], None] = lambda: None
    ) -> None:
        self._node = node
        self._on_ready = on_ready
        self._ready = False
        self._awaited: list[tuple[str, str, bool]] = []  # topic, node, whether it publishes
        for entry in awaited.replace(",", " ").split():
            publishes = "<" in entry
            topic, _, name = entry.partition("<" if publishes else "@")
            try:
                self._awaited.append((node.resolve_topic_name(topic), name, publishes))
            except RuntimeError:
                raise SettingsError(f"cannot wait for {entry!r}: not a topic name") from None
        self._survey = Every(0.05)
        self._complete_since: float | None = None
        self._began = time.monotonic()
        self._told: list[str] = []

    def ready(self) -> bool:
        """Whether all of them are connected, or once were. The first yes calls `on_ready`."""
        if not self._ready and self._settled():
            self._ready = True
            self._on_ready()
        return self._ready

    def _settled(self) -> bool:
        if not self._awaited:
            return True
        if not self._survey.due():
            return False
        now, missing = time.monotonic(), self._missing()
        if missing:
            self._complete_since = None
            if now - self._began > _PATIENCE and missing != self._told:
                self._node.get_logger().info(f"waiting for {', '.join(missing)}")
                self._told = missing
            return False
        if self._complete_since is None:
            self._complete_since = now
        return now - self._complete_since >= _SETTLE

    def _missing(self) -> list[str]:
        ours = {publisher.topic_name: publisher for publisher in self._node.publishers}
        missing = []
        for topic, name, publishes in self._awaited:
            if publishes:
                role, matched = "a publisher of", True
                endpoints = self._node.get_publishers_info_by_topic(topic)
            else:
                role = "a subscriber to"
                matched = topic not in ours or ours[topic].get_subscription_count() > 0
                endpoints = self._node.get_subscriptions_info_by_topic(topic)
            if not (matched and any(name in ("", found.node_name) for found in endpoints)):
                missing.append(f"{role} {topic} ({name})" if name else f"{role} {topic}")
        return missing


def await_delivery(publishers: Iterable[Any], timeout: float = 5.0) -> None:
    """Wait until reliable subscribers have everything: a closed publisher repeats nothing."""
    if "zenoh" in get_rmw_implementation_identifier():  # which reports success at once
        time.sleep(min(timeout, _UNACKNOWLEDGED_WAIT))
        return
    deadline = time.monotonic() + timeout
    for publisher in publishers:
        while (left := min(deadline - time.monotonic(), _ACK_SLICE)) > 0.0:
            if publisher.wait_for_all_acked(Duration(nanoseconds=round(left * 1e9))):
                break
