"""Run live benchmarks one after another. Other options, such as --seconds, are passed to each."""

import argparse
import subprocess
import sys
from pathlib import Path

BENCHMARKS = (
    "real_time",
    "latency",
    "recorded_imu",
    "recovery",
    "namespaces",
    "two_hosts",
    "waveform",
    "endurance",
)


def main() -> int:
    """Give 1 if any of them fails or misses a limit."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="NAME,...", help=f"all, or of {', '.join(BENCHMARKS)}")
    options, passed_on = parser.parse_known_args()
    names = BENCHMARKS if options.names == "all" else options.names.split(",")
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"there is no {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    failed = False
    for name in names:
        print(name, flush=True)
        program = Path(__file__).with_name(f"{name}.py")
        failed |= subprocess.call([sys.executable, program, *passed_on]) != 0
    return int(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
