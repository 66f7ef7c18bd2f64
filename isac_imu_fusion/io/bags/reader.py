"""Reading ROS 2 bags (MCAP or sqlite3; split, compressed or bare) and ROS 1 bags."""

from __future__ import annotations

from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from isac_imu_fusion.core.errors import FusionError, InputError
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.io.bags.files import is_bag, storage_files
from isac_imu_fusion.io.bags.types import MessageDecoder, require_rosbags
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.io.read_log import ReadLog

if TYPE_CHECKING:
    from rosbags.interfaces import Connection

    from isac_imu_fusion.io.bags.storage import Storage

__all__ = ["BagReader", "BagTopic", "is_bag"]

# These types serve many purposes, so they do not tell which topic is meant.
_FOUND_BY_NAME = {
    topic.type for topic in (topics.TWIST, topics.TWIST_WITH_COVARIANCE, topics.WHEELS, topics.TF)
}
_OUR_TYPES = {topic.type for topic in topics.ALL}


class BagTopic(NamedTuple):
    """A topic in a bag, and how its publishers offered it."""

    name: str
    type: str
    count: int  # type: ignore[assignment]
    latched: bool
    best_effort: bool


class BagReader:
    """An open bag. `notes` holds what the user should know about its state."""

    def __init__(self, path: Path | str) -> None:
        require_rosbags()
        from isac_imu_fusion.io.bags.storage import Storage

        self.path = Path(path)
        self.notes: list[str] = []
        self.topics: dict[str, BagTopic] = {}
        self._storages: list[Storage] = []
        with ExitStack() as stack:
            files = storage_files(self.path, self.notes)
            for file in files:
                if file != files[0] and file == files[-1] and not file.stat().st_size:
                    self.notes.append(f"{file} is empty, as when a recorder is killed")
                    continue
                with _reading(file):
                    self._add(Storage(file, stack, self.notes))
            self._stack = stack.pop_all()
        self.notes[:] = map(printable, self.notes)
        spans = [s.span_ns for s in self._storages if any(c.msgcount for c in s.connections)]
        self.start_ns = min((start for start, _ in spans), default=0)
        self.end_ns = max((end for _, end in spans), default=0)

    def __enter__(self) -> BagReader:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the files, and remove any that were unpacked."""
        self._stack.close()

    def find(self, topic: Topic, name: str | None = None, namespace: str = "") -> str | None:
        """The topic with messages of this type, if any: `name`, or the only one.

        Of several, the only one in `namespace` is taken. Where the type has a successor, a topic of
        that is found too, and stands in for its twin of the older type.
        """
        held = [t for t in self.topics.values() if t.count]
        successor = topics.SUCCESSOR.get(topic)
        newer = [t.name for t in held if successor and t.type == successor.type]
        older = (t.name for t in held if t.type == topic.type)
        typed = [*(found for found in older if found + topics.V2_SUFFIX not in newer), *newer]
        if name is not None:
            spellings = (name.strip("/"), name.strip("/") + topics.V2_SUFFIX * bool(newer))
            if matches := [found for found in typed if found.strip("/") in spellings]:
                return matches[0]
            others = f"; it has them on {', '.join(typed)}" if typed else ""
            raise InputError(f"{self.path} has no {topic.type} messages on {name}{others}")
        if topic.type in _FOUND_BY_NAME:
            suffix = "/" + topic.name.strip("/")
            typed = [found for found in typed if f"/{found}".endswith(suffix)]
        if len(typed) > 1 and namespace.strip("/"):
            inside = f"{namespace.strip('/')}/"
            typed = [found for found in typed if found.lstrip("/").startswith(inside)] or typed
        if len(typed) > 1:
            listed = ", ".join(f"{found} ({self.topics[found].count} messages)" for found in typed)
            raise InputError(f"{self.path} has several {topic.type} topics: {listed}")
        return typed[0] if typed else None

    def describe(self) -> str:
        """The topics that have messages, in one line."""
        listed = ", ".join(f"{t.name} ({t.type})" for t in self.topics.values() if t.count)
        return printable(listed) or "none"

    def raw(
        self, names: Collection[str] | None = None, start_ns: int | None = None
    ) -> Iterator[tuple[str, int, bytes]]:
        """Each message's topic, receive time and CDR bytes, in the order of receipt."""
        for storage, connections in self._selected(names):
            with _reading(storage.path):
                decoders = {c.id: MessageDecoder(c, ros1=True) for c in connections if storage.ros1}
                for connection, time_ns, data in storage.messages(connections, start_ns):
                    cdr = decoders[connection.id].to_cdr(data) if decoders else data
                    yield connection.topic, time_ns, cdr

    def messages(
        self, names: Collection[str] | None = None, log: ReadLog | None = None
    ) -> Generator[tuple[str, int, Any], None, None]:
        """Like `raw`, with message objects. Given a log, undecodable ones are skipped into it."""
        for storage, connections in self._selected(names):
            with _reading(storage.path):
                decoders = {c.id: MessageDecoder(c, storage.ros1) for c in connections}
                for connection, time_ns, data in storage.messages(connections, None):
                    try:
                        message = decoders[connection.id].decode(data)
                    except Exception as error:  # bad bytes raise whatever they happen to break
                        text = f"{storage.path}: a message on {connection.topic} is damaged"
                        if log is None:
                            raise InputError(text) from error
                        log.fault("damaged_messages", f"{text}; such messages were left out")
                        continue
                    yield connection.topic, time_ns, message

    def _add(self, storage: Storage) -> None:
        self._storages.append(storage)
        for connection in storage.connections:
            name, ext = connection.topic, connection.ext
            known = self.topics.get(name, BagTopic(name, connection.msgtype, 0, False, False))
            is_cdr = getattr(ext, "serialization_format", "cdr") == "cdr"
            if known.type != connection.msgtype or not is_cdr:
                if _OUR_TYPES & {known.type, connection.msgtype}:
                    self.notes.append(
                        f"{storage.path}: {name} has another type or is not CDR; ignored"
                    )
                continue
            offers = getattr(ext, "offered_qos_profiles", [])
            latched = any(offer.durability.name == "TRANSIENT_LOCAL" for offer in offers)
            latched |= bool(getattr(ext, "latching", 0)) or name == topics.TF_STATIC.name
            best_effort = any(offer.reliability.name == "BEST_EFFORT" for offer in offers)
            self.topics[name] = known._replace(
                count=known.count + connection.msgcount,
                latched=known.latched or latched,
                best_effort=known.best_effort or best_effort,
            )

    def _selected(
        self, names: Collection[str] | None
    ) -> Iterator[tuple[Storage, list[Connection]]]:
        wanted = {
            (t.name, t.type) for t in self.topics.values() if names is None or t.name in names
        }
        for storage in self._storages:
            if found := [c for c in storage.connections if (c.topic, c.msgtype) in wanted]:
                yield storage, found


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (FusionError, PermissionError):
        raise
    except Exception as error:  # a damaged file raises whatever it happens to break
        cause = str(error).strip().split("\n")[0] or type(error).__name__
        raise InputError(f"{path} is damaged or cut off: {cause}") from error
