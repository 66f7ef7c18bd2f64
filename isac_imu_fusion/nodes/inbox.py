"""Subscriptions that are emptied in bulk, whatever reliability the publishers offer."""

from __future__ import annotations

import time
from itertools import accumulate
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier

from isac_imu_fusion.io.messages.queues import DEPTH
from isac_imu_fusion.nodes.arrival import ArrivalClock
from isac_imu_fusion.nodes.base import Every
from isac_imu_fusion.nodes.outlet import message_class, reliable

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_SURVEY_PERIOD = 0.2  # s
_FIRST_SURVEY_PERIOD = 0.05  # s, until a message has come: what is sent meanwhile is lost


class _NeverExecuted(CallbackGroup):  # type: ignore[misc]
    """Keeps a subscription away from the executor."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """The messages of one topic. Beyond `depth` of them, the oldest are dropped.

    A reliable subscription loses nothing but cannot hear a best-effort publisher, nor a latched one
    a volatile publisher. So one that hears anybody is added when such a publisher appears. With
    `raw`, messages are serialised bytes. A `deferred` inbox subscribes only when it is opened.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        type_name: str,
        *,
        depth: int = DEPTH,
        latched: bool = False,
        raw: bool = False,
        deferred: bool = False,
    ) -> None:
        self._node = node
        self._name = topic
        self._class = message_class(type_name)
        self._depth = depth
        self._raw = raw
        self._latched = latched
        self._subscriptions: list[Any] = []
        self._survey, self._first_survey = Every(_SURVEY_PERIOD), Every(_FIRST_SURVEY_PERIOD)
        self._heard_once: dict[int, int] = {}  # source time -> the subscription that had it
        self._last_take_ns = time.time_ns()
        # Cyclone DDS gives 0 on Humble, and from Jazzy on the time at which a message is taken.
        self._notes_arrival = "cyclone" not in get_rmw_implementation_identifier()
        self._clock = ArrivalClock()
        self.topic: str = node.resolve_topic_name(topic)  # and remapped
        self.received = 0
        self.heard_at = time.monotonic()  # when a message was last taken; at first, now
        if not deferred:
            self.open()

    def open(self) -> None:
        """Subscribe. Silence counts from here."""
        self._subscriptions = [self._subscribe(reliable(self._depth, latched=self._latched))]
        self._last_take_ns, self.heard_at = time.time_ns(), time.monotonic()

    def close(self) -> None:
        """Unsubscribe, until it is opened again."""
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def take(self) -> list[Any]:
        """The messages that have arrived since the last call."""
        return [message for message, _ in self.take_timed()]

    def take_timed(self) -> list[tuple[Any, int]]:
        """Likewise, each with the system time of its arrival in nanoseconds."""
        survey = self._survey if self.received else self._first_survey
        if len(self._subscriptions) == 1 and survey.due():
            self._follow_unheard_publishers()
        before_ns, self._last_take_ns = self._last_take_ns, time.time_ns()
        taken: list[tuple[Any, int]] = []
        for index in range(len(self._subscriptions)):
            if deliveries := self._drain(index):
                messages, sent, arrived = zip(*deliveries, strict=True)
                if not (self._notes_arrival and arrived[0]):
                    arrived = tuple(self._clock.arrivals(sent, before_ns, time.time_ns()))
                # One that had to wait for the repeat of an earlier one came only then.
                taken += zip(messages, accumulate(arrived, max), strict=True)
        if taken:
            self.received += len(taken)
            self.heard_at = time.monotonic()
        return taken

    def _drain(self, index: int) -> list[tuple[Any, int, int]]:
        """A subscription's messages, with the middleware's times of sending and receipt."""
        handle, deliveries = self._subscriptions[index].handle, []
        with handle:
            for _ in range(self._depth):
                delivery = handle.take_message(self._class, self._raw)
                if delivery is None:
                    break
                message, info = delivery
                sent_ns = info["source_timestamp"]
                if not self._is_copy(sent_ns, index):
                    deliveries.append((message, sent_ns, info["received_timestamp"]))
        return deliveries

    def _subscribe(self, qos: QoSProfile) -> Any:
        return self._node.create_subscription(
            self._class,
            self._name,
            lambda message: None,
            qos,
            callback_group=_NeverExecuted(),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=self._raw,
        )

    def _follow_unheard_publishers(self) -> None:
        best_effort = ReliabilityPolicy.BEST_EFFORT
        offers = [info.qos_profile for info in self._node.get_publishers_info_by_topic(self.topic)]
        volatile = any(offer.durability == DurabilityPolicy.VOLATILE for offer in offers)
        if any(offer.reliability == best_effort for offer in offers) or (
            self._latched and volatile
        ):
            qos = QoSProfile(depth=self._depth, reliability=best_effort)
            self._subscriptions.append(self._subscribe(qos))
            self._node.get_logger().info(f"also reading {self.topic} as best effort")

    def _is_copy(self, source_ns: int, subscription: int) -> bool:
        """Whether the other subscription had this message: a reliable publisher reaches both."""
        if len(self._subscriptions) == 1 or not source_ns:
            return False
        if self._heard_once.pop(source_ns, subscription) != subscription:
            return True
        self._heard_once[source_ns] = subscription
        if len(self._heard_once) > 2 * self._depth:
            del self._heard_once[next(iter(self._heard_once))]
        return False
