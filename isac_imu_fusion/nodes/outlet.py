"""Publishing the nested dictionaries that `io.messages` makes."""

from __future__ import annotations

import array
import importlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.io.messages.queues import DEPTH, depth_of
from isac_imu_fusion.io.messages.sensors import RADIO_ENCODERS
from isac_imu_fusion.io.messages.topics import SUCCESSOR, V2_SUFFIX, Topic


def message_class(type_name: str) -> Any:
    """The class of `package/msg/Name` or `package/Name`."""
    package, *_, name = type_name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        raise InputError(f"the message type {type_name} is not installed") from None


def name_in(node: Node, topic: Topic) -> str:
    """The name that a node uses for a topic: a successor follows its first topic's remapping."""
    if topic not in SUCCESSOR.values():
        return topic.name
    return f"{node.resolve_topic_name(topic.name.removesuffix(V2_SUFFIX))}{V2_SUFFIX}"


def reliable(depth: int = DEPTH, *, latched: bool = False) -> QoSProfile:
    """Reliable delivery; a latched topic also serves those who subscribe later."""
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, durability=durability)


def fill(message: Any, values: Mapping[str, Any]) -> Any:
    """Set a message's fields from a nested dictionary of Python or NumPy values."""
    for name, value in values.items():
        current = getattr(message, name)
        kind = type(current)
        if kind in (float, int, str, bool):
            setattr(message, name, kind(value))
        elif kind is array.array:
            packed = array.array(current.typecode)
            packed.frombytes(
                np.ascontiguousarray(value, current.typecode).ravel().view(np.uint8).data
            )
            setattr(message, name, packed)
        elif kind is np.ndarray:
            current[:] = value
        elif kind is list:
            setattr(message, name, _items(message.get_fields_and_field_types()[name], value))
        elif kind is bytes:
            setattr(message, name, value if isinstance(value, bytes) else bytes([value]))
        else:
            fill(current, value)
    return message


def _items(field_type: str, values: Any) -> list[Any]:
    if "/" not in field_type:
        return list(values.tolist() if isinstance(values, np.ndarray) else values)
    item_class = message_class(field_type.removeprefix("sequence<").rstrip(">"))
    return [fill(item_class(), value) for value in values]


class Outlet:
    """A reliable publisher, which best-effort subscribers can read too."""

    def __init__(
        self, node: Node, topic: str, type_name: str, *, depth: int = DEPTH, latched: bool = False
    ) -> None:
        kind = message_class(type_name)
        self.publisher = node.create_publisher(kind, topic, reliable(depth, latched=latched))
        self._message = kind()  # reused: building one costs more than sending it

    def publish(self, values: Mapping[str, Any] | bytes) -> None:
        """Send fields, or a serialised message. A field left out keeps the value that it had."""
        self.publisher.publish(values if isinstance(values, bytes) else fill(self._message, values))

    @property
    def heard(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self.publisher.get_subscription_count())


class Outlets:
    """A node's publishers, by topic."""

    def __init__(self, node: Node, topics: Iterable[Topic]) -> None:
        self._outlets = {
            topic: Outlet(
                node, name_in(node, topic), topic.type, depth=depth_of(topic), latched=topic.latched
            )
            for topic in topics
        }

    def publish(self, topic: Topic, *messages: Mapping[str, Any] | bytes) -> None:
        """Send messages on one of the topics."""
        outlet = self._outlets[topic]
        for values in messages:
            outlet.publish(values)

    def heard(self, topics: Iterable[Topic]) -> set[Topic]:
        """Those of the topics that have a subscriber."""
        return {topic for topic in topics if self._outlets[topic].heard}

    def offer(self, messages: Iterable[tuple[Topic, Mapping[str, Any]]]) -> None:
        """Send those of the messages whose topics have a subscriber."""
        for topic, values in messages:
            if self._outlets[topic].heard:
                self._outlets[topic].publish(values)

    def publish_radio(
        self, versions: Iterable[Topic], batch: Frames | ChannelFrames, sequence: int, frame_id: str
    ) -> None:
        """Send a batch on each of these topics that has a subscriber, encoding it for no other."""
        for topic in versions:
            if self._outlets[topic].heard:
                self.publish(topic, RADIO_ENCODERS[topic](batch, sequence, frame_id))
