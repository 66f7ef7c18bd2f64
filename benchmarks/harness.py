"""A watched run of real node processes, which all the live benchmarks use."""

from __future__ import annotations

import argparse
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from figures import Figure

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.metrics import Summary
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import Decimator
from isac_imu_fusion.launching.children import Children, node_command
from isac_imu_fusion.launching.pipeline import SimulatedRun, SimulationOptions, awaited
from isac_imu_fusion.nodes import watcher
from isac_imu_fusion.nodes.base import Every
from isac_imu_fusion.report.report import Report
from isac_imu_fusion.simulation.simulator import Simulator

_STALL = 120.0  # s without truth, after which a run is given up


class Usage(NamedTuple):
    """A process's use of the machine up to some moment."""

    wall: float  # s
    cpu: float  # s
    memory: float  # MB resident


class Run:
    """A simulated run as separate processes, with a watcher in this one.

    Unless `paced`, the simulator keeps to the clock whether or not the other nodes keep up. With
    `tapped`, it waits for a `Tap` on `radio`.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        overrides: Mapping[str, Any] | None = None,
        namespace: str = "",
        *,
        paced: bool = False,
        tapped: bool = False,
    ) -> None:
        given = dict(change.partition("=")[::2] for change in options.set)
        self.plan = SimulatedRun(
            options.scenario,
            {"duration": options.seconds, **(overrides or {}), **given},
            SimulationOptions(namespace=namespace, time_scale=options.time_scale),
        )
        # The radio's topic that the nodes read: with both, they drop the first.
        extended = self.plan.scenario.extended_radio
        self.radio = topics.SUCCESSOR[self.plan.radio] if extended else self.plan.radio
        heard = [*watcher.TOPICS, *([self.radio] if tapped else [])]
        self.nodes = self.plan.nodes(awaited(watcher.NAME, heard), paced=paced)
        self.namespace = namespace
        self.children = Children()
        self.truths: list[Truth] = []
        self.batches: list[Estimates] = []
        self.usage: dict[str, list[Usage]] = {name: [] for name in self.nodes}
        self.watcher = watcher.WatcherNode(self._keep, namespace=namespace)
        self._times: list[float] = []  # when each part of the truth came
        self._sampling = Every(0.5)
        self._heard_at = time.monotonic()

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.children.stop()
        self.watcher.close()
        self.watcher.destroy_node()

    def start(self, *names: str, prefix: Sequence[str] = ()) -> None:
        """Start some nodes; by default all."""
        for name in names or self.nodes:
            command = node_command(name, self.nodes[name], self.namespace)
            self.children.start(name, [*prefix, *command, "--log-level", "warn"])

    def step(self) -> bool:
        """Watch for a moment, and say whether the run goes on."""
        time.sleep(self.watcher.period)
        self.watcher.step()
        self._times += [time.monotonic()] * (len(self.truths) - len(self._times))
        ended = self.children.ended()
        if any(ended.values()) or time.monotonic() - self._heard_at > _STALL:
            raise FusionError(f"the run has failed or stalled; exit codes: {ended}")
        if self.truths and not ended and self._sampling.due():
            for name, process in self.children.processes.items():
                self.usage[name].append(_usage(process.pid))
        return not ended

    def to_end(self) -> None:
        """Start all nodes, and watch until the scenario is over."""
        self.start()
        while self.step():
            pass

    def summary(self) -> Summary:
        """The errors against the truth."""
        report = Report(scenario=self.plan.scenario.flat())
        for truth, estimates in zip(self.truths, self.batches, strict=True):
            report.add_truth(truth)
            report.add_estimates(estimates)
        if (summary := report.summary()) is None:
            raise FusionError("the run gave no estimates")
        return summary

    def accuracy(self) -> list[Figure]:
        """The Doppler error, and whether its uncertainty is honest."""
        summary = self.summary()
        return [
            Figure("median Doppler error, %", 100 * summary.doppler_error),
            Figure("coverage", summary.coverage),
            Figure("median target position error, m", summary.target_position_error),
        ]

    def losses(self) -> list[Figure]:
        """What was sent but not fused."""
        sent = sum(len(chunk.frames) for chunk in self._simulator().chunks())
        counts = self.watcher.counts
        lost = sent - self.watcher.frames
        return [
            Figure("frames sent", sent),
            Figure("frames lost or shed", lost, at_most=0),
            Figure(
                "IMU gaps", counts.get("imu_gaps", 0) + counts.get("imu_too_late", 0), at_most=0
            ),
        ]

    def pace(self) -> float:
        """Simulated seconds per second of wall time, as the watcher saw them pass."""
        stamps = [int(truth.stamp_ns[-1]) for truth in self.truths[: len(self._times)]]
        return float(np.polyfit(self._times, (np.array(stamps) - stamps[0]) / NS_PER_S, 1)[0])

    def load(self) -> list[Figure]:
        """Each node's share of one core while data flowed."""
        return [
            Figure(
                f"{name} CPU, % of a core", 100 * (u[-1].cpu - u[0].cpu) / (u[-1].wall - u[0].wall)
            )
            for name, u in self.usage.items()
            if len(u) > 1
        ]

    def difference_from_offline(self) -> Figure:
        """The largest difference in Doppler between the node and the same stream run offline."""
        if self.plan.radio == topics.CHANNEL:
            raise FusionError("this benchmark needs radio=paths; run `waveform` for channels")
        stream, parts = FusionStream(self.plan.settings), []
        for chunk in self._simulator().chunks():
            stream.add_imu(chunk.imu)
            stream.add_magnetic(chunk.magnetic)
            stream.add_gnss(chunk.gnss)
            stream.add_wheels(chunk.wheels)
            stream.add_frames(chunk.frames)
            parts.append(stream.poll())
        rows = Decimator(self.plan.settings.output.rate)
        parts = [part[rows.pick(part.stamp_ns)] for part in (*parts, stream.finish())]
        live, offline = Estimates.concatenate(self.batches), Estimates.concatenate(parts)
        return Figure("live against offline, Hz", largest_difference(live, offline), at_most=1e-6)

    def _simulator(self) -> Simulator:
        return Simulator(self.plan.scenario, int(self.truths[0].stamp_ns[0]))

    def _keep(self, truth: Truth, estimates: Estimates) -> None:
        self.truths.append(truth)
        self.batches.append(estimates)
        self._heard_at = time.monotonic()


def largest_difference(first: Estimates, second: Estimates) -> float:
    """In Doppler; infinite if either has a row or an estimate that the other lacks."""
    same_rows = np.array_equal(first.stamp_ns, second.stamp_ns)
    if not (same_rows and np.array_equal(np.isnan(first.doppler), np.isnan(second.doppler))):
        return float("inf")
    return float(np.nanmax(np.abs(first.doppler - second.doppler)))


def _usage(pid: int) -> Usage:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return Usage(time.monotonic(), cpu, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6)
