"""The time from a batch's publication to its estimate's arrival at a subscriber."""

import argparse

import numpy as np
from figures import Figure, main
from harness import Run
from tap import Tap, latencies_ms

from isac_imu_fusion.io.messages import topics


def measure(options: argparse.Namespace) -> list[Figure]:
    """Every estimate counts, the first ones too."""
    with Run(options, tapped=True) as run:
        taps = Tap(run.watcher, run.radio), Tap(run.watcher, topics.DOPPLER)
        run.start()
        while run.step():
            for tap in taps:
                tap.take()
    latencies = latencies_ms(*taps)
    return [
        Figure("estimates", len(latencies)),
        Figure("median latency, ms", float(np.median(latencies))),
        Figure("99th percentile, ms", float(np.percentile(latencies, 99)), at_most=20.0),
        Figure("longest, ms", float(latencies.max())),
    ]


if __name__ == "__main__":
    main(measure, seconds=60.0)
