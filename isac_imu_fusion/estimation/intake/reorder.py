"""The reorder buffer: frames wait here until the other sensors have passed them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from isac_imu_fusion.core.records import Frames, GnssVelocities, ImuSamples, MagneticSamples
from isac_imu_fusion.estimation.intake.track import FAR_NS, SLACK_NS, Run, Track
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

MAX_FRAMES = 262_144  # 32 s at 8 kHz
MAX_IMU_SAMPLES = 65_536
MAX_BOOT_SAMPLES = 16_384
_HORIZON_NS = 11_000_000_000  # further back than any radio gap or boot interval reaches


class ReorderBuffer:
    """Decides which frames may go on. What they go on with is read from the tracks."""

    def __init__(
        self, max_skew_ns: int, counts: Counter[str], ends_soundly: Callable[[ImuSamples], bool]
    ) -> None:
        """`ends_soundly` says whether both readings of a batch's last sample are valid."""
        self.frames: Track[Frames] = Track("frames", MAX_FRAMES, counts)
        self.imu: Track[ImuSamples] = Track("imu", MAX_IMU_SAMPLES, counts)
        self.magnetic: Track[MagneticSamples] = Track(
            "magnetic", MAX_BOOT_SAMPLES, counts, sparse=True
        )
        self.gnss: Track[GnssVelocities] = Track("gnss", MAX_BOOT_SAMPLES, counts, sparse=True)
        self.awaited = ""  # the track that holds up the oldest frame
        tracks: list[Track[Any]] = [self.frames, self.imu, self.magnetic, self.gnss]
        self.tracks = {track.name: track for track in tracks}
        self._max_skew_ns, self._counts, self._ends_soundly = max_skew_ns, counts, ends_soundly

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

    def cross_jump(self) -> int | None:
        """Move on to the radio's next run if this one is used up, and give the jump's size."""
        runs = self.frames.runs
        if len(runs) < 2 or runs[0].size:
            return None
        old, new = runs.popleft(), runs[0]
        if new.first_ns <= old.last_ns:
            for track in (self.imu, self.magnetic, self.gnss):
                track.retire(max(old.first_ns, new.first_ns), old.last_ns)
        return new.first_ns - old.last_ns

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
            run = track.run_for(oldest)
            ready = -(2**63) if run is None else self._reach(track, run)
            if ready < oldest:
                # Only a short stretch goes without it, since by then another run may fit.
                ready = min(self._given_up(track, run, radio, patient), oldest + SLACK_NS)
            if ready < oldest:
                self.awaited = track.name
                return None
            until = min(until, ready)
        return radio.take(radio.count_until(until))

    def _reach(self, track: Track[Any], run: Run[Any]) -> int:
        """The latest frame time for which no sample of this run is still to come."""
        if track.sparse:
            return int(run.reaches()[-1]) if run.size else run.last_ns
        if run is not track.runs[-1]:
            return run.last_ns
        # Estimators interpolate towards the next valid sample, unless that lies across a gap.
        return run.last_ns - (1 if self._ends_soundly(run.newest) else IMU_GAP_NS)

    def _given_up(
        self, track: Track[Any], run: Run[Any] | None, radio: Run[Frames], patient: bool
    ) -> int:
        """The latest frame time that goes on without a sensor that has not reached it."""
        oldest = int(radio.samples.stamp_ns[0])
        ended = run is not None and run is not track.runs[-1]
        astray = run is not None and run.is_left_behind(oldest)
        if ended and abs(track.runs[-1].first_ns - oldest) > FAR_NS:
            # Unless the radio has jumped too, the sensor may yet return from there.
            ended, astray = radio is not self.frames.runs[-1], True
        if ended or track.closed or (patient and astray and track.size > track.limit // 2):
            return radio.last_ns
        if patient:
            if run is not None and not astray:
                run.discard_until(oldest - _HORIZON_NS)
            return oldest - 1

        # The radio's time, as if its clock had never jumped.
        now = radio.last_ns + sum(r.last_ns - r.first_ns for r in list(self.frames.runs)[1:])
        heard = radio.first_ns if run is None else max(radio.first_ns, run.last_ns)
        returning = abs(now - track.timeline.held_ns) <= self._max_skew_ns
        silent = now - heard > 2 * self._max_skew_ns and not returning
        if silent or radio.size > self.frames.limit // 2:
            return radio.last_ns
        return now - self._max_skew_ns - 1
