"""The life of a node's process: signals, start-up errors and the exit code.

Nothing slow is imported here, so that Ctrl-C is clean from the first moment.
"""

from __future__ import annotations

import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence

from isac_imu_fusion.core.errors import FusionError

NODES = ("simulator", "frontend", "fusion", "markers")


def on_stop_signal(action: Callable[[], object]) -> None:
    """Call this on Ctrl-C, SIGTERM and a closed terminal."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda *_: action())


def stop_event() -> threading.Event:
    """An event that stop signals set from now on, in place of interrupting the program."""
    stop = threading.Event()
    on_stop_signal(stop.set)
    return stop


def main(name: str, arguments: Sequence[str] | None = None) -> int:
    """Run one of `NODES`, which is the class `<Name>Node` of the module of that name."""
    on_stop_signal(lambda: os._exit(0))  # nothing is open yet
    # The matrices are tiny: BLAS threads would only spin on the other nodes' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from isac_imu_fusion.nodes.base import ros_session, spin

        module = importlib.import_module(f"isac_imu_fusion.nodes.{name}")
        node_class = getattr(module, f"{name.capitalize()}Node")
        node_class.prepare()
        stop = stop_event()
        with ros_session(sys.argv[1:] if arguments is None else arguments, name):
            spin(node_class(), stop.is_set)
    except FusionError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 1
    finally:
        # A launcher passes on the Ctrl-C that the terminal has already delivered.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0
