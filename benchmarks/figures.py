"""The command line of a benchmark, and how its figures are printed."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from typing import NamedTuple

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.jit import DISABLE_VARIABLE
from isac_imu_fusion.estimation.warmup import warm_up
from isac_imu_fusion.launching.children import confine_to_this_machine
from isac_imu_fusion.nodes.base import ros_session


class Figure(NamedTuple):
    """A measured value, and the limits that it should keep."""

    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        """Whether it is within its limits; NaN is not."""
        low, high = self.at_least, self.at_most
        return (low is None or self.value >= low) and (high is None or self.value <= high)

    def __str__(self) -> str:
        limits = {"at most": self.at_most, "at least": self.at_least}
        target = ", ".join(f"{k} {limit:g}" for k, limit in limits.items() if limit is not None)
        verdict = f"  ({target}: {'met' if self.met else 'MISSED'})" if target else ""
        value = self.value if isinstance(self.value, int) else f"{self.value:.4g}"
        return f"  {self.name}: {value}{verdict}"


def main(
    measure: Callable[[argparse.Namespace], list[Figure]], seconds: float, *, confine: bool = True
) -> None:
    """Run a benchmark in a ROS domain of its own; exit with 1 if a figure misses its limits."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--seconds", type=float, default=seconds, help="default: %(default)g")
    parser.add_argument("--time-scale", type=float, default=1.0, help="below 1 for a busy machine")
    parser.add_argument("--no-numba", action="store_true", help="run the filter interpreted")
    parser.add_argument("--scenario", default="default", help="a ready scenario or a YAML file")
    parser.add_argument(
        "--set", action="append", default=[], metavar="OPTION=VALUE", help="change the scenario"
    )
    options = parser.parse_args()
    if options.no_numba:
        os.environ[DISABLE_VARIABLE] = "1"
    if confine:
        confine_to_this_machine()
    try:
        warm_up()
        with ros_session():
            figures = measure(options)
    except FusionError as error:
        sys.exit(f"  failed: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    print(*figures, sep="\n", flush=True)
    sys.exit(0 if all(figure.met for figure in figures) else 1)
