"""One pass over a sensor's data, which keeps its first seconds and counts the rest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.records import Frames, ImuSamples, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.intake.checks import Findings
from isac_imu_fusion.estimation.intake.imu_screen import ImuScreen
from isac_imu_fusion.estimation.intake.regrid import Regridder
from isac_imu_fusion.estimation.intake.screening import clean_frames
from isac_imu_fusion.estimation.intake.spacing import imu_spacing
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

Batch = TypeVar("Batch", Frames, ImuSamples)

_HEAD_ROWS = 16_000
_JUMP_NS = 400_000_000  # a step further back than this is another pass or another clock
_SLOW_RADIO_GAP = 6  # usual steps; a shorter silence is a few lost packets


class Survey(Generic[Batch]):
    """The timing of a sensor. Steps longer than `gap_ns` are gaps."""

    def __init__(self, gap_ns: int = IMU_GAP_NS) -> None:
        self.gap_ns = gap_ns
        self.count = 0
        self.faults: Counter[str] = Counter()
        self.longest_step_ns = self.silent_ns = 0
        self.first_ns, self.last_ns = 0, 0  # the earliest and latest stamps
        self._head: list[Batch] = []
        self._previous: Ints = np.empty(0, np.int64)

    def tap(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Pass batches on, and take note of each."""
        for batch in batches:
            if len(batch):
                self.add(batch)
                yield batch

    def add(self, batch: Batch) -> None:
        """Take the next rows, of which there must be some."""
        stamps = batch.stamp_ns
        if not self.count:
            self.first_ns = self.last_ns = int(stamps[0])
        if self.count < _HEAD_ROWS:
            self._head.append(batch[: _HEAD_ROWS - self.count])
        self.count += len(batch)
        self.first_ns = min(self.first_ns, int(stamps.min()))
        self.last_ns = max(self.last_ns, int(stamps.max()))
        steps: Ints = np.asarray(np.diff(np.concatenate((self._previous, stamps))), np.int64)
        self._previous = stamps[-1:]
        self.longest_step_ns = max(self.longest_step_ns, int(steps.max(initial=0)))
        gaps = steps[steps > self._gap_ns(steps)]
        self.silent_ns += sum(gaps.tolist())
        self.faults.update(
            {
                "repeated stamps": int((steps == 0).sum()),
                "out of order": int(((steps < 0) & (steps >= -_JUMP_NS)).sum()),
                "jumps back": int((steps < -_JUMP_NS).sum()),
                "gaps": len(gaps),
            }
        )

    @property
    def head(self) -> Batch:
        """The first rows, of which there must be some."""
        return type(self._head[0]).concatenate(self._head)

    @property
    def span(self) -> float:
        """Seconds from the earliest stamp to the latest."""
        return (self.last_ns - self.first_ns) / NS_PER_S

    @property
    def rate(self) -> float:
        """Distinct stamps a second at the start, gaps aside; 0 if they stand still."""
        steps = np.diff(np.unique(self.head.stamp_ns)).astype(np.float64)
        usual = steps[steps <= max(self.gap_ns, 3.0 * np.median(steps))] if len(steps) else steps
        return float(NS_PER_S / usual.mean()) if len(usual) else 0.0

    def _gap_ns(self, steps: Ints) -> float:
        return self.gap_ns


class RadioSurvey(Survey[Frames]):
    """Also counts the usable paths of each kind, and the faults of the others."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.kinds: Counter[PathKind] = Counter()
        self.skipped: Counter[str] = Counter()
        self._radio = settings.radio
        self._sequence: int | None = None

    def add(self, batch: Frames) -> None:
        """Take the next frames."""
        super().add(batch)
        kind = clean_frames(batch, self._radio, self.skipped).kind
        self.kinds.update({name: int((kind == name).sum()) for name in PathKind})

    def note_sequence(self, sequence: int) -> None:
        """Take the next message's number."""
        if self._sequence is not None:
            self.skipped["messages_lost"] += max(0, sequence - self._sequence - 1)
        self._sequence = sequence

    def _gap_ns(self, steps: Ints) -> float:
        usual = float(np.median(steps)) if len(steps) > _SLOW_RADIO_GAP else 0.0
        return max(self.gap_ns, _SLOW_RADIO_GAP * usual)


class ImuSurvey(Survey[ImuSamples]):
    """Also screens every sample as the stream does, whether or not frames lie beside it."""

    def __init__(self, settings: Settings, mount: Floats) -> None:
        super().__init__()
        self.skipped: Counter[str] = Counter()
        self.mount = mount
        self._regridder = Regridder[ImuSamples]("imu", Counter(), imu_spacing)
        self._screen = ImuScreen(settings, self.skipped)

    def add(self, batch: ImuSamples) -> None:
        """Take the next samples."""
        super().add(batch)
        for samples in self._regridder.push(batch):
            self._screen.screen(samples, self.mount)

    def findings(self) -> Findings:
        """What the screening has found, once all samples are in."""
        for samples in self._regridder.flush():
            self._screen.screen(samples, self.mount)
        return self._regridder.findings("imu") | self._screen.findings(self.mount)
