"""The node behind `isac-imu-fusion record`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from isac_imu_fusion.core.errors import InputError, SettingsError
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.queues import depth_of
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.nodes.base import Every, SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox


class RecorderNode(SteppedNode):
    """Writes serialised messages to a bag, each at its time of arrival.

    Our own topics are subscribed to at once, and others when they first appear.
    """

    period = 0.02

    def __init__(self, bag: BagWriter, names: Iterable[str], **options: Any) -> None:
        super().__init__("recorder", **options)
        self._bag = bag
        self._inboxes: dict[Topic, Inbox] = {}
        self._survey = Every(0.1)
        self._last_ns = 0
        self.unseen: list[str] = []  # asked for, but of a type that is not known yet
        ours = {topic.resolved(self.get_namespace()): topic for topic in topics.ALL}
        for name in dict.fromkeys(map(self._resolved, names)):
            if name in ours:
                self._subscribe(ours[name]._replace(name=name))
            else:
                self.unseen.append(name)

    def step(self) -> None:
        if self.unseen and self._survey.due():
            self._discover()
        arrived = [
            (arrival_ns, topic, data)
            for topic, inbox in self._inboxes.items()
            for data, arrival_ns in inbox.take_timed()
        ]
        for arrival_ns, topic, data in sorted(arrived, key=lambda entry: entry[0]):
            self._last_ns = max(self._last_ns, arrival_ns)
            self._bag.add_topic(topic.name, topic.type, latched=topic.latched)
            self._bag.write_raw(topic.name, self._last_ns, data)
        self._bag.flush()

    def close(self) -> None:
        self.step()

    def _resolved(self, name: str) -> str:
        try:
            return str(self.resolve_topic_name(name))
        except RuntimeError:
            raise SettingsError(f"{name!r} is not a topic name") from None

    def _subscribe(self, topic: Topic) -> None:
        self._inboxes[topic] = Inbox(
            self, topic.name, topic.type, depth=depth_of(topic), latched=topic.latched, raw=True
        )

    def _discover(self) -> None:
        for name in list(self.unseen):
            if offers := self.get_publishers_info_by_topic(name):
                self.unseen.remove(name)
                latched = all(o.qos_profile.durability.name == "TRANSIENT_LOCAL" for o in offers)
                try:
                    self._bag.add_topic(name, offers[0].topic_type, latched=latched)
                    self._subscribe(Topic(name, offers[0].topic_type, latched))
                except InputError as error:
                    self.get_logger().warning(f"not recording {name}: {error}")
