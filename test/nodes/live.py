"""Helpers for tests on real rclpy: a probe node, and a fusion node that runs in this process."""

import contextlib
import itertools
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import Decimator, decode_estimates, decode_truth
from isac_imu_fusion.launching.children import Children
from isac_imu_fusion.launching.middleware import choose_profile
from isac_imu_fusion.nodes.inbox import Inbox
from isac_imu_fusion.nodes.outlet import name_in

PATIENCE = 120.0  # s; only a failing test waits this long
_names = itertools.count()


def fresh_namespace():
    return f"test{os.getpid()}_{next(_names)}"


@contextlib.contextmanager
def ros_context():
    choose_profile()
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield context
    finally:
        context.try_shutdown()


def as_parameters(values):
    return [
        Parameter(name, value=list(value) if isinstance(value, tuple) else value)
        for name, value in values.items()
    ]


class Probe:
    """A node that keeps whatever arrives on some topics, and calls services."""

    def __init__(self, context, namespace, listened, **options):
        self.node = Node("probe", context=context, namespace=namespace, **options)
        self.namespace = namespace
        self.heard = {topic: [] for topic in listened}
        self._inboxes = {
            t: Inbox(self.node, name_in(self.node, t), t.type, latched=t.latched) for t in listened
        }
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._executor.shutdown()
        self.node.destroy_node()

    def step(self):
        for topic, inbox in self._inboxes.items():
            self.heard[topic] += inbox.take()

    def until(self, condition):
        """Step until the condition gives something true, and give that."""
        deadline = time.monotonic() + PATIENCE
        while True:
            self.step()
            if result := condition():
                return result
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.005)

    def next_messages(self, topic, count):
        self.step()
        first = len(self.heard[topic])
        self.until(lambda: len(self.heard[topic]) >= first + count)
        return self.heard[topic][first : first + count]

    def call(self, service_type, name, request):
        client = self.node.create_client(service_type, name)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(lambda: self._executor.spin_once(timeout_sec=0.0) or future.done())
        self.node.destroy_client(client)
        return future.result()

    def estimates(self):
        return decode_estimates(self.heard[topics.MOTION], self.heard[topics.DOPPLER])

    def truth(self):
        return decode_truth(self.heard[topics.TRUTH])

    def status(self, part):
        """The newest diagnostic status of this namespace's fusion node, or None."""
        name = f"{self.namespace}/fusion: {part}".lstrip("/")
        arrays = reversed(self.heard[topics.DIAGNOSTICS])
        return next((s for array in arrays for s in array.status if s.name == name), None)


def values_of(status):
    return {pair.key: pair.value for pair in status.values}


def counts_of(status):
    pairs = values_of(status).items()
    return {key[6:]: int(value) for key, value in pairs if key.startswith("count.")}


def offline(settings, chunk):
    """What the offline driver gives for the frames whose estimates a node publishes."""
    sensors = ([chunk.frames], [chunk.imu], [chunk.magnetic], [chunk.gnss], [chunk.wheels])
    rows = Estimates.concatenate(list(fuse_batches(FusionStream(settings), *sensors)))
    return rows[Decimator(settings.output.rate).pick(rows.stamp_ns)]


def assert_same_estimates(first, second):
    np.testing.assert_array_equal(first.stamp_ns, second.stamp_ns)
    assert np.isfinite(first.doppler).any()
    for name in ("doppler", "doppler_std", "speed", "speed_std", "heading", "heading_std"):
        # One side may be compiled and the other interpreted.
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), 1e-6, 1e-9)


def doppler_error(estimates, truth):
    """The median relative error over the truth's frames that have a row."""
    _, own, true = np.intersect1d(estimates.stamp_ns, truth.stamp_ns, return_indices=True)
    assert len(own) >= 10
    error = np.abs(estimates.doppler[own] / truth.doppler[true, 0] - 1.0)
    return np.median(np.nan_to_num(error, nan=np.inf))


class Processes(Children):
    """Child processes whose output goes to files."""

    def __init__(self, folder):
        super().__init__()
        self.folder = Path(folder)

    def start(self, name, command, **options):
        with (self.folder / f"{name}.log").open("wb") as log:
            return super().start(name, command, stdout=log, stderr=subprocess.STDOUT, **options)

    def output(self, name):
        return (self.folder / f"{name}.log").read_text()

    def wait_for_output(self, name, text):
        wait_until(lambda: self.processes[name].poll() is not None or text in self.output(name))
        assert text in self.output(name), self.output(name)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def children_of(pid):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(stat.parent.name))
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
