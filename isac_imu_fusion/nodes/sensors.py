"""The fusion node's inputs, from subscriptions into the stream."""

from __future__ import annotations

import time
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.packed_imu import unpack_imu
from isac_imu_fusion.io.messages.wheels import decode_wheels
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.mounts import Mounts
from isac_imu_fusion.nodes.versions import VersionedInbox

_KEPT_SHARE = 0.1  # of output.max_wait: shedding leaves room to catch up
_NO_FRAMES = Frames.without_paths()


class Sensors:
    """Hands what has arrived to the stream, one call per sensor."""

    def __init__(self, node: SteppedNode, stream: FusionStream, base_frame: str) -> None:
        self._stream = stream
        self._by_arrival = stream.settings.stream.stamp_source == "arrival"
        self._max_wait_ns = to_ns(stream.settings.output.max_wait)
        self.mounts = Mounts(node, stream, base_frame)
        self.paths = VersionedInbox(node, topics.PATHS, deferred=True)
        self.imu, self._magnetic, self._gnss, self._wheels = (
            Inbox(node, topic.name, topic.type, raw=topic is topics.IMU, deferred=True)
            for topic in (topics.IMU, topics.MAGNETIC, topics.GNSS, topics.WHEELS)
        )
        self.malformed = ""  # what was wrong with the last message that was skipped
        self.newest_frame_ns = 0
        self.oldest_arrival_ns = 0  # of the radio messages last handed over

    def subscribe(self) -> None:
        """Start listening, which lets a source that waits for this node begin."""
        for inbox in (self.paths, self.imu, self._magnetic, self._gnss, self._wheels):
            inbox.open()

    def feed(self) -> bool:
        """Pass on the new messages, and say whether there were any."""
        # The radio goes first, so that the other sensors are at least as fresh.
        batches = self.paths.take_timed()
        imu = self.imu.take_timed()
        imu_frame = self._add_imu(*self._unzip(imu)) if imu else None
        if magnetic := self._magnetic.take_timed():
            self._stream.add_magnetic(messages.decode_magnetic(*self._unzip(magnetic)))
        if gnss := self._gnss.take_timed():
            self._stream.add_gnss(messages.decode_gnss(*self._unzip(gnss)))
        if wheels := self._wheels.take_timed():
            self._stream.add_wheels(decode_wheels(*self._unzip(wheels)))
        self.mounts.follow(imu_frame, batches[-1][0].header.frame_id if batches else None)
        if batches:
            self._add_batches(batches)
        return bool(batches or imu)

    def _add_imu(self, serialised: list[bytes], arrival_ns: list[int] | None) -> str:
        """Pass the samples on, and give the frame that the last one names."""
        if unpacked := unpack_imu(serialised, arrival_ns):
            samples, frame_id = unpacked
        else:
            readings = [deserialize_message(message, Imu) for message in serialised]
            samples = messages.decode_imu(readings, arrival_ns)
            frame_id = readings[-1].header.frame_id
        self._stream.add_imu(samples)
        return frame_id

    def _unzip(self, timed: list[tuple[Any, int]]) -> tuple[list[Any], list[int] | None]:
        arrivals = [arrival_ns for _, arrival_ns in timed] if self._by_arrival else None
        return [message for message, _ in timed], arrivals

    def _add_batches(self, batches: list[tuple[Any, int]]) -> None:
        now_ns = time.time_ns()
        overloaded = now_ns - batches[0][1] > self._max_wait_ns
        shed_before_ns = min(now_ns - _KEPT_SHARE * self._max_wait_ns, batches[-1][1])
        self.oldest_arrival_ns = batches[0][1]
        for message, arrival_ns in batches:
            try:
                frames = messages.decode_paths(message, arrival_ns if self._by_arrival else None)
            except InputError as error:
                self._stream.count("messages_malformed")
                self.malformed = f"skipping messages on {self.paths.topic}: {error}"
                frames = _NO_FRAMES
            if overloaded and arrival_ns < shed_before_ns:
                self._stream.count("frames_shed", len(frames))
                frames = _NO_FRAMES
            if len(frames):
                self.newest_frame_ns = int(frames.stamp_ns[-1])
            # Even a skipped message's number is passed on, or it would count as lost too.
            self._stream.add_frames(frames, message.sequence)
