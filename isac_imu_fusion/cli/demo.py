"""Run the simulator and fusion nodes over DDS, and show the estimate against the truth."""

from __future__ import annotations

import argparse
import math
import os
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from isac_imu_fusion.cli.options import add_force_option
from isac_imu_fusion.cli.scenario_options import add_scenario_options, scenario_overrides
from isac_imu_fusion.core.errors import FusionError, SettingsError
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.evaluation.metrics import Summary
from isac_imu_fusion.io.output import check_output
from isac_imu_fusion.io.params import settings_path, write_settings
from isac_imu_fusion.launching import rosbag_commands
from isac_imu_fusion.launching.children import Children, confine_to_this_machine, node_command
from isac_imu_fusion.launching.pipeline import SimulatedRun, SimulationOptions, awaited, run_name
from isac_imu_fusion.launching.recording import forget_if_unrecorded
from isac_imu_fusion.nodes import watcher
from isac_imu_fusion.nodes.base import ros_session, spin
from isac_imu_fusion.nodes.process import watch_stop_signals
from isac_imu_fusion.report.report import Report

_LONGEST_SILENCE = 120.0  # s
_STOP_LIMIT = 180.0  # s after Ctrl-C, in which the nodes end and the report is written
_HEADINGS = (
    "             Doppler (Hz)                speed (m/s)    heading (deg)\n"
    "  time      true  estimate   95%        true estimate   true estimate  status"
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    for name, spec in SimulationOptions.specs().items():
        spellings = dict.fromkeys((f"--{name.replace('_', '-')}", f"--{name}"))
        parser.add_argument(*spellings, default=spec.default, help=spec.description)
    parser.add_argument(
        "--record",
        nargs="?",
        const="",
        metavar="BAG",
        help="Record a bag, with its settings beside it; by default named after the time.",
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="The HTML page; by default named after the time.",
    )
    parser.add_argument(
        "--domain-id", type=int, metavar="N", help="The ROS domain; by default one of its own."
    )
    add_force_option(parser)
    add_scenario_options(parser)


def run(args: argparse.Namespace) -> int:
    """Run the nodes until the scenario ends or Ctrl-C, then give the errors and the report."""
    options = SimulationOptions(**{name: getattr(args, name) for name in SimulationOptions.specs()})
    plan = SimulatedRun(args.scenario, scenario_overrides(args), options)
    if args.domain_id is not None and not 0 <= args.domain_id <= 232:
        raise SettingsError(f"--domain-id must be 0 to 232, not {args.domain_id}")
    name = run_name()
    page = args.report or Path(f"{name}.html")
    bag = None if args.record is None else Path(args.record or name)
    for output in (page, *([bag, settings_path(bag)] if bag else [])):
        check_output(output, force=args.force)

    report = Report(f"Demo: {Path(args.scenario).stem}", plan.settings, plan.scenario.flat())
    table = _Table(report)
    domain = confine_to_this_machine(args.domain_id)
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{name}: {message}")
    # Zenoh ignores the discovery range.
    zenoh = "zenoh" in os.environ.get("RMW_IMPLEMENTATION", "")
    reach = "as far as your Zenoh router reaches" if zenoh else "on this machine only"
    print(f"Starting the nodes in ROS domain {domain}, {reach}.", flush=True)
    stopped = watch_stop_signals()
    with ros_session(stop_limit=_STOP_LIMIT), ExitStack() as stack:
        if bag:
            write_settings(settings_path(bag), plan.settings, force=args.force)
            stack.callback(forget_if_unrecorded, bag)
        children = stack.enter_context(Children())
        _start(children, plan, options.namespace, bag, args.force)
        node = watcher.WatcherNode(table.show, namespace=options.namespace)

        def over() -> bool:
            if node.silence() > _LONGEST_SILENCE:
                raise FusionError(f"the nodes have sent nothing for {_LONGEST_SILENCE:.0f} s")
            if stopped() or children.ended():
                children.stop()  # first, so that their last messages are still heard
                return True
            return False

        spin(node, over, save=lambda: _conclude(report, node, plan, page, args.force))

    # A child that is stopped before Python has started dies of the signal itself.
    if failed := {
        k: code for k, code in children.ended().items() if code not in (0, -signal.SIGTERM)
    }:
        raise FusionError(", ".join(f"{k} ended with code {code}" for k, code in failed.items()))
    return 0 if stopped() or report.summary() is not None else 1


def _conclude(
    report: Report, node: watcher.WatcherNode, plan: SimulatedRun, page: Path, force: bool
) -> None:
    if (summary := report.summary()) is None:
        print("Stopped before the first estimate.")
        return
    print(_errors(summary, node, plan.settings.estimator))
    report.write(page, counts=node.counts, warnings=node.warnings, force=force)
    print(f"Report: {page}", flush=True)


def _start(
    children: Children, plan: SimulatedRun, namespace: str, bag: Path | None, force: bool
) -> None:
    listeners = awaited(watcher.NAME, watcher.TOPICS)
    if bag:
        names = [topic.resolved(namespace) for topic in plan.recorded_topics]
        command = rosbag_commands.our_record(bag, names)
        children.start("recorder", [*command, *(["--force"] if force else [])])
        listeners += plan.awaited_recorder(rosbag_commands.OUR_RECORDER)
    for name, parameters in plan.nodes(listeners).items():
        children.start(name, node_command(name, parameters, namespace))


class _Table:
    """Prints a line for each second of the run, and passes everything on to the report."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._first_ns = self._next_ns = 0

    def show(self, truth: Truth, estimates: Estimates) -> None:
        self._report.add_truth(truth)
        self._report.add_estimates(estimates)
        if not self._next_ns:
            print(_HEADINGS)
            self._first_ns = int(truth.stamp_ns[0])
            self._next_ns = self._first_ns + NS_PER_S // 2
        while (row := int(truth.stamp_ns.searchsorted(self._next_ns))) < len(truth):
            self._next_ns += NS_PER_S
            seconds = (truth.stamp_ns[row] - self._first_ns) / NS_PER_S
            rows = estimates[estimates.stamp_ns == truth.stamp_ns[row]]
            print(f"{seconds:6.1f}", _line(truth[row : row + 1], rows), flush=True)


def _line(truth: Truth, rows: Estimates) -> str:
    """The first target. A front end's ids are its own, so the track nearest in Doppler is taken."""
    true_doppler = truth.doppler[0, 0] if truth.doppler.size else math.nan
    if not len(rows):
        rows = Estimates.of(truth.stamp_ns)
    row = int(np.nan_to_num(np.abs(rows.doppler - true_doppler), nan=np.inf).argmin())
    band = 1.96 * rows.doppler_std[row]
    return (
        f"{true_doppler:9.1f} {rows.doppler[row]:9.1f} +-{band:<6.1f} "
        f"{truth.speed[0]:8.2f} {rows.speed[row]:8.2f} "
        f"{math.degrees(truth.heading[0]):6.1f} {math.degrees(rows.heading[row]):8.1f}  "
        f"{Status(rows.status[row]).name.lower()}"
    )


def _errors(summary: Summary, node: watcher.WatcherNode, estimator: str) -> str:
    faults = ", ".join(f"{name} {count}" for name, count in node.counts.items())
    position = summary.target_position_error
    place = (
        f"  target   {position:.2f} m from its true position\n" if math.isfinite(position) else ""
    )
    return (
        f"\nMedian errors of the {estimator} estimator, over {node.frames} frames:\n"
        f"  Doppler  {100 * summary.doppler_error:.2f}%, "
        f"with the truth inside the 95% band {100 * summary.coverage:.0f}% of the time\n"
        f"  speed    {summary.speed_error:.3f} m/s\n"
        f"  heading  {math.degrees(summary.heading_error):.2f} deg\n"
        f"{place}Lost or rejected: {faults or 'nothing'}\n"
        "This is one scene, and --seed draws another. The manual's figures are medians over many, "
        "which `isac-imu-fusion accuracy` measures."
    )
