"""The `rosbags` writer, extended to flush and to put type hashes where rosbag2 looks for them."""

from __future__ import annotations

from io import BytesIO
from pathlib import Path

from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.rosbag2.storage_mcap import Channel, McapWriter, write_channel, write_string
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Writer

_QUEUE_DEPTH = 1000
_DEFAULT_DURATION = QosTime(0, 0)


class _HashingMcapWriter(McapWriter):
    def add_connection(self, connection: Connection, offered_qos_profiles: str) -> None:
        metadata = BytesIO()
        pairs = ("offered_qos_profiles", offered_qos_profiles, "topic_type_hash", connection.digest)
        for text in pairs:
            write_string(metadata, text)
        topic = connection.topic
        channel = Channel(connection.id, connection.msgtype, topic, "cdr", metadata.getvalue())
        self.channels.append(channel)
        self.channel_stats[connection.id] = 0
        write_channel(self.chunk.bio, channel, self.schemas)


class FlushingWriter(Writer):
    """Writes metadata version 8: version 9 changed the QoS to a form that Humble refuses."""

    STORAGE_PLUGINS = {  # noqa: RUF012
        StoragePlugin.MCAP: _HashingMcapWriter,
        StoragePlugin.SQLITE3: Sqlite3Writer,
    }

    def __init__(self, path: Path, storage: str) -> None:
        super().__init__(path, version=8, storage_plugin=StoragePlugin[storage.upper()])

    def flush(self) -> None:
        """Hand everything written so far to the operating system."""
        if isinstance(self.storage, Sqlite3Writer):
            self.storage.conn.commit()
        elif isinstance(self.storage, McapWriter):
            if self.storage.chunk.msgs:
                self.storage.close_chunk()
            self.storage.bio.flush()


def offered_qos(latched: bool, best_effort: bool) -> Qos:
    """The profile with which a player publishes a topic."""
    return Qos(
        QosHistory.KEEP_LAST,
        1 if latched else _QUEUE_DEPTH,
        QosReliability.BEST_EFFORT if best_effort else QosReliability.RELIABLE,
        QosDurability.TRANSIENT_LOCAL if latched else QosDurability.VOLATILE,
        _DEFAULT_DURATION,
        _DEFAULT_DURATION,
        QosLiveliness.AUTOMATIC,
        _DEFAULT_DURATION,
        avoid_ros_namespace_conventions=False,
    )
