"""The real-time factor that the simulator, front end and fusion nodes hold together."""

import argparse

from figures import Figure, main
from harness import Run

_FLAT_OUT = 10.0


def measure(options: argparse.Namespace) -> list[Figure]:
    """The simulator runs as fast as the estimates follow it, whatever the time scale."""
    options.time_scale = _FLAT_OUT
    with Run(options, {"radio": "waveform"}, paced=True) as run:
        run.to_end()
    pace = Figure("real-time factor", run.pace(), at_least=1.0)
    cost = sum(figure.value for figure in run.load()) / 100.0 / pace.value
    return [
        pace,
        Figure("CPU seconds per simulated second", cost),
        *run.losses(),
        *run.load(),
        *run.accuracy(),
    ]


if __name__ == "__main__":
    main(measure, seconds=20.0)
