"""Compile the estimators with Numba and cache the result, for the nodes to load at start-up."""

from __future__ import annotations

import argparse
import time

from isac_imu_fusion.core import jit
from isac_imu_fusion.estimation.warmup import is_warm, warm_up


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "--check", action="store_true", help="compile nothing; exit with 1 unless it is all cached"
    )


def run(args: argparse.Namespace) -> int:
    """Fill the cache."""
    if not jit.compilation_enabled():
        print(f"Numba is not installed, or {jit.DISABLE_VARIABLE} is set: all runs interpreted.")
        return int(args.check)
    if is_warm():
        print(f"Compiled code is cached in {jit.cache_folder()}")
        return 0
    if args.check:
        print("Nothing is cached for this version: run `isac-imu-fusion compile`.")
        return 1
    print("Compiling the estimators; this is needed once per version.", flush=True)
    began = time.monotonic()
    warm_up()
    print(f"Compiled in {time.monotonic() - began:.0f} s, and cached in {jit.cache_folder()}")
    return 0
