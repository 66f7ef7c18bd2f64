"""The fusion node's report on /diagnostics: one status for each input, and one for the filter."""

from __future__ import annotations

import math
import time

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.health import Health
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import Fields, encode_header
from isac_imu_fusion.nodes.base import SteppedNode
from isac_imu_fusion.nodes.sensors import Sensors
from isac_imu_fusion.nodes.status import ERROR, OK, WARN, TopicWatch, status_entry

_LOG_PATIENCE = 3.0  # s that a passing state must last before it is logged
_RECENT = 5.0  # s for which a new fault keeps the level at WARN
# Other counts leave the level alone: even on good data a gate rejects a few measurements.
_LOSSES = ("messages_lost", "messages_malformed", "frames_shed", "imu_shed", "imu_gaps")


class Diagnostics:
    """Gathers the node's state, and logs each problem once when it begins."""

    def __init__(self, node: SteppedNode, stream: FusionStream, sensors: Sensors) -> None:
        self._node, self._stream, self._sensors = node, stream, sensors
        timeout = stream.settings.output.silence_timeout
        imu_timeout = timeout if needs_imu(stream.settings) else math.inf
        self._watches = {
            "radio": TopicWatch(node, sensors.paths, sensors.paths.types, timeout),
            "imu": TopicWatch(node, sensors.imu, {sensors.imu.topic: topics.IMU.type}, imu_timeout),
        }
        self._status, self._nis = Status.INITIALISING, math.nan
        self._latency = self._losses_at = -math.inf
        self._losses = self._resets = self._frames = 0
        self._reported_at = time.monotonic()
        self._since: dict[str, float] = {}
        self._logged: set[str] = set()

    def look(self) -> None:
        """Note that the inputs are about to be read."""
        for watch in self._watches.values():
            watch.look()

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
            mounts = self._sensors.mounts
            values["mounting"] = mounts.antenna if name == "radio" else mounts.imu
            level = ERROR if silence else OK
            statuses.append(status_entry(self._node, name, level, silence or "ok", values))
            if silence and not watch.starting:
                silences[f"{name}_silent"] = silence
        problems = self._problems(health, now)
        starved = self._watches["radio"].silent
        statuses.append(self._filter_status(health, problems, starved=starved))
        self._log({**problems, **silences}, health, now)
        self._frames, self._reported_at, self._latency = health.totals["frames"], now, -math.inf
        stamp_ns = self._node.get_clock().now().nanoseconds
        return {"header": encode_header(stamp_ns, ""), "status": statuses}

    def _problems(self, health: Health, now: float) -> dict[str, str]:
        problems = dict(health.warnings)
        if health.waiting_for and health.totals["frames"]:
            problems["waiting"] = f"waiting for {health.waiting_for}"
        if self._sensors.mounts.doubt and not self._sensors.mounts.awaited:
            problems["tf"] = self._sensors.mounts.doubt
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
            "platform": self._stream.settings.platform,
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
        return status_entry(self._node, "filter", WARN if texts else OK, message, values)

    def _log(self, problems: dict[str, str], health: Health, now: float) -> None:
        self._since = {key: self._since.get(key, now) for key in problems}
        self._logged &= set(problems)
        for key, text in problems.items():
            lasting = key in health.warnings or now - self._since[key] >= _LOG_PATIENCE
            if lasting and key not in self._logged:
                self._logged.add(key)
                self._node.get_logger().warning(printable(text))
        if health.resets > self._resets:
            self._resets = health.resets
            self._node.get_logger().info(f"the filter has started afresh (reset {health.resets})")
