"""Ends a process that has deadlocked, or that outlives a stop signal.

Fast DDS 2.14 and 3.2 can deadlock inside a call that holds Python's global lock, after which no
signal handler or thread of the process runs. So the watchdog is a process of its own: this file,
run as a script. It imports only the standard library.
"""

from __future__ import annotations

import faulthandler
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from threading import current_thread, main_thread

DISABLE_VARIABLE = "ISAC_IMU_FUSION_NO_WATCHDOG"
STALL_LIMIT = 15.0  # s for which the main thread may sleep without waking once
STOP_LIMIT = 25.0  # s from a stop signal to the end, however busy the process is

_STALL_SHARE_WHEN_STOPPING = 0.2
_TICK = 0.1  # s
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


@contextmanager
def watched(stall_limit: float = STALL_LIMIT, stop_limit: float = STOP_LIMIT) -> Iterator[None]:
    """Have this process watched during the block, in which the main thread must wait in slices.

    Work that is slow but goes on is no stall, nor is the time for which the process is suspended.
    """
    disabled = os.environ.get(DISABLE_VARIABLE, "0") not in ("", "0")
    if disabled or current_thread() is not main_thread() or not Path("/proc/self/task").exists():
        yield
        return
    with ExitStack() as stack:
        read_end, write_end = os.pipe()
        stack.callback(os.close, write_end)  # which ends the watchdog, as our death does too
        arguments = map(str, (os.getpid(), stall_limit, stop_limit))
        subprocess.run(
            [sys.executable, "-I", "-S", __file__, *arguments],
            stdin=read_end,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            check=False,
        )
        stack.callback(os.close, read_end)  # kept open, so that a write can never fail
        # Python's C handler writes each signal's number here, without needing the global lock.
        os.set_blocking(write_end, False)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(write_end))
        faulthandler.register(signal.SIGUSR2, file=2, all_threads=False)
        stack.callback(faulthandler.unregister, signal.SIGUSR2)
        yield


def _main_thread(pid: int) -> tuple[str, str]:
    """Its state's letter, and how often it has given up the processor."""
    lines = Path(f"/proc/{pid}/task/{pid}/status").read_text(errors="replace").splitlines()
    status = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return status["State"][0], status["voluntary_ctxt_switches"]


def _verdict(pid: int, stall_limit: float, stop_limit: float) -> str:
    """Why the process must be killed; empty if it ended the watch itself."""
    # Time is counted in ticks, so that a frozen container or machine adds none.
    stalled = stopping_for = 0.0
    stopping, before = False, ""
    while True:
        if select.select([0], [], [], _TICK)[0]:
            if not (numbers := os.read(0, 256)):
                return ""
            stopping |= bool(_STOP_SIGNALS.intersection(numbers))
            continue
        state, switches = _main_thread(pid)
        stalled = stalled + _TICK if state == "S" and switches == before else 0.0
        before = switches
        if stopping and state not in "Tt":
            stopping_for += _TICK
        if stalled > stall_limit * (_STALL_SHARE_WHEN_STOPPING if stopping else 1.0):
            return f"has been blocked for {stalled:.0f} s, as in a deadlock of the middleware"
        if stopping_for > stop_limit:
            return f"is still running {stop_limit:.0f} s after a stop signal"


def _watch(pid: int, stall_limit: float, stop_limit: float) -> None:
    if os.fork():
        return  # the watched process then has no child to wait for
    with suppress(FileNotFoundError, ProcessLookupError, KeyError):
        if verdict := _verdict(pid, stall_limit, stop_limit):
            # A blocked terminal must not save the process, so the kill has a timer of its own.
            signal.signal(signal.SIGALRM, lambda *_: sys.exit())
            signal.alarm(2)
            try:
                print(f"watchdog: killing process {pid}, which {verdict}", file=sys.stderr)
                os.kill(pid, signal.SIGUSR2)  # it prints where it is
                time.sleep(_TICK)
            finally:
                os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
