"""Measure the estimators' speed and memory side by side, on one core."""

from __future__ import annotations

import argparse
import importlib.metadata
import platform
import sys
from pathlib import Path

from isac_imu_fusion.core import jit
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.estimation.warmup import is_warm, warm_up
from isac_imu_fusion.evaluation.speed import PARTS, one_core
from isac_imu_fusion.report.tables import markdown


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("--only", nargs="+", choices=list(PARTS), help="run only these parts")
    parser.add_argument(
        "--seconds",
        type=float,
        default=2.0,
        help="length of the scenes; the two CSV logs are 5 and 50 times as long (default 2)",
    )
    parser.add_argument("--repeats", type=int, default=3, help="the best run counts (default 3)")


def run(args: argparse.Namespace) -> int:
    """Print a Markdown table."""
    if not 0.05 <= args.seconds <= 60.0 or args.repeats < 1:
        raise SettingsError("--seconds must be 0.05 to 60, and --repeats at least 1")
    if jit.compilation_enabled() and not is_warm():
        print("compiling first, which is needed once per version", file=sys.stderr)
    warm_up()
    rows = []
    with one_core():
        for name in args.only or PARTS:
            print(f"measuring: {name}", file=sys.stderr)
            for figure in PARTS[name](args.seconds, args.repeats):
                digits = ".0f" if figure.value >= 100.0 else ".3g"
                rows.append((figure.what, f"{figure.value:{digits}} {figure.unit}"))
    versions = ", ".join(map(_version, ("NumPy", "Numba", "FilterPy")))
    print(f"One core of {_processor()}; Python {platform.python_version()}, {versions}.\n")
    print(markdown(("What", "Result"), rows), end="")
    return 0


def _version(package: str) -> str:
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return f"no {package} (its lines are left out)"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()
