"""After each update: end lapsed tracks, and regain those that the data has left."""

from __future__ import annotations

import math

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.geometric import delays, tuning
from isac_imu_fusion.estimation.geometric.monitors import Monitor
from isac_imu_fusion.estimation.geometric.start import YAW, speed_of
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    AZIMUTH,
    BEARING_ACCEL,
    BEARING_RATE,
    INVERSE_RANGE,
    LOS,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracks import Track, Tracks


class Upkeep:
    """Reads each path's monitor, and acts on the first sign of trouble that it shows."""

    def __init__(self, tracks: Tracks, timeout: float) -> None:
        self.strays = 0.0  # fading count of static paths whose azimuths left their bearing
        self._tracks, self._belief, self._counts = tracks, tracks.belief, tracks.counts
        self._timeout = timeout

    def review(self, dt: float) -> None:
        """Go through the LoS and all tracks."""
        los, *monitors = self._belief.read_monitors()
        self.strays *= math.exp(-dt / tuning.STRAY_TIME)
        self._review_los(los)
        for track, monitor in zip(list(self._tracks.by_id.values()), monitors, strict=True):
            track.age += dt
            track.probation -= dt
            self._review(track, monitor, dt)

    def _review_los(self, monitor: Monitor) -> None:
        moved = abs(monitor.elsewhere) >= tuning.ELSEWHERE_LIMIT
        if moved or not (monitor.elevated or math.isnan(monitor.elevation)):
            self._counts["ids_reused"] += moved
            azimuth = monitor.azimuth if self._belief.model.from_body else 0.0
            if not math.isnan(azimuth):
                self._tracks.aim(LOS, PathKind.LOS, azimuth, monitor.elevation)
        elif abs(monitor.drift) > tuning.DRIFT_LIMIT:
            self._loosen_bearing(LOS, free=False)

    def _review(self, track: Track, monitor: Monitor, dt: float) -> None:
        tracks, blocks = self._tracks, self._belief.blocks[track.slot]
        free, static = blocks["motion"] != ABSENT, track.kind == PathKind.STATIC
        if monitor.lost and track.lost_at is None:
            self._counts["tracks_lost"] += 1
            track.lost_at = tracks.own_rate(track)
        elif not monitor.lost:
            track.lost_at = None
        first_angle = not (
            blocks["directed"] and (monitor.elevated or math.isnan(monitor.elevation))
        )

        patience = tuning.STATIC_MEMORY if static else self._timeout + dt
        if track.label == PathKind.UNKNOWN and not static:  # a glimpse may have been no path at all
            patience = min(patience, track.age - monitor.unseen + tuning.GLIMPSE_TIME)

        if monitor.unseen > patience:
            tracks.close(track)
        elif abs(monitor.elsewhere) >= tuning.ELSEWHERE_LIMIT:
            self._counts["ids_reused"] += 1
            tracks.close(track)
        elif first_angle and not math.isnan(monitor.azimuth):
            tracks.aim(track.slot, track.label, monitor.azimuth, monitor.elevation)
            tracks.search(track, 0.0)
            track.kind, track.age, track.probation = track.label, 0.0, 0.0
        elif monitor.misses >= (2 if free else 4) or (monitor.lost and not free):
            self._counts["tracks_regained"] += not monitor.lost
            self._search(track, tracks.own_rate(track) if track.lost_at is None else track.lost_at)
        elif monitor.anchoring:
            self._belief.monitors[track.slot]["anchoring"] = False
            self._belief.remove_block(track.slot, "motion")
        elif abs(monitor.drift) > tuning.DRIFT_LIMIT:
            self._loosen_bearing(track.slot, free)
        elif free and monitor.locked:
            self._check_alias(track, monitor)

    def _check_alias(self, track: Track, monitor: Monitor) -> None:
        """Phases cannot tell rates apart that differ by the wavelength over the frame period."""
        belief, rate = self._belief, self._tracks.own_rate(track)
        spacing = belief.model.wavelength / belief.frame_period
        limit = belief.model.max_rate
        if not track.alias_tested:
            track.ambiguous, track.alias_tested = spacing - abs(rate) < limit, True
        if not belief.blocks[track.slot]["directed"]:
            limit += speed_of(belief)
        if abs(rate) > limit:
            self._counts["doppler_out_of_range"] += not monitor.lost
            self._search(track, 0.0)
            return
        drift, std = delays.drift(monitor)
        if std * tuning.ALIAS_PROOF > spacing or monitor.fit_age < tuning.ALIAS_FIT_TIME[0]:
            return
        shift = spacing * round(drift / spacing)
        if shift and abs(rate + shift) <= limit and not monitor.lost:
            self._counts["aliases_resolved"] += 1
            self._tracks.search(track, rate + shift)
            belief.monitors[track.slot]["offset_variance"] = math.inf
        elif not shift:
            track.ambiguous = False
        if monitor.fit_age > tuning.ALIAS_FIT_TIME[1]:
            delays.restart_fit(belief.monitors[track.slot])

    def _search(self, track: Track, rate: float) -> None:
        """A Doppler that has to be searched for again and again is noise too."""
        monitor = self._belief.monitors[track.slot]
        monitor["coherence"] *= 0.5
        monitor["lost"] |= monitor["coherence"] < tuning.LOST_COHERENCE
        if monitor["lost"]:  # what it has learnt of its liveliness was noise
            monitor["jerk"], monitor["agility"] = tuning.START_JERK, 0.0
        self._tracks.search(track, rate)

    def _loosen_bearing(self, slot: int, free: bool) -> None:
        """Azimuths keep falling to one side: what held the bearing in place was too sure."""
        belief, at = self._belief, self._belief.start(slot, "geometry")
        self._counts["bearings_regained"] += 1
        belief.monitors[slot]["drift"] = 0.0
        los = belief.start(LOS, "geometry") + AZIMUTH
        other = YAW if slot == LOS else los
        variance = 25.0 * belief.variance_between(at + AZIMUTH, other)
        variance = min(variance, tuning.DIRECTION_STD**2)
        belief.widen(at + AZIMUTH, variance)
        if free:
            motion = belief.start(slot, "motion")
            belief.widen(motion + BEARING_RATE, 100.0 * variance)
            belief.widen(motion + BEARING_ACCEL, 1000.0 * variance)
        else:
            if (belief.layout["motion"] == ABSENT).sum() <= tuning.MAJORITY:
                self.strays += 1.0
                belief.widen(YAW, variance)
                belief.widen(VELOCITY, variance * speed_of(belief) ** 2)
            belief.widen(at + INVERSE_RANGE, min(4.0 * belief.variance(at + INVERSE_RANGE), 1.0))
