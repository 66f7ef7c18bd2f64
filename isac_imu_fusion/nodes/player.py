"""The node behind `isac-imu-fusion play`."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from typing import Any

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.messages.queues import depth_of
from isac_imu_fusion.io.messages.sensors import encode_time
from isac_imu_fusion.io.messages.topics import CLOCK, Topic
from isac_imu_fusion.launching.rosbag_commands import OUR_PLAYER, Playback
from isac_imu_fusion.nodes.audience import LINGER, Audience, await_delivery
from isac_imu_fusion.nodes.base import Every, SteppedNode
from isac_imu_fusion.nodes.outlet import Outlet
from isac_imu_fusion.nodes.pace import Pace

_CLOCK_PERIOD = 0.01  # s
_DISCOVERY = 1.0  # s that subscribers get to connect, unless they are waited for by name
_BURST = 250  # messages a step, well within the subscribers' queues


class PlayerNode(SteppedNode):
    """Publishes a bag's messages as they were recorded."""

    period = 0.002

    def __init__(
        self,
        bag: BagReader,
        names: Collection[str],
        settings: Playback,
        *,
        clock: bool = False,
        wait_for: str = "",
        **options: Any,
    ) -> None:
        super().__init__(OUR_PLAYER, **options)
        self._bag, self._settings = bag, settings
        self._start_ns = bag.start_ns + to_ns(settings.start_offset)
        if self._start_ns > bag.end_ns:
            length = (bag.end_ns - bag.start_ns) / NS_PER_S
            raise InputError(f"the start offset lies beyond the bag's end, at {length:.3f} s")
        self._outputs = {}
        for name in names:
            topic = Topic(name, bag.topics[name].type, bag.topics[name].latched)
            if clock and name == CLOCK.name:
                continue
            try:
                outlet = Outlet(
                    self, name, topic.type, depth=depth_of(topic), latched=topic.latched
                )
            except InputError as error:
                self.get_logger().warning(f"not playing {name}: {error}")
            else:
                self._outputs[name] = outlet.publisher
        if not self._outputs:
            raise InputError("the bag has no topic that can be played")
        self._clock_outlet = Outlet(self, CLOCK.name, CLOCK.type, depth=1) if clock else None
        self._clock_tick = Every(_CLOCK_PERIOD)
        self._audience = Audience(self, wait_for)
        self._not_before = time.monotonic() + (0.0 if wait_for else _DISCOVERY)
        self._pace: Pace | None = None
        self._reached_ns = self._start_ns
        self._messages = self._one_pass()
        self._next = next(self._messages, None)
        self.count = 0

    def step(self) -> None:
        if self._pace is None:
            if time.monotonic() < self._not_before or not self._audience.ready():
                return
            self._pace, self._reached_ns = Pace(self._start_ns, self._settings.rate), self._start_ns
        due_ns = self._pace.due_ns(self._reached_ns)
        for _ in range(_BURST):
            if self._next is None or self._next[1] > due_ns:
                self._reached_ns = due_ns
                break
            name, self._reached_ns, data = self._next
            self._outputs[name].publish(bytes(data))
            self.count += 1
            self._next = next(self._messages, None)
        if self._clock_outlet is not None and self._clock_tick.due():
            self._clock_outlet.publish({"clock": encode_time(self._reached_ns)})
        if self._next is None:
            await_delivery(self._outputs.values())
            self.finished = not self._settings.loop
            if self._settings.loop:
                self._pace, self._messages = None, self._one_pass()
                self._next = next(self._messages, None)

    def close(self) -> None:
        if self.finished:
            time.sleep(LINGER)

    def _one_pass(self) -> Iterator[tuple[str, int, bytes]]:
        """Latched messages from before the start still hold, so they come first."""
        latched = [name for name in self._outputs if self._bag.topics[name].latched]
        if latched and self._settings.start_offset:
            for name, stamp_ns, data in self._bag.raw(latched):
                if stamp_ns < self._start_ns:
                    yield name, self._start_ns, data
        yield from self._bag.raw(list(self._outputs), self._start_ns)
