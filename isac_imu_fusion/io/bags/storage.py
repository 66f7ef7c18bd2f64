"""One storage file of a bag, opened with `rosbags` and salvaged if its writer was killed."""

from __future__ import annotations

import copy
import importlib
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection
from rosbags.rosbag1 import Reader as Ros1Reader
from rosbags.rosbag2.storage_mcap import McapReader

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.bags.files import ZSTD_MAGIC, storage_kind
from isac_imu_fusion.io.bags.foreign import tolerant_mcap_reading
from isac_imu_fusion.io.bags.sqlite import SqliteFile

# The module that rosbags itself depends on.
_zstd = importlib.import_module(
    "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
)

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_RECORD = struct.Struct("<BQ")
_MCAP_DATA_RECORDS = {1, 3, 4, 5, 6, 7, 9, 12}
_ROS2_PROFILE = b"\x04\0\0\0ros2"
_LARGEST_MESSAGE = 1 << 28  # bytes, unpacked
_HIGHEST_RATIO = 5000
_LARGEST_CHUNK = 1 << 30
_SQLITE_LOGS = ("-wal", "-journal")


class Storage:
    """An open file, which `stack` closes. Several of its iterators may run side by side."""

    def __init__(self, path: Path, stack: ExitStack, notes: list[str]) -> None:
        self.path, self._stack = path, stack
        self._reader: Any
        kind = storage_kind(path)
        if kind == "zstd":
            path = self._unpacked_file(path)
            kind = storage_kind(path)
        self.ros1 = kind == "ros1"
        if kind == "mcap":
            with tolerant_mcap_reading():
                self._open_mcap(path, notes)
        elif kind == "sqlite3":
            self._open(SqliteFile(self._recovered(path)))
        elif kind == "ros1":
            self._open(Ros1Reader(path))
        elif path.stat().st_size:
            raise InputError(f"{self.path} is not an MCAP, sqlite3 or ROS 1 bag")
        else:
            raise InputError(f"{self.path} is empty")

    @property
    def connections(self) -> list[Connection]:
        """A topic has one for each publisher in ROS 1, and usually one in ROS 2."""
        return list(self._reader.connections)

    @property
    def span_ns(self) -> tuple[int, int]:
        """The first and last receive times, if there are messages."""
        if isinstance(self._reader, McapReader) and self._reader.statistics:
            return self._reader.statistics.start_time, self._reader.statistics.end_time
        return self._reader.start_time, self._reader.end_time - 1

    def messages(
        self, connections: Sequence[Connection], start_ns: int | None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """Each message's connection, receive time and uncompressed bytes."""
        if self.ros1:
            yield from self._reader.messages(connections, start_ns)
            return
        with ExitStack() as stack:
            reader = self._reader
            read = reader.messages
            if isinstance(reader, McapReader):
                reader = copy.copy(reader)
                reader.bio = stack.enter_context(reader.path.open("rb"))
                indexed = reader.chunks and all(c.message_index_length for c in reader.chunks)
                read = reader.messages if indexed else reader.messages_scan
            for connection, time_ns, data in read(connections, start_ns):
                yield (
                    connection,
                    time_ns,
                    self._unpacked_message(data) if data[:4] == ZSTD_MAGIC else data,
                )

    def _unpacked_file(self, path: Path) -> Path:
        limit = max(_LARGEST_MESSAGE, _HIGHEST_RATIO * path.stat().st_size)
        with _zstd.open(path) as packed, (scratch := self._scratch()).open("wb") as unpacked:
            while part := packed.read(1 << 20):
                unpacked.write(part)
                if unpacked.tell() > limit:
                    raise InputError(f"{path} unpacks to over {_HIGHEST_RATIO} times its size")
        return scratch

    def _unpacked_message(self, data: bytes) -> bytes:
        decompressor = _zstd.ZstdDecompressor()
        message: bytes = decompressor.decompress(data, _LARGEST_MESSAGE)
        if len(message) >= _LARGEST_MESSAGE:
            raise InputError(f"{self.path}: a message unpacks to over {_LARGEST_MESSAGE >> 20} MiB")
        return message

    def _open(self, reader: Any) -> None:
        reader.open()
        self._stack.callback(reader.close)
        self._reader = reader

    def _open_mcap(self, path: Path, notes: list[str]) -> None:
        reader = McapReader(path)
        size = path.stat().st_size
        file = self._stack.enter_context(path.open("rb"))
        file.seek(len(_MCAP_MAGIC) + _MCAP_RECORD.size)
        profile = file.read(len(_ROS2_PROFILE))
        file.seek(size - len(_MCAP_MAGIC))
        closed = size > 2 * len(_MCAP_MAGIC) and file.read() == _MCAP_MAGIC
        if closed and profile == _ROS2_PROFILE:
            self._open(reader)
            if any(chunk.uncompressed_size > _LARGEST_CHUNK for chunk in reader.chunks):
                raise InputError(f"{self.path}: a chunk unpacks to over {_LARGEST_CHUNK >> 20} MiB")
            return
        # There is no index that rosbags will read, so take every whole record from the start.
        end = len(_MCAP_MAGIC)
        while end + _MCAP_RECORD.size <= size:
            file.seek(end)
            opcode, length = _MCAP_RECORD.unpack(file.read(_MCAP_RECORD.size))
            if opcode not in _MCAP_DATA_RECORDS or file.tell() + length > size:
                break
            end = file.tell() + length
        reader.bio, reader.data_start, reader.data_end = file, len(_MCAP_MAGIC), end
        reader.meta_scan()
        counts = reader.statistics.channel_message_counts if reader.statistics else {}
        reader.connections = [c._replace(msgcount=counts.get(c.id, 0)) for c in reader.connections]
        self._reader = reader
        if closed:
            return
        notes.append(
            f"{self.path} is cut off, as when a recorder is killed; "
            f"the {sum(counts.values())} messages before the cut are read"
        )

    def _recovered(self, path: Path) -> Path:
        """The database, or a copy in which an unfinished transaction has been resolved."""
        logs = [end for end in _SQLITE_LOGS if _size(Path(f"{path}{end}"))]
        if not logs:
            return path
        scratch = self._scratch()
        for end in ("", *logs):
            shutil.copyfile(f"{path}{end}", f"{scratch}{end}")
        with closing(sqlite3.connect(scratch)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        return scratch

    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory())) / "storage"


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
