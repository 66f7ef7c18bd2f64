"""One sensor's samples, buffered segment by segment until the frames reach them."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from typing import Generic

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.estimation.intake.checks import is_unpadded_jump
from isac_imu_fusion.estimation.intake.regrid import Regridder
from isac_imu_fusion.estimation.intake.spacing import Spacing
from isac_imu_fusion.estimation.intake.splitting import split
from isac_imu_fusion.estimation.intake.timeline import PROOF_SAMPLES, Batch, Piece, Timeline

SLACK_NS = 500_000_000  # how far outside a segment a time may lie and still belong to it
FAR_NS = 86_400 * 10**9  # a clock that moves this far has gone astray
_LONGEST_PERIOD_NS = 1_000_000_000
_MAX_PARTS = 256
_MAX_SEGMENTS = 64


class Segment(Generic[Batch]):
    """Samples with rising stamps. `first_ns` and `last_ns` also cover those already taken."""

    def __init__(self, samples: Batch) -> None:
        self.first_ns = int(samples.stamp_ns[0])
        self.last_ns = int(samples.stamp_ns[-1])
        self.size = len(samples)
        self.newest: Batch = samples  # the batch that came last
        self.used = False  # frames have been paired with it
        self.retired = False  # the radio's clock has left it behind
        self._parts: list[Batch] = [samples]

    @property
    def samples(self) -> Batch:
        """Those not yet taken."""
        if len(self._parts) > 1:
            self._join()
        return self._parts[0] if self._parts else self.newest[:0]

    @property
    def oldest_ns(self) -> int:
        """The stamp of the first sample not yet taken, of which there must be one."""
        return self._parts[0].stamp_ns.item(0)

    def append(self, samples: Batch) -> None:
        """Add later samples."""
        self._parts.append(samples)
        self.newest = samples
        self.last_ns = samples.stamp_ns.item(-1)
        self.size += len(samples.stamp_ns)
        if len(self._parts) > _MAX_PARTS:
            self._join()

    def count_until(self, stamp_ns: int) -> int:
        """How many waiting samples are not later than a time."""
        if stamp_ns >= self.last_ns:
            return self.size
        if self._parts and stamp_ns >= (last := self._parts[-1].stamp_ns)[0]:
            return self.size - len(last) + int(last.searchsorted(stamp_ns, "right"))
        return int(self.samples.stamp_ns.searchsorted(stamp_ns, "right"))

    def take(self, count: int) -> Batch:
        """Remove the oldest samples."""
        if count == self.size:
            samples, self._parts, self.size = self.samples, [], 0
            return samples
        self.size -= count
        taken, rest = split(self._parts, count)
        self._parts = [rest]
        return taken

    def discard_until(self, stamp_ns: int) -> int:
        """Drop the samples that are not later than a time, and say how many there were."""
        count = self.count_until(stamp_ns)
        if count:
            self.take(count)
        return count

    def reaches(self) -> Ints:
        """For each waiting sample, the time before which no further one is to be expected."""
        stamps = self.samples.stamp_ns
        steps = np.minimum(np.diff(stamps, prepend=stamps[:1]), _LONGEST_PERIOD_NS)
        return np.maximum.accumulate(stamps + steps + steps // 4)

    def fits(self, stamp_ns: int) -> bool:
        """Whether a time lies in or near this segment."""
        return self.first_ns - SLACK_NS <= stamp_ns <= self.last_ns + SLACK_NS

    def is_left_behind(self, stamp_ns: int) -> bool:
        """Whether the radio's clock has gone astray from it; its samples are kept for a return."""
        return self.used and stamp_ns - self.last_ns > FAR_NS

    def _join(self) -> None:
        self._parts[:] = [type(self._parts[0]).concatenate(self._parts)]


