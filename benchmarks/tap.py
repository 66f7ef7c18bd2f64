"""When the messages of a topic were sent and received, by the middleware's own record."""

import struct
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.nodes.outlet import message_class, reliable


class Tap:
    """Listens on a node that no executor spins. The topic's type must begin with a header."""

    def __init__(self, node: Any, topic: Topic) -> None:
        self._class = message_class(topic.type)
        self._subscription = node.create_subscription(
            self._class, topic.name, lambda message: None, reliable(), raw=True
        )
        self._rows: list[tuple[int, int, int]] = []

    def take(self) -> None:
        """Note what has arrived."""
        with self._subscription.handle:
            while delivery := self._subscription.handle.take_message(self._class, True):
                data, info = delivery
                seconds, nanoseconds = struct.unpack_from("<iI", data, 4)
                stamp_ns = seconds * NS_PER_S + nanoseconds
                self._rows.append((stamp_ns, info["source_timestamp"], info["received_timestamp"]))

    def times(self) -> tuple[Ints, Ints, Ints]:
        """Each message's stamp, and the system times at which it was sent and received."""
        stamps, sent, received = np.array(self._rows, np.int64).reshape(-1, 3).T
        return stamps, sent, received


def latencies_ms(batches: Tap, estimates: Tap) -> Any:
    """From the publication of the batch with an estimate's frame to the estimate's arrival."""
    batch_stamps, sent, _ = batches.times()
    stamps, _, received = estimates.times()
    if not len(stamps):
        raise FusionError("the run gave no estimates")
    return (received - sent[batch_stamps.searchsorted(stamps, "right") - 1]) / 1e6
