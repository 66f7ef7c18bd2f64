"""The simulator node: publishes a scenario's sensor data and ground truth as time passes."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.packed_imu import pack_imu
from isac_imu_fusion.io.messages.results import encode_truth
from isac_imu_fusion.io.messages.sensors import Fields
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.io.messages.true_frames import TrueFrames
from isac_imu_fusion.io.messages.wheels import encode_wheels
from isac_imu_fusion.nodes.audience import LINGER, Audience, await_delivery
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import Outlets
from isac_imu_fusion.nodes.pace import Pace
from isac_imu_fusion.nodes.parameters import declare_parameters, given_parameters
from isac_imu_fusion.nodes.simulator_settings import SimulatorSettings
from isac_imu_fusion.simulation.inertial import BOOT_NS
from isac_imu_fusion.simulation.scenario import RUN_TIME_OPTIONS, Scenario, load_scenario
from isac_imu_fusion.simulation.simulator import Chunk, Simulator

TRUTH_RATE = 100.0  # Hz

_LONGEST_STEP = 0.05  # s of wall time, so that services and signals are still answered
_PATIENCE = 5.0  # s without word from the fusion node, after which max_lead holds nothing back
_LOOK_AHEAD_NS = 50_000_000
_TRUTH_TOPICS = (topics.TRUTH_V2, topics.TRUTH, topics.TRUTH_TWIST)

_Messages = dict[Topic, Sequence[Fields | bytes]]


class _Batch(NamedTuple):
    """What is sent once the time `end_ns` has come."""

    end_ns: int
    frames: int
    messages: _Messages


class SimulatorNode(SteppedNode):
    """Waits for its subscribers, plays the scenario, and exits at its end."""

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", **options)
        self._settings, scenario = _split_parameters(given_parameters(self))
        declare_parameters(self, self._settings)
        declare_parameters(self, scenario, RUN_TIME_OPTIONS, self._change)
        # The real run is built when its start time is known; this one shows where it begins.
        self._simulator = Simulator(scenario)
        first = next(chunk.truth for chunk in self._simulator.chunks(0.02) if len(chunk.truth))
        self._frames = TrueFrames(first, self.frame, self._settings.truth_frame)
        self._base_frame = self.frame(topics.BASE_FRAME)
        self._imu_frame = self.frame(topics.IMU_FRAME)

        radio = topics.CHANNEL if scenario.radio == "waveform" else topics.PATHS
        self._radio_topics = messages.radio_topics(radio, scenario.extended_radio)
        clock = [topics.CLOCK] if self._settings.publish_clock else []
        # These are encoded only for a subscriber.
        self._optional = [*self._radio_topics, *_TRUTH_TOPICS, topics.TF, *clock]
        always = (topics.IMU, topics.MAGNETIC, topics.GNSS, topics.WHEELS, topics.TF_STATIC)
        self._outlets = Outlets(self, [*self._optional, *always])
        followed = (topics.MOTION, topics.PROGRESS) if self._settings.max_lead else ()
        self._progress = [Inbox(self, topic.name, topic.type, depth=1) for topic in followed]
        self._audience = Audience(self, self._settings.wait_for)
        self._pace: Pace | None = None
        self._ready: deque[_Batch] = deque()
        self._sequence = self._frame_count = self._reached_ns = self._now_ns = 0
        self._reached_at = 0.0

    def step(self) -> None:
        if self._pace is None:
            if self._audience.ready():
                self._start()
            return
        until_ns = min(self._pace.due_ns(self._now_ns), self._lead_limit_ns())
        deadline = time.monotonic() + _LONGEST_STEP
        while self._ready and self._ready[0].end_ns <= until_ns and time.monotonic() < deadline:
            self._publish(self._ready.popleft())
            if not self._ready:
                self._prepare()
        self.finished = not self._ready

    def close(self) -> None:
        if self._pace is not None:
            factor = self._pace.achieved(self._now_ns)
            self.get_logger().info(
                f"sent {self._frame_count} frames at {factor:.2f} times real time"
            )
        if self.finished:
            await_delivery(self.publishers)
            time.sleep(LINGER)

    def _start(self) -> None:
        start_time = self._settings.start_time
        start_ms = (
            round(start_time * 1e3) if start_time > 0 else (time.time_ns() + BOOT_NS) // 10**6
        )
        self._reached_ns = start_ns = start_ms * 10**6
        self._simulator = Simulator(self._simulator.scenario, start_ns, 1.0 / TRUTH_RATE)
        self._now_ns = self._simulator.now_ns
        self._prepare()
        self._pace = Pace(self._now_ns, self._settings.time_scale)
        mount_rpy = self._simulator.scenario.imu_mount_rpy
        self._outlets.publish(topics.TF_STATIC, self._frames.static(mount_rpy))
        self.get_logger().info(f"running scenario {self._settings.scenario}")

    def _change(self, changes: Mapping[str, Any]) -> None:
        self._simulator.update(changes)
        self.get_logger().info(", ".join(f"{key} is now {value}" for key, value in changes.items()))

    def _lead_limit_ns(self) -> int:
        """The stamp beyond which the fusion node would fall too far behind."""
        if self._progress:
            for message in (message for inbox in self._progress for message in inbox.take()):
                stamp_ns = messages.time_ns(getattr(message, "header", message).stamp)
                self._reached_ns = max(self._reached_ns, stamp_ns)
                self._reached_at = time.monotonic()
            if not self._frame_count:
                self._reached_at = time.monotonic()
            if time.monotonic() - self._reached_at < _PATIENCE:
                return self._reached_ns + to_ns(self._settings.max_lead)
        return self._now_ns + NS_PER_S

    def _prepare(self) -> None:
        """Encode what the simulator has made. In one go that costs half as much as step by step."""
        simulator, period = self._simulator, self._settings.batch_period
        heard, limit_ns = self._outlets.heard(self._optional), simulator.now_ns + _LOOK_AHEAD_NS
        while not simulator.finished:
            chunk = simulator.step(period)
            sent = self._sensors(chunk, heard) | self._truth(chunk.truth, heard)
            self._ready.append(_Batch(simulator.now_ns, len(chunk.frames), sent))
            if simulator.now_ns + to_ns(period) > min(simulator.prepared_ns, limit_ns):
                return

    def _sensors(self, chunk: Chunk, heard: set[Topic]) -> _Messages:
        sent: _Messages = {}
        if topics.CLOCK in heard:
            sent[topics.CLOCK] = [{"clock": messages.encode_time(self._simulator.now_ns)}]
        sent[topics.IMU] = pack_imu(chunk.imu, self._imu_frame)
        if len(chunk.magnetic) or len(chunk.gnss):
            sent[topics.MAGNETIC] = messages.encode_magnetic(chunk.magnetic, self._imu_frame)
            sent[topics.GNSS] = messages.encode_gnss(chunk.gnss, topics.MAP_FRAME)
        if len(chunk.wheels):
            sent[topics.WHEELS] = encode_wheels(chunk.wheels, self._base_frame)
        if len(radio := chunk.frames if chunk.channel is None else chunk.channel):
            for topic in filter(heard.__contains__, self._radio_topics):
                encode = messages.RADIO_ENCODERS[topic]
                sent[topic] = [encode(radio, self._sequence, self._base_frame)]
            self._sequence += 1
        return sent

    def _truth(self, truth: Truth, heard: set[Topic]) -> _Messages:
        sent: _Messages = {}
        if len(truth) and topics.TF in heard:
            sent[topics.TF] = self._frames.moving(truth)
        if len(truth) and (wanted := [topic for topic in _TRUTH_TOPICS if topic in heard]):
            encoded = encode_truth(truth, topics.MAP_FRAME, self.frame(self._settings.truth_frame))
            for topic in wanted:
                sent[topic] = [fields for each, fields in encoded if each is topic]
        return sent

    def _publish(self, batch: _Batch) -> None:
        for topic, sent in batch.messages.items():
            self._outlets.publish(topic, *sent)
        self._now_ns = batch.end_ns
        self._frame_count += batch.frames


@dataclass(frozen=True)
class _AllParameters(SimulatorSettings, Scenario):
    """Lets a misspelt name be compared with both groups."""


def _split_parameters(given: dict[str, Any]) -> tuple[SimulatorSettings, Scenario]:
    _AllParameters().updated({name: None for name in given if name not in _AllParameters.specs()})
    own = {name: given.pop(name) for name in SimulatorSettings.specs() if name in given}
    settings = SimulatorSettings().updated(own)
    return settings, load_scenario(settings.scenario, given)
