"""The watchdog ends a deadlocked process, and leaves a sound one alone."""

import signal
import sys

import pytest
from live import PATIENCE, children_of, wait_until

PROGRAM = """
import ctypes, signal, sys, time
from isac_imu_fusion.launching.watchdog import watched

def deadlock():
    libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(64)  # keeps Python's lock
    libc.pthread_mutex_lock(mutex)
    print("ready", flush=True)
    libc.pthread_mutex_lock(mutex)

def work(seconds, pause):
    print("ready", flush=True)
    for _ in range(round(seconds / 0.01)):
        until = time.monotonic() + 0.01
        while time.monotonic() < until:
            time.sleep(pause) if pause else None

signal.signal(signal.SIGTERM, lambda *_: None)
with watched({limits}):
    {body}
{after}
"""


def start(processes, limits, body, after=""):
    program = PROGRAM.format(limits=limits, body=body, after=after)
    process = processes.start("watched", [sys.executable, "-c", program])
    processes.wait_for_output("watched", "ready")
    return process


def test_a_deadlock_is_ended_and_its_place_is_shown(processes):
    process = start(processes, "stall_limit=0.3", "deadlock()")
    assert not children_of(process.pid)
    assert process.wait(PATIENCE) == -signal.SIGKILL
    output = processes.output("watched")
    assert "has been blocked" in output and "in deadlock" in output


@pytest.mark.parametrize("body", ["deadlock()", "work(1000, 0.001)"])
def test_no_process_outlives_sigterm(processes, body):
    process = start(processes, "stall_limit=1000, stop_limit=0.3", body)
    process.terminate()
    assert process.wait(PATIENCE) == -signal.SIGKILL
    assert "after a stop signal" in processes.output("watched")


@pytest.mark.parametrize("pause", [0.0, 0.001])
def test_long_work_is_no_stall_nor_is_a_wait_after_the_block(processes, pause):
    process = start(processes, "stall_limit=0.5", f"work(1.0, {pause})", "time.sleep(1.0)")
    assert process.wait(PATIENCE) == 0


def test_a_suspended_process_is_left_alone(processes):
    process = start(processes, "stall_limit=0.5", "work(0.5, 0.001)")
    process.send_signal(signal.SIGSTOP)
    # A second watchdog, with a longer limit, tells when the first one's has passed.
    program = PROGRAM.format(limits="stall_limit=1.0", body="deadlock()", after="")
    clock = processes.start("clock", [sys.executable, "-c", program])
    wait_until(lambda: clock.poll() is not None)
    process.send_signal(signal.SIGCONT)
    assert process.wait(PATIENCE) == 0
