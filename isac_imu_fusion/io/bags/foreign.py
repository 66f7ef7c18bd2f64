"""Keeps what other topics store of themselves from making a bag unreadable.

rosbag2 writes the schema encoding `unknown` where it finds no definition, and other recorders add
Protobuf or JSON channels.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from rosbags.interfaces import MessageDefinition, MessageDefinitionFormat, Qos
from rosbags.rosbag2 import storage_mcap
from rosbags.rosbag2.metadata import parse_qos

_FORMATS = {"ros2msg": MessageDefinitionFormat.MSG, "ros2idl": MessageDefinitionFormat.IDL}
_LONGEST_QOS = 50_000  # characters; enough for a hundred publishers
_swapping = threading.Lock()


def definition_of(encoding: str, text: str) -> MessageDefinition:
    """A stored schema, or none if it is not one of ROS's."""
    if encoding not in _FORMATS:
        return MessageDefinition(MessageDefinitionFormat.NONE, "")
    return MessageDefinition(_FORMATS[encoding], text)


def offers_in(text: str) -> list[Qos]:
    """A topic's QoS profiles, or none if they cannot be read."""
    if len(text) <= _LONGEST_QOS and "*" not in text:  # YAML's aliases can take without end
        with suppress(Exception):  # bad text raises whatever it happens to break
            return parse_qos(text)
    return []


@contextmanager
def tolerant_mcap_reading() -> Iterator[None]:
    """Have `McapReader` take any schema. It offers no hook, so its helpers are swapped a while."""
    helpers = {"get_msgdef": _schema_definition, "read_string": _any_string, "parse_qos": offers_in}
    with _swapping:
        own = {name: getattr(storage_mcap, name) for name in helpers}
        vars(storage_mcap).update(helpers)
        try:
            yield
        finally:
            vars(storage_mcap).update(own)


def _schema_definition(schema: Any) -> MessageDefinition:
    return definition_of(schema.encoding, schema.data) if schema else definition_of("", "")


def _any_string(file: BinaryIO) -> str:
    return storage_mcap.read_bytes(file).decode(errors="replace")
