"""The demo's node: follows a run's estimates, truth and diagnostics."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.faults import counts_in, filter_values, warnings_in
from isac_imu_fusion.io.messages.results import decode_estimates, decode_truth
from isac_imu_fusion.io.messages.sensors import header_ns
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox

NAME = "watcher"
TOPICS = (
    topics.TRUTH_V2,
    *(topics.MOTION, topics.DOPPLER, topics.TWIST_WITH_COVARIANCE, topics.TARGET_PATHS),
)

_HOLD_NS = 300_000_000  # one frame's messages come on several topics, and not all at once


class WatcherNode(SteppedNode):
    """Hands each stretch of a run to `show`, with the truth and estimates of the same frames."""

    period = 0.05

    def __init__(self, show: Callable[[Truth, Estimates], None], **options: Any) -> None:
        super().__init__(NAME, **options)
        self._show = show
        self._inboxes = [Inbox(self, topic.name, topic.type) for topic in TOPICS]
        self._held: list[list[Any]] = [[] for _ in TOPICS]
        self._diagnostics = Inbox(self, topics.DIAGNOSTICS.name, topics.DIAGNOSTICS.type)
        self.counts: dict[str, int] = {}  # the fusion node's latest
        self.warnings: dict[str, str] = {}
        self.frames = 0  # that it has taken in

    def step(self) -> None:
        self._collect()
        truth, motions, *_ = self._held
        if truth and motions:
            self._release(min(header_ns(truth[-1]), header_ns(motions[-1])) - _HOLD_NS)

    def close(self) -> None:
        self._collect()
        self._release(2**63)

    def silence(self) -> float:
        """The seconds since any estimate or truth came."""
        return time.monotonic() - max(inbox.heard_at for inbox in self._inboxes)

    def latest_ns(self) -> int:
        """The newest stamp that has been heard and not yet shown; 0 if there is none."""
        self._collect()
        return max((header_ns(held[-1]) for held in self._held if held), default=0)

    def _collect(self) -> None:
        for held, inbox in zip(self._held, self._inboxes, strict=True):
            held += inbox.take()
        for array in self._diagnostics.take():
            if values := filter_values(array, self.get_namespace()):
                self.counts, self.warnings = counts_in(values), warnings_in(values)
                self.frames = int(values["frames"])

    def _release(self, before_ns: int) -> None:
        truth, *estimates = ([m for m in held if header_ns(m) < before_ns] for held in self._held)
        if truth:
            self._held = [[m for m in held if header_ns(m) >= before_ns] for held in self._held]
            self._show(decode_truth(truth), decode_estimates(*estimates))
