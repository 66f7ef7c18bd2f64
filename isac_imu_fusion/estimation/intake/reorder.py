"""The reorder buffer: frames wait here until the other sensors have passed them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from isac_imu_fusion.core.records import Frames, GnssVelocities, ImuSamples, MagneticSamples
from isac_imu_fusion.estimation.intake.track import SLACK_NS, Run, Track

MAX_FRAMES = 262_144  # 32 s at 8 kHz
MAX_IMU_SAMPLES = 65_536
MAX_BOOT_SAMPLES = 16_384
FAR_NS = 3600 * 10**9  # clocks this far apart do not count from the same epoch


class ReorderBuffer:
    """Decides which frames may go on. What they go on with is read from the tracks."""

    def __init__(self, max_skew_ns: int, counts: Counter[str]) -> None:
        self.frames: Track[Frames] = Track("frames", MAX_FRAMES, counts)
        self.imu: Track[ImuSamples] = Track("imu", MAX_IMU_SAMPLES, counts)
        self.magnetic: Track[MagneticSamples] = Track(
            "magnetic", MAX_BOOT_SAMPLES, counts, sparse=True
        )
        self.gnss: Track[GnssVelocities] = Track("gnss", MAX_BOOT_SAMPLES, counts, sparse=True)
        self.awaited = ""  # the track that holds up the oldest frame
        tracks: list[Track[Any]] = [self.frames, self.imu, self.magnetic, self.gnss]
        self.tracks = {track.name: track for track in tracks}
        self._max_skew_ns = max_skew_ns
        self._counts = counts

    def ingest(self) -> None:
        """Sort what has been added into runs."""
        for track in self.tracks.values():
            track.ingest()

    def trim(self) -> None:
        """Shed what does not fit."""
        for track in self.tracks.values():
            # Old readings of the sparse sensors are of no use anyway.
            if track.runs and (shed := track.trim()) and not track.sparse:
                self._counts[f"{track.name}_shed"] += shed

    def cross_jump(self) -> tuple[int, int] | None:
        """Move on to the radio's next run if this one is used up; give the jump's two ends."""
        runs = self.frames.runs
        if len(runs) < 2 or runs[0].size:
            return None
        old, new = runs.popleft(), runs[0]
        if new.first_ns <= old.last_ns:
            for track in (self.imu, self.magnetic, self.gnss):
                track.retire(max(old.first_ns, new.first_ns), old.last_ns)
        return old.last_ns, new.first_ns

    def release(self, needed: Sequence[Track[Any]], patient: bool) -> Frames | None:
        """The oldest frames that need not wait any longer.

        A `patient` caller can read any sensor ahead on demand, so that no frame has to give up.
        """
        self.awaited = ""
        if not (self.frames.runs and self.frames.runs[0].size):
            return None
        radio = self.frames.runs[0]
        oldest = int(radio.samples.stamp_ns[0])
        until = radio.last_ns
        for track in needed:
            until = min(until, self._ready_until(track, radio, oldest, patient))
            if until < oldest:
                self.awaited = track.name
                return None
        return radio.take(radio.count_until(until))

    def _ready_until(
        self, track: Track[Any], radio: Run[Frames], oldest: int, patient: bool
    ) -> int:
        run = track.run_for(oldest)
        if run is not None:
            reach = int(run.reaches()[-1]) if track.sparse and run.size else run.last_ns
            if reach >= oldest:
                return min(reach, oldest + SLACK_NS)
        ended = run is not None and run is not track.runs[-1]
        if ended and radio is self.frames.runs[-1] and track.runs[-1].first_ns > oldest + FAR_NS:
            ended = False  # a wild stretch, from which it may return
        if ended or track.closed or (patient and track.size > track.limit // 2):
            return oldest + SLACK_NS  # no further, since by then another run may fit
        if patient:
            return oldest - 1

        # The radio's time, as if its clock had never jumped.
        now = radio.last_ns + sum(r.last_ns - r.first_ns for r in list(self.frames.runs)[1:])
        heard = radio.first_ns if run is None else max(radio.first_ns, run.last_ns)
        silent = now - heard > 2 * self._max_skew_ns
        if silent or radio.size > self.frames.limit // 2:
            return oldest + SLACK_NS
        return min(now - self._max_skew_ns - 1, oldest + SLACK_NS)
