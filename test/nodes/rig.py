"""A fusion node in this process, fed over DDS by publishers that the test controls."""

import functools
from collections import Counter
from dataclasses import replace

from live import Probe, as_parameters, fresh_namespace, values_of
from rclpy.executors import SingleThreadedExecutor

from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.wheels import encode_wheels
from isac_imu_fusion.launching.pipeline import changed_settings
from isac_imu_fusion.nodes.fusion import FusionNode
from isac_imu_fusion.nodes.outlet import Outlets
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

START_NS = 1_700_000_000 * 10**9
MS = 1_000_000


@functools.cache
def scene(with_initial=True, **options):
    """Settings and data of a short run. With `initial.*` the boot interval is left out."""
    simulator = Simulator(Scenario(**{"duration": 0.6, "visibility": 1.0, **options}), START_NS)
    chunk = simulator.step(1.0 + simulator.duration)
    if with_initial:
        chunk = chunk.between(START_NS - 10 * MS, simulator.now_ns)
    return simulator.fusion_settings(with_initial), chunk


def shifted(chunk, offset_ns, parts=("frames", "imu", "truth")):
    moved = {name: getattr(chunk, name) for name in parts}
    return replace(
        chunk, **{k: replace(v, stamp_ns=v.stamp_ns + offset_ns) for k, v in moved.items()}
    )


def encoded(chunk, imu_frame="imu_link", first_sequence=0, radio=(topics.PATHS,), array_frame=""):
    """The run's messages as (topic, fields), in the order of their stamps."""
    timed = []
    for topic, series, encode in (
        (topics.IMU, chunk.imu, messages.encode_imu),
        (topics.MAGNETIC, chunk.magnetic, messages.encode_magnetic),
        (topics.GNSS, chunk.gnss, messages.encode_gnss),
        (topics.WHEELS, chunk.wheels, encode_wheels),
    ):
        timed += [
            (t, topic, m) for t, m in zip(series.stamp_ns, encode(series, imu_frame), strict=True)
        ]
    for sequence, first in enumerate(range(0, len(chunk.frames), 40), first_sequence):
        batch = chunk.frames[first : first + 40]
        for topic in radio:
            fields = messages.RADIO_ENCODERS[topic](batch, sequence, array_frame)
            timed.append((batch.stamp_ns[-1], topic, fields))
    return [(topic, fields) for _, topic, fields in sorted(timed, key=lambda entry: entry[0])]


class Rig(Probe):
    """The absolute topics are remapped into the namespace, away from other tests."""

    def __init__(self, context, settings, parameters=None, sensors=topics.FUSED, remap=()):
        namespace = fresh_namespace()
        private = ["--ros-args"]
        for topic in (topics.TF, topics.TF_STATIC, topics.DIAGNOSTICS, topics.CLOCK):
            private += ["-r", f"{topic.name}:={topic.name[1:]}"]
        private += [word for rule in remap for word in ("-r", rule)]
        self._listened = (*topics.OUTPUTS, topics.TF, topics.PROGRESS)
        super().__init__(context, namespace, self._listened, cli_args=private)
        values = {"output.max_wait": 3600.0, **changed_settings(settings), **(parameters or {})}
        self.fusion = FusionNode(
            context=context,
            namespace=namespace,
            cli_args=private,
            parameter_overrides=as_parameters(values),
        )
        self._services = SingleThreadedExecutor(context=context)
        self._services.add_node(self.fusion)
        self.outlets = Outlets(self.node, sensors)
        self._sent = Counter()
        self.until(self.connected)

    def __exit__(self, *_):
        self._services.shutdown()
        self.fusion.destroy_node()
        super().__exit__()

    def step(self):
        self.fusion.step()
        self._services.spin_once(timeout_sec=0.0)
        super().step()

    def send(self, sent, per_step=60):
        """Publish messages, and return once the node has taken them all."""
        for number, (topic, fields) in enumerate(sent, 1):
            self.outlets.publish(topic, fields)
            self._sent[topic] += 1
            if number % per_step == 0:
                self.step()
        batches = max(self._sent[topics.PATHS], self._sent[topics.PATHS_V2])
        due = {"radio": batches, "imu": self._sent[topics.IMU]}
        self.until(lambda: all(self.received(part) >= n for part, n in due.items() if n))

    def received(self, part):
        return int(values_of(self.fresh_status(part))["messages"])

    def fresh_status(self, part="filter"):
        """The status as of now. Estimates published before it have arrived too."""
        self.step()
        self.heard[topics.DIAGNOSTICS].clear()
        self.fusion.report()
        for publisher in self.fusion.publishers:
            publisher.wait_for_all_acked()
        return self.until(lambda: self.status(part))

    def run(self, chunk, **options):
        """Send a whole run, end it, and give its estimates."""
        self.send(encoded(chunk, **options))
        return self.finish()

    def finish(self):
        self.fusion.close()
        self.fresh_status()
        return self.estimates()

    def connected(self):
        ends = (*self.node.publishers, *self.fusion.publishers)
        ours = [end for end in ends if end.topic_name.startswith(f"/{self.namespace}/")]
        return all(publisher.get_subscription_count() for publisher in ours)
