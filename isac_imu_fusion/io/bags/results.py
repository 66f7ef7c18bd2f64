"""A bag of the topics that the fusion node would have published."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.results import Decimator, encode_estimates
from isac_imu_fusion.io.messages.scenes import encode_scene
from isac_imu_fusion.io.messages.sensors import stamp_of


@contextmanager
def results_writer(
    path: Path, stream: FusionStream, *, force: bool = False, storage: str = "mcap"
) -> Iterator[Callable[[Estimates], None]]:
    """A function that takes each batch of the stream's estimates.

    They are written at `output.rate`, and the stream's map and calibration once a batch.
    """
    output = stream.settings.output
    decimator = Decimator(output.rate)
    scene_ns = None
    with BagWriter(path, force=force, storage=storage) as bag:

        def write(estimates: Estimates) -> None:
            nonlocal scene_ns
            picked = estimates[decimator.pick(estimates.stamp_ns)]
            messages = encode_estimates(picked, output.base_frame)
            if (scene := stream.scene()) is not None and scene.stamp_ns != scene_ns:
                scene_ns = scene.stamp_ns
                messages += encode_scene(scene, topics.MAP_FRAME, output.base_frame)
            for topic, fields in messages:
                bag.write(topic, stamp_of(fields), fields)

        yield write
