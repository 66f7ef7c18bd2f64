"""The fusion node's report on /diagnostics: one status for each input, and one for the filter."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.health import Health
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import Fields, encode_header
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.sensors import Sensors

OK, WARN, ERROR = 0, 1, 2

_NIS_LIMIT = 3.0
_LOG_PATIENCE = 3.0  # s that a passing state must last before it is logged
_RECENT = 5.0  # s for which a new fault keeps the level at WARN
# Other counts leave the level alone: even on good data a gate rejects a few measurements.
_LOSSES = ("messages_lost", "messages_malformed", "frames_shed", "imu_shed", "imu_gaps")


class _TopicWatch:
    """One input's rate and silence, by the wall clock."""

    def __init__(self, node: SteppedNode, inbox: Inbox, type_name: str, timeout: float) -> None:
        self._node, self._inbox, self._type, self._timeout = node, inbox, type_name, timeout
        self._count = 0
        self._checked_at = time.monotonic()

    def check(self) -> tuple[str, dict[str, object]]:
        """What is wrong, if anything, and the figures since the last check."""
        now, inbox = time.monotonic(), self._inbox
        rate = (inbox.received - self._count) / max(now - self._checked_at, 1e-3)
        self._count, self._checked_at = inbox.received, now
        values = {
            "topic": inbox.topic,
            "rate_hz": rate,
            "messages": inbox.received,
            "silent_s": now - inbox.heard_at,
        }
        return (self._silence() if now - inbox.heard_at > self._timeout else ""), values

    def _silence(self) -> str:
        topic = self._inbox.topic
        offered = {offer.topic_type for offer in self._node.get_publishers_info_by_topic(topic)}
        if self._type in offered:
            return f"{topic} is silent, though it has a publisher"
        if offered:
            return f"{topic} is silent: it carries {', '.join(sorted(offered))}, not {self._type}"
        others = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if self._type in types and self._node.count_publishers(name)
        ]
        hint = f"; remap it if {' or '.join(others[:3])} is meant" if others else ""
        return f"{topic} is silent: it has no publisher{hint}"


class Diagnostics:
    """Gathers the node's state, and logs each problem once when it begins."""

    def __init__(self, node: SteppedNode, stream: FusionStream, sensors: Sensors) -> None:
        self._node, self._stream, self._sensors = node, stream, sensors
        timeout = stream.settings.output.silence_timeout
        imu_timeout = timeout if needs_imu(stream.settings) else math.inf
        self._watches = {
            "radio": _TopicWatch(node, sensors.paths, topics.PATHS.type, timeout),
            "imu": _TopicWatch(node, sensors.imu, topics.IMU.type, imu_timeout),
        }
        self._status, self._nis = Status.INITIALISING, math.nan
        self._latency = self._losses_at = -math.inf
        self._losses = self._resets = self._frames = 0
        self._reported_at = time.monotonic()
        self._since: dict[str, float] = {}
        self._logged: set[str] = set()

    def see(self, estimates: Estimates) -> None:
        """Note estimates that have just been published."""
        self._status, self._nis = Status(estimates.status[-1]), float(estimates.nis[-1])
        waited = (time.time_ns() - self._sensors.oldest_arrival_ns) * 1e-9
        self._latency = max(self._latency, waited)

    def report(self) -> Fields:
        """A DiagnosticArray for the time since the last one."""
        health, now = self._stream.health(), time.monotonic()
        statuses, silences = [], {}
        for name, watch in self._watches.items():
            silence, values = watch.check()
            if name == "radio":
                new_frames = health.totals["frames"] - self._frames
                values["frame_rate_hz"] = new_frames / max(now - self._reported_at, 1e-3)
            else:
                values["mounting"] = self._sensors.mount
            statuses.append(self._entry(name, ERROR if silence else OK, silence or "ok", values))
            if silence:
                silences[f"{name}_silent"] = silence
        problems = self._problems(health, now)
        statuses.append(self._filter_status(health, problems, starved="radio_silent" in silences))
        self._log({**problems, **silences}, health, now)
        self._frames, self._reported_at, self._latency = health.totals["frames"], now, -math.inf
        stamp_ns = self._node.get_clock().now().nanoseconds
        return {"header": encode_header(stamp_ns, ""), "status": statuses}

    def _problems(self, health: Health, now: float) -> dict[str, str]:
        problems = dict(health.warnings)
        if health.waiting_for and health.totals["frames"]:
            problems["waiting"] = f"waiting for {health.waiting_for}"
        if self._nis > _NIS_LIMIT:
            problems["inconsistent"] = (
                "the measurements are noisier than the filter expects; check radio.aod_std, "
                "radio.los_phase_std, the IMU's noise and the signs"
            )
        losses = {name: health.counts[name] for name in _LOSSES if name in health.counts}
        if sum(losses.values()) > self._losses:
            self._losses, self._losses_at = sum(losses.values()), now
        if now - self._losses_at < _RECENT:
            problems["losses"] = "data was lost: " + ", ".join(
                f"{k} {n}" for k, n in losses.items()
            )
            if self._sensors.malformed:
                problems["malformed"] = self._sensors.malformed
        return problems

    def _filter_status(self, health: Health, problems: dict[str, str], *, starved: bool) -> Fields:
        values = {
            "estimator": self._stream.settings.estimator,
            "status": self._status.name.lower(),
            "nis": self._nis,
            "latency_ms": self._latency * 1e3 if self._latency > -math.inf else math.nan,
            "resets": health.resets,
            "buffered_frames": health.buffered_frames,
            **health.totals,
            **{f"count.{name}": count for name, count in health.counts.items()},
            **{f"warning.{name}": text for name, text in problems.items()},
        }
        texts = list(problems.values())
        if starved or not health.totals["frames"]:
            texts.append(f"waiting for radio frames on {self._sensors.paths.topic}")
        message = "; ".join(texts) or self._status.name.lower()
        return self._entry("filter", WARN if texts else OK, message, values)

    def _entry(self, part: str, level: int, message: str, values: Mapping[str, object]) -> Fields:
        node = self._node.get_fully_qualified_name()
        return {
            "level": level,
            "name": f"{node.lstrip('/')}: {part}",
            "message": message,
            "hardware_id": node,
            "values": [
                {"key": key, "value": f"{value:.2f}" if isinstance(value, float) else str(value)}
                for key, value in values.items()
            ],
        }

    def _log(self, problems: dict[str, str], health: Health, now: float) -> None:
        self._since = {key: self._since.get(key, now) for key in problems}
        self._logged &= set(problems)
        for key, text in problems.items():
            lasting = key in health.warnings or now - self._since[key] >= _LOG_PATIENCE
            if lasting and key not in self._logged:
                self._logged.add(key)
                self._node.get_logger().warning(text)
        if health.resets > self._resets:
            self._resets = health.resets
            self._node.get_logger().info(f"the filter has started afresh (reset {health.resets})")
