"""How soon estimates are right again after either node is killed and started anew."""

import argparse
import math

import numpy as np
from figures import Figure, main
from harness import Run

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.evaluation.metrics import align

_TOLERANCE = 0.05  # of the largest Doppler that the target's speed can give
_STREAK = 50  # estimates in a row, which is half a second


def measure(options: argparse.Namespace) -> list[Figure]:
    """Each node is killed with SIGKILL after it has given estimates for `--seconds`."""
    figures = []
    with Run(options, {"duration": 0.0}) as run:
        run.nodes["simulator"]["wait_for"] = "imu/data@fusion,truth/v2@watcher"
        run.start()
        _estimated_stretch(run, 0, options.seconds)
        for victim in ("fusion", "simulator"):
            run.children.processes[victim].kill()
            run.children.processes[victim].wait()
            killed_ns = run.watcher.latest_ns() + to_ns(0.1)
            run.start(victim)
            truth, estimates = _estimated_stretch(run, killed_ns, options.seconds)
            # A restarted fusion node gives a row, usable or not, from the first frame it gets.
            returned_ns = (estimates if victim == "fusion" else truth).stamp_ns[0]
            seconds = (_recovered_ns(run, truth, estimates) - returned_ns) / NS_PER_S
            figures.append(Figure(f"{victim}: down for, s", (returned_ns - killed_ns) / NS_PER_S))
            figures.append(Figure(f"{victim}: right again after data returns, s", seconds, 1.0))
    return figures


def _estimated_stretch(run: Run, after_ns: int, seconds: float) -> tuple[Truth, Estimates]:
    """Watch until estimates later than a stamp span this long."""
    first = len(run.batches)
    while run.step():
        estimates = Estimates.concatenate([Estimates.of([]), *run.batches[first:]])
        estimates = estimates[estimates.stamp_ns > after_ns]
        if len(estimates) and np.ptp(estimates.stamp_ns) >= to_ns(seconds):
            break
    truth = Truth.concatenate(run.truths[first:])
    return truth[truth.stamp_ns > after_ns], estimates


def _recovered_ns(run: Run, truth: Truth, estimates: Estimates) -> float:
    """The stamp from which the Doppler stays within the tolerance."""
    limit = _TOLERANCE * 2.0 * run.plan.scenario.target_speed / run.plan.settings.radio.wavelength
    doppler, *_ = align(estimates[estimates.status != Status.INITIALISING], truth)
    right = np.abs(doppler - truth.doppler)[:, 0] <= limit
    streaks = np.flatnonzero(np.convolve(right, np.ones(_STREAK), "valid") == _STREAK)
    return int(truth.stamp_ns[streaks[0]]) if len(streaks) else math.inf


if __name__ == "__main__":
    main(measure, seconds=5.0)
