"""A bag of the topics that the fusion node would have published."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.messages.results import Decimator, encode_estimates
from isac_imu_fusion.io.messages.scenes import encode_scene
from isac_imu_fusion.io.messages.sensors import stamp_of


@contextmanager
def results_writer(
    path: Path, stream: FusionStream, *, force: bool = False, storage: str = "mcap"
) -> Iterator[Callable[[Estimates], None]]:
    """A function that takes each batch of the stream's estimates.

    They are written at `output.rate`. The stream's map and calibration follow at `output.map_rate`
    if its frames come through `at_map_rate`, and otherwise once a batch.
    """
    output = stream.settings.output
    rows, scenes = Decimator(output.rate), Decimator(output.map_rate)
    with BagWriter(path, force=force, storage=storage) as bag:

        def write(estimates: Estimates) -> None:
            messages = encode_estimates(estimates[rows.pick(estimates.stamp_ns)], output.base_frame)
            usable_ns = estimates.stamp_ns[estimates.status != Status.INITIALISING]
            if scenes.pick(usable_ns).any() and (scene := stream.scene()):
                messages += encode_scene(scene, output.map_frame, output.base_frame)
            for topic, fields in messages:
                bag.write(topic, stamp_of(fields), fields)

        yield write


def at_map_rate(batches: Iterable[Frames], settings: Settings) -> Iterator[Frames]:
    """The same frames, cut wherever a map is due: a stream holds only its latest."""
    due = Decimator(settings.output.map_rate)
    for frames in batches:
        ends = {*(np.flatnonzero(due.pick(frames.stamp_ns)) + 1).tolist(), len(frames)}
        for start, stop in pairwise([0, *sorted(ends)]):
            yield frames[start:stop]
