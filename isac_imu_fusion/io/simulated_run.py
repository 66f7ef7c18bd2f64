"""A simulated run as a folder of files, or as the bag that a recorder would have made of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.channels.files import ChannelWriter
from isac_imu_fusion.io.csv.writers import csv_writer
from isac_imu_fusion.io.messages import sensors as messages
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import Decimator, encode_truth
from isac_imu_fusion.io.messages.true_frames import TrueFrames
from isac_imu_fusion.io.messages.wheels import encode_wheels
from isac_imu_fusion.io.output import atomic_output
from isac_imu_fusion.io.sources import FILE_NAMES
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

TRUTH_NAME = "truth.csv"

_BATCH_NS = 5_000_000
_TRUTH_RATE = 100.0  # Hz


@contextmanager
def folder_writer(
    folder: Path, scenario: Scenario, *, force: bool = False
) -> Iterator[Callable[[Chunk], None]]:
    """A function that appends chunks to the files, all of which appear when the block ends."""
    paths = {sensor: folder / name for sensor, name in FILE_NAMES.items()}
    waveform = scenario.radio == "waveform"
    with ExitStack() as stack:
        enter = stack.enter_context
        truth = enter(csv_writer(folder / TRUTH_NAME, Truth, force=force))
        imu = enter(csv_writer(paths["imu"], ImuSamples, force=force))
        magnetic = enter(csv_writer(paths["magnetic"], MagneticSamples, force=force))
        gnss = enter(csv_writer(paths["gnss"], GnssVelocities, force=force))
        if scenario.wheels_rate:
            wheels = enter(csv_writer(paths["wheels"], BodyVelocities, force=force))
        if waveform:
            channel = enter(ChannelWriter(enter(atomic_output(paths["channel"], force=force))))
        else:
            columns = ("delay", "elevation") if scenario.elevations else ("delay",)
            frames = enter(
                csv_writer(paths["paths"], Frames, force=force, optional_columns=columns)
            )

        def write(chunk: Chunk) -> None:
            truth(chunk.truth)
            imu(chunk.imu)
            magnetic(chunk.magnetic)
            gnss(chunk.gnss)
            if scenario.wheels_rate:
                wheels(chunk.wheels)
            if not waveform:
                frames(chunk.frames)
            elif chunk.channel is not None:
                channel.write(chunk.channel)

        yield write
    if force:
        # An earlier run's files would be read with this run's IMU.
        paths["paths" if waveform else "channel"].unlink(missing_ok=True)
        if not scenario.wheels_rate:
            paths["wheels"].unlink(missing_ok=True)


class SimulatedBag:
    """Writes chunks as the simulator node's messages, each received when its data is complete."""

    def __init__(self, bag: BagWriter, scenario: Scenario, start_ns: int) -> None:
        self._bag, self._scenario, self._start_ns = bag, scenario, start_ns
        self._decimator = Decimator(_TRUTH_RATE)
        self._sequence = 0
        # The TF tree comes first in the bag, and needs the truth at the first frame.
        first = next(chunk.truth for chunk in Simulator(scenario).chunks(0.02) if len(chunk.truth))
        self._frames = TrueFrames(first, str, topics.BASE_FRAME)

    def write(self, chunk: Chunk) -> None:
        """Append the next chunk."""
        truth = chunk.truth[self._decimator.pick(chunk.truth.stamp_ns)]
        stamped = [
            *((topics.IMU, m) for m in messages.encode_imu(chunk.imu, topics.IMU_FRAME)),
            *(
                (topics.MAGNETIC, m)
                for m in messages.encode_magnetic(chunk.magnetic, topics.IMU_FRAME)
            ),
            *encode_truth(truth, topics.MAP_FRAME, topics.BASE_FRAME),
        ]
        timed = [(messages.stamp_of(fields), topic, fields) for topic, fields in stamped]
        timed += self._velocities(chunk)
        poses = zip(truth.stamp_ns.tolist(), self._frames.moving(truth), strict=True)
        timed += [(time_ns, topics.TF, fields) for time_ns, fields in poses]
        timed += self._radio(chunk, chunk.frames.stamp_ns)
        for time_ns, topic, fields in sorted(timed, key=lambda entry: entry[0]):
            if not self._bag.count:
                static = self._frames.static(self._scenario.imu_mount_rpy)
                self._bag.write(topics.TF_STATIC, time_ns, static)
            self._bag.write(topic, time_ns, fields)

    def _velocities(self, chunk: Chunk) -> Iterator[tuple[int, topics.Topic, messages.Fields]]:
        latency_ns = to_ns(self._scenario.aiding_latency)  # which the boot fix's readings lack
        for topic, sent in (
            (topics.GNSS, messages.encode_gnss(chunk.gnss, topics.MAP_FRAME)),
            (topics.WHEELS, encode_wheels(chunk.wheels, topics.BASE_FRAME)),
        ):
            for fields in sent:
                stamp_ns = messages.stamp_of(fields)
                yield stamp_ns + latency_ns * (stamp_ns >= self._start_ns), topic, fields

    def _radio(
        self, chunk: Chunk, stamp_ns: Ints
    ) -> Iterator[tuple[int, topics.Topic, messages.Fields]]:
        for index in np.unique((stamp_ns - self._start_ns) // _BATCH_NS).tolist():
            begin_ns = self._start_ns + index * _BATCH_NS
            part = chunk.between(begin_ns, begin_ns + _BATCH_NS)
            time_ns, naming = int(part.frames.stamp_ns[-1]), (self._sequence, topics.BASE_FRAME)
            self._sequence += 1
            batch = part.frames if part.channel is None else part.channel
            for topic, fields in messages.radio_messages(
                batch, *naming, self._scenario.extended_radio
            ):
                yield time_ns, topic, fields
