"""The front-end node: channel estimates in, tracked paths out."""

from __future__ import annotations

import time
from collections import Counter
from typing import Any

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.io.channels.calibration import read_calibration
from isac_imu_fusion.io.channels.regridding import RegriddingFrontEnd
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import decode_channel, encode_header, radio_topics
from isac_imu_fusion.nodes.audience import Audience, await_delivery
from isac_imu_fusion.nodes.base import Every, SteppedNode
from isac_imu_fusion.nodes.outlet import Outlets
from isac_imu_fusion.nodes.parameters import load_parameters
from isac_imu_fusion.nodes.process import READY
from isac_imu_fusion.nodes.status import OK, WARN, TopicWatch, status_entry
from isac_imu_fusion.nodes.versions import VersionedInbox
from isac_imu_fusion.radio.frontend import describe_faults

_DIAGNOSTICS_PERIOD = 1.0  # s
_LOGGED_SILENCE = 4.0  # s; a shorter one is usual while the other nodes start
_OF_THE_WHOLE_RUN = {"no_beams"}  # one second may lack what the others have
_PATH_TOPICS = radio_topics(topics.PATHS, extended=True)


class FrontendNode(SteppedNode):
    """Drives the same front end as `isac-imu-fusion extract`, and so gives the same paths."""

    def __init__(self, **options: Any) -> None:
        super().__init__("frontend", **options)
        self._settings = settings = load_parameters(self, Settings())
        self._front_end = RegriddingFrontEnd(settings, read_calibration(settings))
        self._outlets = Outlets(self, [*_PATH_TOPICS, topics.DIAGNOSTICS])
        self._inbox = inbox = VersionedInbox(self, topics.CHANNEL, deferred=True)
        self._watch = TopicWatch(self, inbox, inbox.types, settings.output.silence_timeout)
        self._audience = Audience(self, settings.output.wait_for, on_ready=self._listen)
        self._diagnostics_timer = Every(_DIAGNOSTICS_PERIOD)
        self._frame_id = self._refusal = ""
        self._sent = 0
        self._last_sequence: int | None = None
        self._losses: Counter[str] = Counter()
        self._reported: Counter[str] = Counter()
        self._logged: set[str] = set()

    def step(self) -> None:
        if not self._audience.ready():
            return
        self._watch.look()
        self._take()
        if self._watch.silent:
            self._publish(self._front_end.finish())
        if self._diagnostics_timer.due():
            self.report()

    def close(self) -> None:
        self._take()
        self._publish(self._front_end.finish())
        await_delivery(self.publishers, timeout=0.5)

    def report(self) -> None:
        """Publish /diagnostics now: all counts, and the faults since the last report."""
        counts = self._front_end.counts() + self._losses
        recent, self._reported = counts - self._reported, counts
        problems = self._faults(counts, recent)
        if silence := self._watch.check()[0]:
            problems["silent"] = silence
        if recent["messages_malformed"]:
            problems["malformed"] = f"skipping messages on {self._inbox.topic}: {self._refusal}"
        if recent["messages_lost"]:
            problems["lost"] = f"{recent['messages_lost']} messages were lost on the way"
        if recent["messages_shed"]:
            problems["overload"] = f"overloaded: {recent['messages_shed']} messages were shed"
        worth_logging = set(problems)
        if self._watch.starting or time.monotonic() - self._inbox.heard_at < _LOGGED_SILENCE:
            worth_logging.discard("silent")
        for key in worth_logging - self._logged:
            self.get_logger().warning(printable(problems[key]))
        self._logged = worth_logging
        text = "; ".join(problems.values()) or "ok"
        status = status_entry(self, "paths", WARN if problems else OK, text, counts)
        header = encode_header(self.get_clock().now().nanoseconds, "")
        self._outlets.publish(topics.DIAGNOSTICS, {"header": header, "status": [status]})

    def _faults(self, counts: Counter[str], recent: Counter[str]) -> dict[str, str]:
        """A counted fault passes, while a finding about the radio stands."""
        passing = describe_faults(counts).keys() - _OF_THE_WHOLE_RUN
        standing = {k: text for k, text in self._front_end.faults().items() if k not in passing}
        lately = describe_faults(recent)
        return {**standing, **{k: text for k, text in lately.items() if k not in _OF_THE_WHOLE_RUN}}

    def _listen(self) -> None:
        self._inbox.open()
        self.get_logger().info(f"{READY} {self._inbox.topic}")

    def _take(self) -> None:
        by_arrival = self._settings.stream.stamp_source == "arrival"
        for message, arrival_ns in self._inbox.take_timed():
            if self._last_sequence is not None:
                self._losses["messages_lost"] += max(0, message.sequence - self._last_sequence - 1)
            self._last_sequence = message.sequence
            if time.time_ns() - arrival_ns > to_ns(self._settings.output.max_wait):
                self._losses["messages_shed"] += 1
                continue
            self._frame_id = message.header.frame_id
            try:
                channel = decode_channel(message, arrival_ns if by_arrival else None)
                self._publish(self._front_end.process(channel))
            except InputError as error:
                self._losses["messages_malformed"] += 1
                self._refusal = str(error)

    def _publish(self, frames: Frames) -> None:
        if len(frames):
            self._outlets.publish_radio(_PATH_TOPICS, frames, self._sent, self._frame_id)
            self._sent += 1
