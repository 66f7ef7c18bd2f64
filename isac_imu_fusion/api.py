"""Simulate, fuse and evaluate from a notebook or script, without ROS. Runs are held in memory."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
    PathKind,
    Series,
)
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.metrics import Summary, score, summarise
from isac_imu_fusion.evaluation.runs import START_NS, received_chunks
from isac_imu_fusion.io.channels.arrays import is_array_file
from isac_imu_fusion.io.channels.files import stated_settings
from isac_imu_fusion.io.csv import readers as csv_readers
from isac_imu_fusion.io.params import read_parameters
from isac_imu_fusion.io.read_log import ReadLog
from isac_imu_fusion.io.sources import Inputs
from isac_imu_fusion.simulation.chunk import NO_WHEELS, Chunk
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

__all__ = [
    "BodyVelocities",
    "Estimates",
    "Frames",
    "FusionError",
    "FusionWarning",
    "GnssVelocities",
    "ImuSamples",
    "PathKind",
    "Run",
    "Settings",
    "Summary",
    "Truth",
    "columns",
    "evaluate",
    "extract",
    "fuse",
    "simulate",
]

_Record = TypeVar("_Record")


class FusionWarning(UserWarning):
    """The data was used, but something about it may make the estimates wrong."""


@dataclass(frozen=True, eq=False)
class Run:
    """A simulated run: what the sensors gave, the truth, and settings that match them."""

    scenario: Scenario
    settings: Settings
    frames: Frames
    imu: ImuSamples
    magnetic: MagneticSamples
    gnss: GnssVelocities
    truth: Truth
    wheels: BodyVelocities = NO_WHEELS


def simulate(scenario: str | Path | Scenario = "default", **options: Any) -> Run:
    """Simulate a ready scenario or a scenario file, with some of its options changed.

    With `radio="waveform"`, the frames are the paths that the front end finds.
    """
    if isinstance(scenario, Scenario):
        scenario = scenario.updated(options)
    else:
        scenario = load_scenario(scenario, options)
    simulator = Simulator(scenario, START_NS)
    settings = simulator.fusion_settings()
    run = Chunk.concatenate(list(received_chunks(simulator, settings)))
    return Run(
        scenario, settings, run.frames, run.imu, run.magnetic, run.gnss, run.truth, run.wheels
    )


def extract(
    channel: str | Path, settings: Settings | Mapping[str, Any] | str | Path | None = None
) -> Frames:
    """The paths that the front end finds in a channel file or bag. `settings` is as for `fuse`."""
    path = Path(channel)
    with Inputs(_settings(settings, path), files={"channel": path}) as inputs:
        frames = Frames.concatenate(list(inputs.frames()) or [Frames.without_paths()])
        for text in inputs.notes:
            warnings.warn(text, FusionWarning, stacklevel=2)
    return frames


def fuse(
    frames: Frames | str | Path,
    imu: ImuSamples | str | Path | None = None,
    settings: Settings | Mapping[str, Any] | str | Path | None = None,
    *,
    estimator: str | None = None,
    smooth: bool = False,
    magnetic: MagneticSamples | str | Path | None = None,
    gnss: GnssVelocities | str | Path | None = None,
    wheels: BodyVelocities | str | Path | None = None,
) -> Estimates:
    """Estimate Doppler and motion from records or CSV files, as the `fuse` command does.

    `frames` may also be a channel file, which goes through `extract`.
    `settings` may also be a parameter file, or a mapping such as {"radio.aod_std": 0.05}.
    Doubts about the data are reported as a FusionWarning.
    """
    channel = _channel_file(frames)
    settings = _settings(settings, channel)
    if channel:
        frames = extract(channel, settings)
    if estimator is not None:
        settings = settings.updated({"estimator": estimator})
    stream, log = FusionStream(settings, smooth=smooth), ReadLog()
    batches = fuse_batches(
        stream,
        _batches(frames, Frames, partial(csv_readers.read_paths, log=log, settings=settings)),
        _batches(imu, ImuSamples, partial(csv_readers.read_imu, log=log, settings=settings)),
        _batches(magnetic, MagneticSamples, partial(csv_readers.read_magnetic, log=log)),
        _batches(gnss, GnssVelocities, partial(csv_readers.read_gnss, log=log)),
        _batches(wheels, BodyVelocities, partial(csv_readers.read_wheels, log=log)),
    )
    estimates = Estimates.concatenate(list(batches) or [Estimates.of([])])
    for text in (*log.notes.values(), *stream.health().warnings.values()):
        warnings.warn(text, FusionWarning, stacklevel=2)
    return estimates


def evaluate(estimates: Estimates | str | Path, truth: Truth | str | Path) -> Summary:
    """The errors of estimates against the truth, each given as a record or a CSV file."""
    given = list(_batches(estimates, Estimates, csv_readers.read_estimates)) or [Estimates.of([])]
    true = list(_batches(truth, Truth, csv_readers.read_truth))
    return summarise([score(Estimates.concatenate(given), Truth.concatenate(true))])


def columns(series: Series, origin_ns: int | None = None) -> dict[str, NDArray[Any]]:
    """Estimates, truth or IMU samples as flat columns, ready for `pandas.DataFrame` or a plot.

    `t` is in seconds from `origin_ns`, by default the first stamp. A field with further axes
    becomes columns such as `doppler_0` and `tx_position_1`.
    """
    if origin_ns is None:
        origin_ns = int(series.stamp_ns[0]) if len(series) else 0
    table: dict[str, NDArray[Any]] = {"t": (series.stamp_ns - origin_ns) / NS_PER_S}
    for field in fields(series):
        values = getattr(series, field.name)
        for index in np.ndindex(values.shape[1:]):
            table["_".join((field.name, *map(str, index)))] = values[(slice(None), *index)]
    return table


def _channel_file(source: object) -> Path | None:
    if isinstance(source, (str, os.PathLike)) and is_array_file(Path(source)):
        return Path(source)
    return None


def _settings(
    given: Settings | Mapping[str, Any] | str | Path | None, channel: Path | None
) -> Settings:
    """What is given, over the carrier that a channel file states."""
    if isinstance(given, Settings):
        return given
    stated = Settings().updated(stated_settings(channel) if channel else {})
    if given is None:
        return stated
    return stated.updated(given if isinstance(given, Mapping) else read_parameters(given))


def _batches(
    source: _Record | str | Path | None,
    kind: type[_Record],
    read: Callable[[Path], Iterable[_Record]],
) -> Iterable[_Record]:
    if source is None:
        return ()
    if isinstance(source, kind):
        return (source,)
    if isinstance(source, (str, os.PathLike)):
        return read(Path(source))
    raise TypeError(f"expected {kind.__name__} or a CSV file's path, not {type(source).__name__}")
