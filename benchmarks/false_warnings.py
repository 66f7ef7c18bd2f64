"""How many sound runs get a warning: the accuracy table's scenes and the ready scenarios.

The exit code is 1 if any does. `--checks-only` leaves out the estimator, as `check` does.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.runs import START_NS, received_chunks
from isac_imu_fusion.evaluation.scenes import ROWS
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario, scenario_names
from isac_imu_fusion.simulation.simulator import Simulator

_READY_SECONDS = 20.0
# The same data as another row or scenario, or a gyro that no device has.
_LEFT_OUT = ("smoothed", "ten_minutes", "paper_gyro")


def warnings_of(scenario: Scenario, kind: type[FusionStream]) -> dict[str, str]:
    """Every warning that a node, which asks once a second, or `fuse` would give."""
    simulator = Simulator(scenario, START_NS)
    settings = simulator.fusion_settings()
    stream, found = kind(settings), dict[str, str]()
    for chunk in received_chunks(simulator, settings):
        stream.add_imu(chunk.imu)
        stream.add_frames(chunk.frames)
        stream.poll(patient=True)
        found |= stream.health().warnings
    stream.finish()
    return found | stream.health().warnings


def scenes(options: argparse.Namespace) -> Iterator[tuple[str, list[Scenario]]]:
    """The scenarios of each name. A real log is gone through once, piece by piece."""
    seeds = range(options.seed, options.seed + options.scenes)
    for name, row in ROWS.items():
        if name in _LEFT_OUT or not row.available(options.data):
            continue
        count = options.scenes
        if row.log:
            count = row.log.pieces if row.changes["duration"] else 1
        yield name, [row.scenario(options.seed + index, options.data) for index in range(count)]
    for name in scenario_names():
        changes = ({"seed": seed, "duration": _READY_SECONDS} for seed in seeds[:2])
        yield f"scenario:{name}", [load_scenario(name, change) for change in changes]


def main() -> int:
    """Print a line for each kind of scene, and each warning."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="rows, or scenario:NAME; by default all")
    parser.add_argument("--scenes", type=int, default=10, help="of each simulated row")
    parser.add_argument("--seed", type=int, default=0, help="of the first scene")
    parser.add_argument("--data", type=Path, default=os.environ.get("ISAC_IMU_FUSION_DATA"))
    parser.add_argument("--checks-only", action="store_true")
    options = parser.parse_args()
    runs = warned = 0
    for name, scenarios in scenes(options):
        if options.names and name not in options.names:
            continue
        found = [warnings_of(s, DryRun if options.checks_only else FusionStream) for s in scenarios]
        print(f"{name}: {sum(map(bool, found))} of {len(found)}", flush=True)
        for scenario, warnings in zip(scenarios, found, strict=True):
            for text in warnings.values():
                print(f"  seed {scenario.seed}: {text}")
        runs, warned = runs + len(found), warned + sum(map(bool, found))
    print(f"{warned} of {runs} sound runs got a warning")
    return int(warned > 0)


if __name__ == "__main__":
    sys.exit(main())
