"""What the paper's three estimators share: their measurements, and the form of their results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.jit import compilation_enabled
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.interface import BodyImu, Fix
from isac_imu_fusion.estimation.paper.dead_reckoning import DeadReckoning, Integral
from isac_imu_fusion.estimation.paper.slots import FREE, MAX_TARGETS, Results, Rows, Slots, Vector
from isac_imu_fusion.estimation.paper.steps import Differencer, Steps

_CHUNK = 4096  # frames a kernel call, which bounds its work space
_ANCHOR_NS = 100_000_000  # how long a scatterer's step counts as recent
_NEVER = np.iinfo(np.int64).min


class PaperEstimator(ABC):
    """An `Estimator` that gives each frame's rows at once. With no fix, the IMU is not used."""

    uses_scatterers = True

    def __init__(self, settings: Settings, fix: Fix | None) -> None:
        self._compiled = compilation_enabled()
        self._differencer = Differencer(settings.radio)
        self._imu = None if fix is None else DeadReckoning(settings.imu, fix)
        self._timeout_ns = to_ns(settings.target.timeout)
        self._max_doppler = 2.0 * settings.target.max_speed / settings.radio.wavelength
        self._anchored_ns = int(_NEVER)
        self._sightings: dict[int, tuple[PathKind, int]] = {}
        self._crowded_frames = 0

    @abstractmethod
    def _run(self, rows: Rows, out: Results) -> int:
        """Call the kernel."""

    def _vector(self, values: NDArray[Any]) -> Vector:
        return np.require(values, None, ["C", "W"]) if self._compiled else values.tolist()

    def _slots(self, size: int) -> Slots:
        columns = np.full(size, FREE), np.zeros(size, np.int64), np.zeros(1, np.int64)
        return Slots(*map(self._vector, columns))

    def add_imu(self, samples: BodyImu) -> None:
        """Take the next IMU samples."""
        if self._imu is not None:
            self._imu.add(samples)

    def process(self, frames: Frames) -> Estimates:
        """The estimates of the next frames."""
        if len(frames) == 0:
            return self.finish()
        starts = range(0, len(frames), _CHUNK)
        return Estimates.concatenate([self._chunk(frames[at : at + _CHUNK]) for at in starts])

    def finish(self) -> Estimates:
        """Nothing is held back."""
        return Estimates.of([])

    def counts(self) -> dict[str, int]:
        """How often a measurement was left out."""
        return {
            "phase_outliers": self._differencer.outliers,
            "frames_with_too_many_targets": self._crowded_frames,
        }

    def path_kinds(self) -> dict[int, PathKind]:
        """The labels of the paths seen lately."""
        return {path_id: kind for path_id, (kind, _) in self._sightings.items()}

    def waiting_for(self) -> str:
        """Nothing, once it has its fix."""
        return ""

    def _chunk(self, frames: Frames) -> Estimates:
        self._note_kinds(frames)
        if self._imu is None:
            speed = heading = Integral(*[np.full(len(frames), np.nan)] * 4)
        else:
            speed, heading = self._imu.at(frames.stamp_ns)
        steps = self._differencer.steps(frames, heading.value)
        radio = (getattr(steps, name) for name in Rows._fields[:-4])
        imu = speed.value, speed.variance, heading.value, heading.variance
        capacity = (len(frames) * MAX_TARGETS, 2)
        out = Results(np.empty((len(frames), 5)), np.empty(capacity, np.int64), np.empty(capacity))
        written = self._run(Rows(*map(self._vector, (*radio, *imu))), out)
        return self._estimates(steps, heading, out, written)

    def _estimates(self, steps: Steps, gyro: Integral, out: Results, written: int) -> Estimates:
        frame, target_id = out.labels[:written].T
        doppler, doppler_variance = out.doppler[:written].T
        velocity, speed_variance, heading, heading_variance, nis = out.motion[frame].T
        self._crowded_frames += int(np.sum(_per_frame(steps, steps.is_target) > MAX_TARGETS))

        measured = doppler_variance < self._max_doppler**2  # less than the prior's
        usable = ~np.isnan(velocity) & (measured | (target_id == NO_TARGET))
        status = np.where(self._anchored(steps), Status.ANCHORED.value, Status.COASTING.value)
        unambiguous = 0.5 / steps.period[frame]
        # An outlier in a track's first step can leave it on an alias that no target could have.
        alias = doppler - 2.0 * unambiguous * np.rint(0.5 * doppler / unambiguous)
        doppler = np.where((np.abs(doppler) > self._max_doppler) & ~np.isnan(alias), alias, doppler)
        return Estimates.of(
            steps.stamp_ns[frame],
            target_id=target_id,
            doppler=doppler,
            doppler_std=_std(doppler_variance),
            speed=np.abs(velocity),
            speed_std=_std(speed_variance),
            heading=wrap(heading + np.pi * (velocity < 0.0)),
            heading_std=_std(heading_variance),
            status=np.where(usable, status[frame], Status.INITIALISING.value).astype(np.uint8),
            ambiguous=2.0 * unambiguous - np.abs(doppler) < self._max_doppler,
            unambiguous_doppler=unambiguous,
            scatterers=_per_frame(steps, ~steps.is_target)[frame],
            forward_velocity=velocity,
            lateral_velocity=0.0 * velocity + 0.0,
            yaw_rate=gyro.rate[frame],
            yaw_rate_std=_std(gyro.rate_variance[frame]),
            nis=nis,
        )

    def _anchored(self, steps: Steps) -> Bools:
        if self._imu is None or not self.uses_scatterers:
            return np.full(len(steps.stamp_ns), self.uses_scatterers)
        corrected = _per_frame(steps, ~steps.is_target & ~np.isnan(steps.step)) > 0
        latest = np.maximum.accumulate(np.where(corrected, steps.stamp_ns, self._anchored_ns))
        self._anchored_ns = int(latest[-1])
        return np.asarray(latest >= steps.stamp_ns - _ANCHOR_NS)

    def _note_kinds(self, frames: Frames) -> None:
        oldest = int(frames.stamp_ns[-1]) - self._timeout_ns
        ids, from_end = np.unique(frames.path_id[::-1], return_index=True)
        rows = len(frames.path_id) - 1 - from_end
        stamps = frames.stamp_ns[np.searchsorted(frames.offsets, rows, "right") - 1]
        seen = zip(map(PathKind, frames.kind[rows].tolist()), stamps.tolist(), strict=True)
        self._sightings.update(zip(ids.tolist(), seen, strict=True))
        self._sightings = {key: last for key, last in self._sightings.items() if last[1] >= oldest}


def _per_frame(steps: Steps, rows: Bools) -> Ints:
    """How many of each frame's rows the mask picks."""
    return np.diff(np.concatenate(([0], np.cumsum(rows)))[steps.offsets])


def _std(variance: Floats) -> Floats:
    return np.asarray(np.sqrt(np.maximum(variance, 0.0)))
