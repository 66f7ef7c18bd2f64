"""The `isac-imu-fusion` command: picks a command module, and turns its errors into one line."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import importlib.metadata
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import current_thread, main_thread

from isac_imu_fusion.core.errors import FusionError

PROGRAM = "isac-imu-fusion"

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

# Summaries stand here so that `--help` imports no command.
COMMANDS = {
    "fuse": "estimate Doppler and motion from a bag or CSV files",
    "simulate": "write a simulated run as CSV files or a bag",
    "extract": "take tracked paths from channel estimates",
    "check": "tell whether IMU and radio data are usable, and what to set",
    "record": "record live topics to a bag",
    "play": "publish a bag's messages",
    "demo": "run the simulator and fusion nodes, and show estimate against truth",
    "report": "turn a run into one HTML page",
    "sweep": "run the paper's experiments",
    "accuracy": "measure the estimators' errors on the benchmark scenes",
    "benchmark": "measure the estimators' speed",
    "radio-check": "measure the radio front end's noise, accuracy and speed",
    "compile": "compile the filters ahead of their first use",
    "parameters": "list the settings",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit code."""
    if argv is None:
        # Importing Numba makes so many objects that collecting them would take half a second.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        # The matrices are small, and idle BLAS threads spin. It counts only before NumPy loads.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("POLARS_MAX_THREADS", "1")
    arguments = list(sys.argv[1:] if argv is None else argv)
    name = _top_parser().parse_args(arguments[:1]).command
    try:
        with _exit_on_sigterm():
            command = importlib.import_module(f"isac_imu_fusion.cli.{name.replace('-', '_')}")
            parser = argparse.ArgumentParser(prog=f"{PROGRAM} {name}", description=command.__doc__)
            command.configure(parser)
            return int(command.run(parser.parse_args(arguments[1:])))
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (FusionError, OSError) as error:
        print(f"{PROGRAM} {name}: error: {error}", file=sys.stderr)
        return 1
    except ModuleNotFoundError as error:
        hint = "install it, or source your ROS installation if it is part of ROS"
        print(f"{PROGRAM} {name}: error: {error.name} is missing; {hint}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _top_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description="Doppler and twist from a moving ISAC transmitter's radio paths and IMU.",
        epilog=f"`{PROGRAM} COMMAND --help` describes a command.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {_version()}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser


def _version() -> str:
    try:
        return importlib.metadata.version("isac_imu_fusion")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Unwind on SIGTERM as on Ctrl-C, so that unfinished outputs are removed."""
    if current_thread() is not main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
