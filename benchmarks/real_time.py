"""A scenario in real time: nothing is lost, and the numbers equal the offline ones."""

import argparse

from figures import Figure, main
from harness import Run


def measure(options: argparse.Namespace) -> list[Figure]:
    """8 kHz frames and a 1 kHz IMU, through two processes."""
    with Run(options) as run:
        run.to_end()
    pace = Figure("real-time factor", run.pace(), at_least=0.99 * options.time_scale)
    return [pace, *run.losses(), run.difference_from_offline(), *run.load(), *run.accuracy()]


if __name__ == "__main__":
    main(measure, seconds=60.0)
