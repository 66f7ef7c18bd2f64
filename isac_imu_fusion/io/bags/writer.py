"""Writing ROS 2 bags, which get their name only when they are complete."""

from __future__ import annotations

import shutil
import sqlite3
import struct
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.io.bags.files import METADATA, PARTIAL, listed_files, partial_path
from isac_imu_fusion.io.bags.types import serialize, typestore
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.io.output import check_output

STORAGES = ("mcap", "sqlite3")
BARE_SUFFIXES = {".mcap": "mcap", ".db3": "sqlite3"}
FORMAT_VERSION = 1

_FLUSH_PERIOD = 0.25  # s


class BagWriter:
    """A bag folder or, if `path` ends in .mcap or .db3, that storage file alone.

    It grows in `PATH.partial`, which is removed after an error unless it is a `recording`.
    """

    def __init__(
        self,
        path: Path | str,
        *,
        force: bool = False,
        storage: str = "mcap",
        recording: bool = False,
    ) -> None:
        self._types = typestore()
        from isac_imu_fusion.io.bags.flushing_writer import FlushingWriter

        self.path = Path(path)
        self.count = 0
        self._complete = False
        self._force, self._recording = force, recording
        self._final = self.path.resolve()
        self._partial = partial_path(self._final)
        self._bare = self.path.suffix in BARE_SUFFIXES
        storage = BARE_SUFFIXES.get(self.path.suffix, storage)
        if storage == "sqlite3" and set("?#%") & set(str(self._final)):
            raise OutputError(f"the path of an sqlite3 bag cannot hold ?, # or %: {self._final}")
        self._check_free()
        if self._partial.exists() and not force:
            raise OutputError(
                f"{self.path}{PARTIAL} holds an unfinished bag; give --force to overwrite it"
            )
        self._connections: dict[str, Any] = {}
        self._flushed_at = time.monotonic()
        with self._writing():
            if self._partial.exists():
                shutil.rmtree(self._partial)
            name = self._final.stem if self._bare else self._final.name
            self._writer = FlushingWriter(self._partial / name, storage)
            self._writer.set_custom_data("isac_imu_fusion_format", str(FORMAT_VERSION))
            self._writer.open()
            self._writer.flush()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None or self._recording:
                self._close()
                self._move_into_place()
        finally:
            with suppress(OSError, sqlite3.Error):
                self._writer.abort()
            if not (self._complete or self._recording):
                shutil.rmtree(self._partial, ignore_errors=True)

    def add_topic(
        self, name: str, message_type: str, latched: bool = False, best_effort: bool = False
    ) -> None:
        """Declare a topic, unless that has been done."""
        from isac_imu_fusion.io.bags.flushing_writer import offered_qos

        if name in self._connections:
            return
        if message_type not in self._types.fielddefs:
            raise InputError(f"no definition of {message_type} is known, which {name} needs")
        offers = [offered_qos(latched, best_effort)]
        self._connections[name] = self._writer.add_connection(
            name, message_type, typestore=self._types, offered_qos_profiles=offers
        )

    def write_raw(self, name: str, receive_ns: int, data: bytes) -> None:
        """Append CDR bytes to a declared topic. A bag's clock cannot be negative."""
        with self._writing():
            self._writer.write(self._connections[name], max(0, int(receive_ns)), data)
        self.count += 1

    def write(self, topic: Topic, receive_ns: int, fields: Mapping[str, Any]) -> None:
        """Append an encoder's message."""
        name = topic.resolved()
        if name not in self._connections:
            self.add_topic(name, topic.type, topic.latched)
        try:
            data = serialize(topic.type, fields)
        except (struct.error, OverflowError) as error:
            raise OutputError(f"a stamp or value does not fit {topic.type}: {error}") from None
        self.write_raw(name, receive_ns, data)

    def flush(self) -> None:
        """Make what has been written survive a kill. It acts only a few times a second."""
        if (now := time.monotonic()) - self._flushed_at >= _FLUSH_PERIOD:
            self._flushed_at = now
            with self._writing():
                self._writer.flush()

    def _check_free(self) -> None:
        check_output(self.path, force=self._force)
        occupied = self._final.is_dir() and any(self._final.iterdir())
        if occupied and (self._bare or not (self._final / METADATA).exists()):
            raise OutputError(f"{self.path} is a folder that is not a bag; it is left alone")

    def _close(self) -> None:
        with self._writing():
            self._writer.close()
        self._complete = True

    def _move_into_place(self) -> None:
        try:
            self._check_free()
        except OutputError as error:
            raise OutputError(f"{error}; the bag is in {self.path}{PARTIAL}") from None
        with self._writing():
            folder = self._writer.path
            if self._bare:
                (folder / self._final.name).replace(self._final)
            elif self._final.is_dir():
                self._replace_bag_in_folder(folder)
            else:
                self._final.unlink(missing_ok=True)
                folder.rename(self._final)
            shutil.rmtree(self._partial)

    def _replace_bag_in_folder(self, folder: Path) -> None:
        """Whatever else the user keeps in the old bag's folder stays."""
        old = listed_files(self._final, []) or []
        new = [file.replace(self._final / file.name) for file in list(folder.iterdir())]
        for file in old:
            if file not in new and file.is_file():
                file.unlink()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise OutputError(f"cannot write {self.path}: {cause}") from None