class SensorQueue(Generic[Batch]):
    """A bounded queue of segments."""

    def __init__(
        self,
        name: str,
        limit: int,
        counts: Counter[str],
        judge: Callable[[Batch], Spacing] | None = None,
        *,
        proof: int = PROOF_SAMPLES,
    ) -> None:
        """A sensor with no `judge` of its spacing is sparse: slow, and often silent.

        `proof` is as for `Timeline`.
        """
        self.sparse = judge is None
        self.regridder: Regridder[Batch] | None = None
        if judge is not None:
            self.regridder = Regridder(name, counts, judge)
        self.jumps_back = self.unpadded_jumps = 0
        self.name = name
        self.limit = limit
        self.segments: deque[Segment[Batch]] = deque()
        self.timeline: Timeline[Batch] = Timeline(name, counts, proof=proof)
        self.closed = False
        self._counts = counts
        self._inbox: deque[Batch] = deque()
        self._inbox_size = 0

    @property
    def size(self) -> int:
        """How many samples it holds."""
        return self._inbox_size + sum([segment.size for segment in self.segments])

    def add(self, samples: Batch) -> None:
        """Keep a batch for the next `ingest`."""
        while self._inbox_size > self.limit:
            oldest = len(self._inbox.popleft())
            self._inbox_size -= oldest
            self._counts[f"{self.name}_shed"] += oldest
        self._inbox.append(samples)
        self._inbox_size += len(samples)

    def ingest(self) -> None:
        """Sort what has been added into segments."""
        if self._inbox:
            batch = type(self._inbox[0]).concatenate(list(self._inbox))
            self._inbox.clear()
            self._inbox_size = 0
            self._order(self.regridder.push(batch) if self.regridder else [batch])

    def expect_restart(self) -> None:
        """The sender has restarted: if a gap comes next, it is a jump however short it is."""
        self._drain()
        self.timeline.expect_restart()

    def late_grid_start(self, stamp_ns: Ints) -> int | None:
        """The first of these samples to be on a grid after bunched ones, if any is; said once."""
        starts = self.regridder.late_starts if self.regridder else []
        if not starts or stamp_ns[-1] < starts[0]:
            return None
        return int(stamp_ns.searchsorted(starts.pop(0)))

    def close(self) -> None:
        """No more samples will come."""
        self._drain()
        self._file(self.timeline.flush())
        self.closed = True

    def trim(self) -> int:
        """Drop the oldest samples of an overfull queue, and say how many."""
        dropped = 0
        while len(self.segments) > _MAX_SEGMENTS:
            dropped += self.segments.popleft().size
        if self.size > self.limit:
            for segment in self.segments:
                count = min(segment.size, max(0, self.size - self.limit * 3 // 4))
                dropped += len(segment.take(count))
        return dropped

    def segment_for(self, stamp_ns: int) -> Segment[Batch] | None:
        """The segment to pair with a frame; those before it are dropped."""
        segments = self.segments
        while segments and segments[0].retired:
            if len(segments) == 1:
                segments[0].take(segments[0].size)
                return None
            segments.popleft()
        index = 1
        while index < len(segments):
            head, later = segments[0], segments[index]
            resumes = head.last_ns < min(stamp_ns, later.first_ns) and (
                later.first_ns <= stamp_ns + SLACK_NS
            )
            if resumes or (later.fits(stamp_ns) and not head.fits(stamp_ns)):
                for _ in range(index):
                    segments.popleft()
                index = 0
            index += 1
        return segments[0] if segments else None

    def retire(self, start_ns: int, end_ns: int) -> None:
        """The radio's clock has gone back over this span: its readings belong to the past."""
        self.ingest()
        slack = SLACK_NS + _LONGEST_PERIOD_NS if self.sparse else 0
        for segment in self.segments:
            if not segment.retired and max(start_ns, segment.first_ns) < min(
                end_ns, segment.last_ns + slack
            ):
                segment.retired = True
                return

    def _drain(self) -> None:
        self.ingest()
        if self.regridder:
            self._order(self.regridder.flush())

    def _order(self, batches: list[Batch]) -> None:
        if batches:
            self._file(self.timeline.push(type(batches[0]).concatenate(batches)))

    def _file(self, pieces: list[Piece[Batch]]) -> None:
        for piece in pieces:
            if piece.starts_segment:
                first_ns = int(piece.samples.stamp_ns[0])
                if self.segments and first_ns <= (last_ns := self.segments[-1].last_ns):
                    self.jumps_back += 1
                    self.unpadded_jumps += is_unpadded_jump(last_ns, first_ns)
                self.segments.append(Segment(piece.samples))
            else:
                self.segments[-1].append(piece.samples)
