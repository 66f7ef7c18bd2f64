"""Reads a recorded run once, in order of time, and runs estimators on it side by side."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import pairwise, repeat, tee
from pathlib import Path
from typing import Any

import numpy as np

from isac_imu_fusion.core.errors import FusionError, InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.estimation.estimators import needs_imu, takes_aiding
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.bags.reader import BagReader, is_bag
from isac_imu_fusion.io.bags.records import bag_estimates, bag_truth
from isac_imu_fusion.io.csv.readers import read_estimates, read_truth
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.faults import counts_in, filter_values, warnings_in
from isac_imu_fusion.io.sources import Inputs

_PATHS = "paths"
_STEP_NS = 100_000_000  # the map can be read only between batches
_MAP_STEPS = 500


class _UnreadableError(FusionError):
    """A sensor's file is at fault, and not the estimator that happened to be reading it."""


class Recording:
    """The results that came with some sensor data, and those that are computed from it."""

    def __init__(self, inputs: Inputs, stack: ExitStack, namespace: str | None = None) -> None:
        """Bags stay open until `stack` closes. The namespace defaults to the radio topic's."""
        self._inputs, self._stack = inputs, stack
        self._bags = dict(inputs.bags)
        self._log = inputs.log if inputs.radio is None else inputs.log.without_progress()
        radio_namespace = inputs.radio.topic.rpartition("/")[0] if inputs.radio else ""
        self._namespace = radio_namespace if namespace is None else namespace
        self._streams: dict[str, FusionStream] = {}
        self._left_out: dict[str, str] = {}
        self._csv_files: list[Path] = []
        self.paths: Iterator[Frames] = iter(())

    @property
    def files(self) -> list[Path]:
        """Every file and bag that has been opened so far."""
        sensors = (source.path for source in self._inputs.sources.values())
        return [*sensors, *self._bags, *self._csv_files]

    def truth(self, path: Path) -> Iterator[Truth] | None:
        """The truth in a CSV file, a bag or a folder; None if the last two hold none."""
        if bag := self._bag(path):
            name = bag.find(topics.TRUTH, namespace=self._namespace)
            return bag_truth(bag, name, self._log) if name else None
        file = self._csv_file(path, "truth.csv")
        return read_truth(file, self._log) if file else None

    def estimates(self, path: Path) -> Iterator[Estimates] | None:
        """Likewise, the estimates."""
        if bag := self._bag(path):
            held = (bag.find(t, namespace=self._namespace) for t in (topics.MOTION, topics.DOPPLER))
            return bag_estimates(bag, self._namespace) if any(held) else None
        file = self._csv_file(path, "estimate.csv")
        return read_estimates(file, self._log) if file else None

    def fuse(
        self, estimators: Sequence[str], *, needed: str = "", with_paths: bool = False
    ) -> dict[str, Iterator[Estimates]]:
        """Each estimator's output. Any but the needed one may fail, which becomes a warning.

        `with_paths` makes `paths` a copy of the frames that they are given, which must be read.
        """
        readers = [*estimators, *[_PATHS] * with_paths]
        frames = _copies(self._inputs.frames(), readers) if readers else {}
        self.paths = frames.pop(_PATHS, iter(()))
        if needed:
            frames[needed] = _in_steps(frames[needed])
        if not estimators:
            return {}
        inputs, mounting = self._inputs, self._inputs.mounting()
        for name in estimators:
            self._streams[name] = FusionStream(inputs.settings.updated({"estimator": name}))
            self._streams[name].set_mounting(mounting)
        # A copy that nobody reads would hold on to the whole log.
        inertial = [name for name, stream in self._streams.items() if needs_imu(stream.settings)]
        others = [_copies(s, inertial) for s in (inputs.imu(), inputs.magnetic(), inputs.gnss())]
        aided = [name for name, stream in self._streams.items() if takes_aiding(stream.settings)]
        others.append(_copies(inputs.wheels(), aided))
        outputs = {}
        for name, stream in self._streams.items():
            output = fuse_batches(stream, frames[name], *(other.get(name, ()) for other in others))
            outputs[name] = output if name == needed else self._optional(name, output)
        return outputs

    def scene(self, estimator: str) -> SceneEstimate | None:
        """The map of an estimator that is being run, as far as its output has been read."""
        return self._streams[estimator].scene()

    def faults(self, recorded_in: Path | None) -> tuple[dict[str, int] | None, dict[str, str]]:
        """Counts and warnings: the live node's if that bag has them, or else those met here."""
        counts, warnings = self._live_faults(recorded_in)
        if counts is None and self._streams:
            health = next(iter(self._streams.values())).health()
            counts, warnings = {**health.counts, "resets": health.resets}, dict(health.warnings)
        if counts is not None or self._inputs.counts:
            counts = dict(Counter(counts) | self._inputs.counts)  # both may see the same loss
        notes = (*self._inputs.notes, *(note for bag in self._bags.values() for note in bag.notes))
        return counts, {**warnings, **{note: note for note in notes}, **self._left_out}

    def _live_faults(self, path: Path | None) -> tuple[dict[str, int] | None, dict[str, str]]:
        counts = None
        warnings: dict[str, str] = {}
        if path and (bag := self._bag(path)):
            names = [t.name for t in bag.topics.values() if t.type == topics.DIAGNOSTICS.type]
            for _, _, message in bag.messages(names, self._log) if names else ():
                if values := filter_values(message, self._namespace):
                    counts = counts_in({**values, "count.resets": values.get("resets", "")})
                    warnings.pop("waiting", None)  # every start waits; only the last word counts
                    warnings.update(warnings_in(values))
        return counts, warnings

    def _optional(self, name: str, output: Iterator[Estimates]) -> Iterator[Estimates]:
        try:
            yield from output
        except InputError as error:
            self._left_out[name] = f"The {name} baseline failed: {error}"

    def _csv_file(self, path: Path, name: str) -> Path | None:
        file = path / name if path.is_dir() else path
        if file != path and not file.is_file():
            return None
        self._csv_files.append(file)
        return file

    def _bag(self, path: Path) -> BagReader | None:
        if path not in self._bags and is_bag(path):
            self._bags[path] = self._stack.enter_context(BagReader(path))
        return self._bags.get(path)


def in_time_order(sources: Mapping[Any, Iterable[Any]]) -> Iterator[tuple[Any, Any]]:
    """Every source's batches with its key, by their first stamps."""
    keyed = [zip(repeat(key), filter(len, batches)) for key, batches in sources.items()]
    return heapq.merge(*keyed, key=lambda pair: int(pair[1].stamp_ns[0]))


def _in_steps(batches: Iterable[Frames]) -> Iterator[Frames]:
    """Cut by time, in steps that lengthen with the run, as the map is thinned out too."""
    steps = 0
    for batch in batches:
        interval = np.maximum.accumulate(batch.stamp_ns) // (_STEP_NS * (1 + steps // _MAP_STEPS))
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(interval)) + 1), len(batch)]):
            steps += 1
            yield batch[start:stop]


def _copies(batches: Iterable[Any], readers: Sequence[str]) -> dict[str, Iterator[Any]]:
    def read() -> Iterator[Any]:
        try:
            yield from batches
        except InputError as error:
            raise _UnreadableError(str(error)) from None

    return dict(zip(readers, tee(read(), len(readers)), strict=True))
