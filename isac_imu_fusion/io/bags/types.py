"""Message definitions and CDR serialisation without ROS, through the `rosbags` library."""

from __future__ import annotations

import functools
import importlib.util
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.share import shared_path

if TYPE_CHECKING:
    from rosbags.interfaces import Connection
    from rosbags.typesys.store import Typestore

_HEADER = "std_msgs/msg/Header"
_LONGEST_DEFINITION = 200_000  # characters
_BLANKS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}


def require_rosbags() -> None:
    """Name the missing library: the nodes do without it, so ROS installs may lack it."""
    if importlib.util.find_spec("rosbags") is None:
        raise InputError("bags need the rosbags library: pip install 'rosbags>=0.11,<0.12'")


@functools.cache
def typestore() -> Typestore:
    """ROS's common messages, and ours from msg/."""
    require_rosbags()
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    ours = {}
    for path in sorted(shared_path("msg").glob("*.msg")):
        ours.update(get_types_from_msg(path.read_text("utf-8"), f"isac_imu_fusion/msg/{path.stem}"))
    store.register(ours)
    return store


def serialize(message_type: str, fields: Mapping[str, Any]) -> bytes:
    """CDR bytes from an encoder's nested dict."""
    return bytes(typestore().serialize_cdr(_builder(message_type)(fields), message_type))


class MessageDecoder:
    """Reads one topic's messages, by the bag's own definition if it has one."""

    def __init__(self, connection: Connection, ros1: bool) -> None:
        self._type, self._ros1 = connection.msgtype, ros1
        embedded = connection.msgdef.format.name == "MSG" and connection.msgdef.data.strip()
        self._store = (
            _embedded(self._type, connection.msgdef.data, ros1) if embedded else typestore()
        )
        if self._type not in self._store.fielddefs:
            raise InputError(f"the bag has no definition of {self._type}")
        self._definition = self._store.get_msgdef(self._type)

    def to_cdr(self, data: bytes) -> bytes:
        """The message as ROS 2 sends it."""
        return bytes(self._store.ros1_to_cdr(data, self._type)) if self._ros1 else data

    def decode(self, data: bytes) -> Any:
        """The message as an object."""
        data = self.to_cdr(data)
        if data[:2] != b"\0\1":
            return self._store.deserialize_cdr(data, self._type)
        # The public call refuses the spare bytes with which rclpy.serialize_message may end.
        definition = self._definition
        return definition.deserialize_cdr_le(data[4:], 0, definition.cls, self._store)[0]


@functools.lru_cache(maxsize=64)
def _embedded(message_type: str, text: str, ros1: bool) -> Typestore:
    from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

    try:
        types = get_types_from_msg(text[:_LONGEST_DEFINITION], message_type)
    except TypesysError:  # what cannot be parsed is as good as absent
        return typestore()
    if ros1 and _HEADER in types:
        types[_HEADER] = typestore().fielddefs[_HEADER]  # the conversion drops `seq`
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    try:
        store.get_msgdef(message_type)
    except KeyError:  # some writers embed the top definition alone
        return typestore()
    return store


@functools.cache
def _builder(message_type: str) -> Callable[[Mapping[str, Any]], Any]:
    store = typestore()
    make = store.types[message_type]
    members = [(name, *_member(form)) for name, form in store.fielddefs[message_type][1]]

    def build(fields: Mapping[str, Any]) -> Any:
        return make(
            *[convert(fields[n]) if n in fields else blank for n, convert, blank in members]
        )

    return build


def _member(form: Any) -> tuple[Callable[[Any], Any], Any]:
    """How a field's value is made from an encoder's, and its value when it is left out."""
    node, detail = form
    if node.name == "NAME":
        return _builder(detail), _builder(detail)({})
    if node.name == "BASE":
        return (lambda value: value), _BLANKS.get(detail[0], 0)
    (inner_node, inner), length = detail
    length = length if node.name == "ARRAY" else 0
    if inner_node.name == "NAME" or inner[0] == "string":
        convert, blank = _member((inner_node, inner))
        return (lambda values: [convert(value) for value in values]), [blank] * length
    dtype = np.dtype("uint8" if inner[0] in ("byte", "char") else inner[0])
    return (lambda values: np.ascontiguousarray(values, dtype)), np.zeros(length, dtype)
