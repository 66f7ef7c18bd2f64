"""The life of a node's process: signals, start-up errors and the exit code.

Nothing slow is imported here, so that Ctrl-C is clean from the first moment.
"""

from __future__ import annotations

import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence

from isac_imu_fusion.core.errors import FusionError

NODES = ("simulator", "frontend", "fusion", "markers")
READY = "listening on"  # the fusion node and the front end log this once they have subscribed

_SLOW = "is not in the cache and runs interpreted; run `isac-imu-fusion compile`"


def on_stop_signal(action: Callable[[], object]) -> None:
    """Call this on Ctrl-C, SIGTERM and a closed terminal."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, lambda *_: action())


def watch_stop_signals() -> Callable[[], bool]:
    """From now on a stop signal interrupts nothing; the function returned tells if one came."""
    received: list[bool] = []  # not an Event, whose lock a second signal could find taken
    on_stop_signal(lambda: received.append(True))
    return lambda: bool(received)


def main(name: str, arguments: Sequence[str] | None = None) -> int:
    """Run one of `NODES`, which is the class `<Name>Node` of the module of that name."""
    on_stop_signal(lambda: os._exit(0))  # nothing is open yet
    # The matrices are tiny: BLAS threads would only spin on the other nodes' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from isac_imu_fusion.core.jit import without_compiling
        from isac_imu_fusion.nodes.base import ros_session, spin

        module = importlib.import_module(f"isac_imu_fusion.nodes.{name}")
        node_class = getattr(module, f"{name.capitalize()}Node")
        with without_compiling(lambda kernel: print(f"{name}: {kernel} {_SLOW}", file=sys.stderr)):
            node_class.prepare()
            stopped = watch_stop_signals()
            with ros_session(sys.argv[1:] if arguments is None else arguments):
                spin(node_class(), stopped)
    except (FusionError, OSError) as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 1
    finally:
        # A launcher passes on the Ctrl-C that the terminal has already delivered.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return 0
