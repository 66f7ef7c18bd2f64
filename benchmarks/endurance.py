"""Ten minutes in real time: nothing is lost, and memory stays flat."""

import argparse

from figures import Figure, main
from harness import Run


def measure(options: argparse.Namespace) -> list[Figure]:
    """Growth counts from a tenth of the way, when the middleware's queues have filled."""
    with Run(options) as run:
        run.to_end()
    figures = [Figure("real-time factor", run.pace()), *run.losses(), *run.accuracy()]
    figures.append(Figure("worst 10 s, median error, %", 100 * run.summary().worst_stretch))
    for name, usage in run.usage.items():
        early, late = usage[len(usage) // 10].memory, max(sample.memory for sample in usage)
        figures.append(Figure(f"{name} memory, MB", late))
        figures.append(Figure(f"{name} memory growth, MB", late - early, at_most=5.0))
    return figures


if __name__ == "__main__":
    main(measure, seconds=600.0)
