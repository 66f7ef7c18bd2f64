"""A rosbag2 sqlite3 file. The reader in `rosbags` gives up at any topic that it cannot describe."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from rosbags.interfaces import Connection, ConnectionExtRosbag2

from isac_imu_fusion.io.bags.foreign import definition_of, offers_in


class SqliteFile:
    """An open database, in any version of rosbag2's schema."""

    def __init__(self, path: Path) -> None:
        uri = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
        self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        self._database.text_factory = lambda data: data.decode(errors="replace")
        self.connections: list[Connection] = []
        self.start_time = self.end_time = 0  # as in rosbags, the end is after the last message

    def open(self) -> None:
        """Read what it holds."""
        # A view in place of a table could compute without end.
        tables = {row["name"] for row in self._rows("sqlite_master") if row["type"] == "table"}
        if not {"topics", "messages"} <= tables:
            raise ValueError("it has no tables of topics and messages")
        stored = self._rows("message_definitions") if "message_definitions" in tables else []
        definitions = {
            row["topic_type"]: definition_of(row["encoding"], row["encoded_message_definition"])
            for row in stored
        }
        spans = self._database.execute(
            "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY 1"
        ).fetchall()
        counts = {str(topic_id): count for topic_id, count, _, _ in spans}
        self.start_time = min((span[2] for span in spans), default=0)
        self.end_time = max((span[3] for span in spans), default=0) + 1
        for row in self._rows("topics"):
            offers = offers_in(row.get("offered_qos_profiles", ""))
            self.connections.append(
                Connection(
                    int(row["id"]),
                    row["name"],
                    row["type"],
                    definitions.get(row["type"], definition_of("", "")),
                    row.get("type_description_hash", ""),
                    counts.get(row["id"], 0),
                    ConnectionExtRosbag2(row["serialization_format"], offers),
                    self,
                )
            )

    def close(self) -> None:
        """Close the database."""
        self._database.close()

    def messages(
        self, connections: Sequence[Connection], start_ns: int | None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """Each message's connection, receive time and bytes, in the order of receipt."""
        by_id = {connection.id: connection for connection in connections}
        ids = ",".join(map(str, by_id))
        rows = self._database.execute(
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({ids}) AND timestamp >= ? ORDER BY timestamp",
            (-(2**63) if start_ns is None else start_ns,),
        )
        return ((by_id[topic_id], time_ns, data) for topic_id, time_ns, data in rows)

    def _rows(self, table: str) -> list[dict[str, str]]:
        cursor = self._database.execute(f"SELECT * FROM {table}")
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, map(_text, row), strict=True)) for row in cursor]


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)
