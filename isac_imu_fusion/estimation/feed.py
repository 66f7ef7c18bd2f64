"""Drives a stream from recordings, in bounded memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.estimation.estimators import needs_imu, needs_los
from isac_imu_fusion.estimation.health import Health
from isac_imu_fusion.estimation.intake.checks import epoch_advice
from isac_imu_fusion.estimation.intake.count_checks import UNUSABLE_PATHS, unusable_paths
from isac_imu_fusion.estimation.intake.timeline import Batch
from isac_imu_fusion.estimation.starter import NO_FIX
from isac_imu_fusion.estimation.stream import FusionStream

_FRAMES_AT_ONCE, _SAMPLES_AT_ONCE = 16_384, 4096
_EARLY_FRAMES = 2000  # after which stamps that are unusable need not be read to the end
_MOST_DROPPED = 0.25  # a larger share means that the file is not what it seems
_SAID_BY_REFUSAL = (
    *("epoch", "no_imu", "imu_cover", "no_los", "paths_unusable"),
    *("frames_misplaced", "imu_misplaced", "frames_repeated", "imu_repeated"),
)
_DISORDER = ("late", "wild_stamps")

WITHOUT_IMU = "a moving TX needs its IMU; set platform to fixed if it stands still"


class UnusableDataError(InputError):
    """The recording was read, but cannot be fused."""


def fuse_batches(
    stream: FusionStream,
    frames: Iterable[Frames],
    imu: Iterable[ImuSamples],
    magnetic: Iterable[MagneticSamples] = (),
    gnss: Iterable[GnssVelocities] = (),
    wheels: Iterable[BodyVelocities] = (),
) -> Iterator[Estimates]:
    """The estimates of a recording. Each sensor is read only as far as the frames need it.

    Raises InputError, at the latest after the last estimate, if the data is unusable as a whole.
    """
    if stream.health().waiting_for == NO_FIX:
        raise UnusableDataError(f"{stream.settings.estimator} needs {NO_FIX}")
    sources: dict[str, tuple[Iterator[Any], Callable[[Any], None]]] = {
        "imu": (_pieces(imu, _SAMPLES_AT_ONCE), stream.add_imu),
        "magnetic": (_pieces(magnetic, _SAMPLES_AT_ONCE), stream.add_magnetic),
        "gnss": (_pieces(gnss, _SAMPLES_AT_ONCE), stream.add_gnss),
        "wheels": (_pieces(wheels, _SAMPLES_AT_ONCE), stream.add_wheels),
    }
    stream.await_unused_gnss()
    first_ns: dict[str, int] = {}

    def drain() -> Iterator[Estimates]:
        while True:
            if len(estimates := stream.poll(patient=True)):
                yield estimates
            if not (sensor := stream.awaited):
                return
            batches, add = sources[sensor]
            if (batch := next(batches, None)) is None:
                stream.close(sensor)
            else:
                first_ns.setdefault(sensor, int(batch.stamp_ns[0]))
                add(batch)

    seen = 0
    for batch in _pieces(frames, _FRAMES_AT_ONCE):
        first_ns.setdefault("frames", int(batch.stamp_ns[0]))
        stream.add_frames(batch)
        yield from drain()
        if seen < _EARLY_FRAMES <= seen + len(batch):
            _refuse_bad_stamps(stream.health())
        seen += len(batch)
    stream.close("frames")
    yield from drain()
    if len(estimates := stream.finish()):
        yield estimates
    _refuse_unusable(stream, first_ns)


def _pieces(batches: Iterable[Batch], size: int) -> Iterator[Batch]:
    for batch in batches:
        for start in range(0, len(batch), size):
            yield batch[start : start + size] if len(batch) > size else batch


def _refuse_bad_stamps(health: Health) -> None:
    for key in ("radio_stamps", "imu_stamps"):
        if key in health.warnings:
            raise UnusableDataError(health.warnings[key])


def _refuse_unusable(stream: FusionStream, first_ns: dict[str, int]) -> None:
    health, settings = stream.health(), stream.settings
    totals = health.totals

    def share(total: str, *faults: str) -> float:
        return sum(health.counts.get(name, 0) for name in faults) / max(totals[total], 1)

    def refuse(problem: str) -> InputError:
        hints = (text for key, text in health.warnings.items() if key not in _SAID_BY_REFUSAL)
        return UnusableDataError("; ".join((problem, *hints)))

    if totals["frames"] == 0:
        raise UnusableDataError("there are no radio frames")
    _refuse_bad_stamps(health)
    for total, track, name in (("frames", "frames", "radio"), ("imu_samples", "imu", "IMU")):
        dropped = share(total, *(f"{track}_{cause}" for cause in _DISORDER))
        if dropped > _MOST_DROPPED:
            raise refuse(f"{dropped:.0%} of the {name} data is out of order: sort it by time")
        if (repeated := share(total, f"{track}_repeated")) > 0.7:
            raise refuse(
                f"{repeated:.0%} of the {name} stamps repeat the one before: write them with more "
                "digits (microseconds or finer)"
            )
    if totals["paths"] == 0:
        raise refuse(f"none of the {totals['frames']} radio frames holds a path")
    if (lost := share("paths", *UNUSABLE_PATHS)) > 0.5:
        raise refuse(unusable_paths(Counter(health.counts), lost))
    if share("frames_processed", "frames_without_los") == 1.0 and needs_los(settings):
        raise UnusableDataError(
            "no frame has exactly one path of kind los, which all phases refer to"
        )
    if needs_imu(settings) and totals["imu_samples"] == 0:
        raise UnusableDataError(f"there are no IMU samples: {WITHOUT_IMU}")
    if not health.started:
        raise refuse(f"{settings.estimator} never started: it waited for {health.waiting_for}")
    if (alone := share("frames_processed", "frames_without_imu")) > 0.9:
        if (
            share(
                "imu_samples", "gyro_invalid", "gyro_absent", "gyro_absurd_variance", "gyro_stuck"
            )
            > 0.5
        ):
            raise refuse("the IMU's readings are unusable")
        advice = epoch_advice(first_ns["frames"], first_ns["imu"], settings)
        if abs((first_ns["frames"] - first_ns["imu"]) / 1e9 - settings.imu.time_offset) < 0.05:
            advice = "the IMU's log ends early or is full of gaps"
        raise refuse(f"{alone:.0%} of the radio frames have no IMU samples near them: {advice}")
