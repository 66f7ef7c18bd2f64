"""Two transmitters side by side, each with its own scene and nodes in its own namespace."""

import argparse

from figures import Figure, main
from harness import Run


def measure(options: argparse.Namespace) -> list[Figure]:
    """Equality with each scene's offline result shows that nothing crosses over."""
    with (
        Run(options, {"seed": 1}, "tx1") as first,
        Run(options, {"seed": 2}, "tx2") as second,
    ):
        first.start()
        second.start()
        while sum(run.step() for run in (first, second)):
            pass
    return [
        figure._replace(name=f"{run.namespace}: {figure.name}")
        for run in (first, second)
        for figure in (
            Figure("real-time factor", run.pace()),
            *run.losses(),
            run.difference_from_offline(),
            *run.accuracy(),
        )
    ]


if __name__ == "__main__":
    main(measure, seconds=30.0)
