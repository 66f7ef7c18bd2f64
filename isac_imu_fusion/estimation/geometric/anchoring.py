"""Decide which tracks stand still, and restart the motion when those contradict it.

Every track begins free. A static one's own rate then comes out as zero, provided that the
transmitter's motion is right: one test classes unlabelled paths and exposes a wrong motion.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.constraints import second_order_variance
from isac_imu_fusion.estimation.geometric.foreshortening import implausibility
from isac_imu_fusion.estimation.geometric.restart import Restarter
from isac_imu_fusion.estimation.geometric.start import speed_of
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    ACCEL_BIAS,
    AZIMUTH,
    BEARING_RATE,
    GYRO_BIAS,
    LENGTH_ACCEL,
    LENGTH_RATE,
    LOS,
)
from isac_imu_fusion.estimation.geometric.tracks import Track, Tracks

_OBJECT_ANGLE = 6.0 * tuning.SAME_DIRECTION  # rad: a car at 8 m


class Anchoring:
    """Runs after each update."""

    def __init__(self, tracks: Tracks, restarter: Restarter) -> None:
        self._tracks, self._belief, self._restarter = tracks, tracks.belief, restarter
        self._since_solve = self._since_confirmed = math.inf
        self._age = 0.0
        self._probations = 0.0  # a fading count

    def review(self, dt: float) -> None:
        """Anchor, class or restart as the free tracks call for."""
        belief = self._belief
        free, anchors = self._in_sight()
        self._since_solve += dt
        self._since_confirmed = 0.0 if len(anchors) > 1 else self._since_confirmed + dt
        self._probations = max(self._probations - dt / tuning.PROBATION_MEMORY, 0.0)
        if 2 < len(anchors) < tuning.MAJORITY and self._probations < tuning.MAX_PROBATIONS:
            self._settle_dispute(anchors)
        self._age += dt
        if anchors and self._since_solve > tuning.CONSTRAINT_INTERVAL and not free:
            self._since_solve = 0.0
            self._check_foreshortening(anchors)
        if not free:
            return
        if belief.has_motion:
            still = [track for track in free if self._test(track, dt)]
            if not anchors:  # the first one sharpens the test of the others
                still.sort(key=lambda t: (t.label != PathKind.STATIC, self._own_rate(t)[0]))
                still = still[:1] + [t for t in still[1:] if t.label == PathKind.STATIC]
            for track in still:
                self._anchor(track)
            anchors += still
            free = [track for track in free if track not in still]
        if self._since_confirmed < tuning.CONFIRMED_TIME and anchors:
            self._discredit(free)
        free = [t for t in free if not t.discredited and belief.blocks[t.slot]["directed"]]
        if len(anchors) < 2 and self._since_solve > tuning.SOLVE_INTERVAL:
            self._doubt_motion(free, anchors)
        self._tracks.limit_scatterers()

    def _in_sight(self) -> tuple[list[Track], list[Track]]:
        """Of the paths that may be static: the free ones that can be judged, and the anchors."""
        free, anchors, monitors = [], [], self._belief.read_monitors()
        for track in self._tracks.by_id.values():
            monitor = monitors[track.slot]
            if monitor.misses or monitor.lost or track.label == PathKind.TARGET:
                continue
            if monitor.unseen > tuning.RECENT_TIME or monitor.unresolved < tuning.RECENT_TIME:
                continue
            if monitor.anchoring or not self._tracks.is_free(track):
                anchors.append(track)
            elif track.probation < math.inf and monitor.locked and self._settled(track):
                free.append(track)
        return free, anchors

    def _settled(self, track: Track) -> bool:
        belief = self._belief
        azimuth, los = (belief.start(slot, "geometry") + AZIMUTH for slot in (track.slot, LOS))
        directed = belief.blocks[track.slot]["directed"]
        if directed and belief.variance_between(azimuth, los) > tuning.SETTLED_AZIMUTH_STD**2:
            return False
        own = belief.variance(belief.start(track.slot, "motion") + LENGTH_RATE)
        return min(own, tuning.SETTLED_RATE_STD**2) == own or (
            self._restarter.whole_rates([track])[1][0] < tuning.SETTLED_RATE_STD**2
        )

    def _own_rate(self, track: Track) -> tuple[float, float, float]:
        """Its size, its variance, and the margin within which a static path's may lie as well."""
        belief, speed = self._belief, speed_of(self._belief)
        at = belief.start(track.slot, "motion") + LENGTH_RATE
        variance = belief.variance(at) + sum(
            second_order_variance(belief.state, belief.covariance, belief.layout, slot)
            for slot in (LOS, track.slot)
            if belief.blocks[slot]["directed"]
        )
        margin = 0.0
        if not belief.blocks[track.slot]["directed"]:
            margin = speed
        elif not belief.monitors[track.slot]["elevated"] and track.label != PathKind.STATIC:
            margin = tuning.ELEVATION_MARGIN * speed
        return abs(float(belief.state[at])), variance, margin

    def _test(self, track: Track, dt: float) -> bool:
        """Class a track, and say whether it is to be anchored."""
        belief, at = self._belief, self._belief.start(track.slot, "motion")
        rate, variance, margin = self._own_rate(track)
        directed = bool(belief.blocks[track.slot]["directed"])
        if track.label == PathKind.STATIC:
            still = _distance(rate, variance, margin) < tuning.MOVING
            track.doubt = 0.0 if still else track.doubt + dt
            return still
        if not directed and self._has_directed_target():
            track.kind = track.label  # most likely an echo of that one, and far vaguer
            return False
        accel, turn = (
            _distance(abs(belief.state[at + offset]), belief.variance(at + offset), allowed)
            for offset, allowed in (
                (LENGTH_ACCEL, tuning.ACCEL_MARGIN),
                (BEARING_RATE, tuning.BEARING_RATE_MARGIN),
            )
        )
        wide = margin + tuning.CLUSTER_MARGIN + tuning.BEARING_ERROR_MARGIN * speed_of(belief)
        moving = _distance(rate, variance, wide)
        lasting = track.age - belief.monitors[track.slot]["unseen"] > tuning.RECENT_TIME
        if lasting and (moving > tuning.MOVING or (directed and turn > tuning.MOVING)):
            track.kind = PathKind.TARGET
        plainly = directed and moving > tuning.PLAINLY_MOVING
        if plainly and self._since_confirmed == 0.0 and track.age > 0.3:
            track.probation = math.inf  # it may stop, but would then mislead as it sets off
        still = max(_distance(rate, variance, 0.5 * margin), accel, turn) < tuning.STILL
        decisive = (
            directed
            and variance
            < (tuning.DECISIVE_RATE_STD + tuning.ELEVATION_MARGIN * speed_of(belief)) ** 2
        )
        track.doubt = track.doubt + dt if still and decisive else 0.0
        wait = tuning.PARKED_TIME if track.kind == PathKind.TARGET else tuning.CLASSING_TIME
        return track.doubt > wait and track.probation <= 0.0

    def _has_directed_target(self) -> bool:
        return any(
            track.kind == PathKind.TARGET and self._belief.blocks[track.slot]["directed"]
            for track in self._tracks.by_id.values()
        )

    def _anchor(self, track: Track) -> None:
        self._belief.monitors[track.slot]["anchoring"] = True
        if self._belief.start(track.slot, "foreshortening") == ABSENT:
            self._tracks.foreshorten(track.slot, PathKind.STATIC)
        track.kind, track.doubt, track.discredited = PathKind.STATIC, 0.0, False

    def _settle_dispute(self, anchors: list[Track]) -> None:
        """Anchors that slip against each other may include a parked target that is setting off.

        They cannot say which, so the unlabelled ones go free for a while and the IMU decides.
        """
        belief = self._belief
        unlabelled = [track for track in anchors if track.label == PathKind.UNKNOWN]
        slips = belief.monitors["slips"]
        if not unlabelled or sum(slips[track.slot] for track in anchors) < tuning.DISPUTE_SLIPS:
            return
        self._probations += 1.0
        self._tracks.counts["anchor_disputes"] += 1
        belief.widen(GYRO_BIAS, tuning.MISLED_GYRO_BIAS_STD**2)
        belief.widen(ACCEL_BIAS, tuning.MISLED_ACCEL_BIAS_STD**2)
        slips[:] = 0.0
        for track in unlabelled:
            self._tracks.set_free(track, 0.0, tuning.SETTLED_RATE_STD)
            track.probation = tuning.PROBATION_TIME

    def _doubt_motion(self, free: list[Track], anchors: list[Track]) -> None:
        """With fewer than two anchors, see whether the other paths know better."""
        static = [track for track in free if track.label == PathKind.STATIC]
        protesting = [track for track in static if track.doubt > tuning.CONFLICT_TIME]
        unlabelled = [
            track
            for track in free
            if track.label == PathKind.UNKNOWN
            and track.age > tuning.CLASSING_TIME
            and track.probation <= 0.0
        ]
        undecided = [track for track in unlabelled if not track.doubt]
        vouching = len(unlabelled) - len(undecided) + len(anchors)
        if (
            self._belief.has_motion
            and not protesting
            and (vouching > 1 or len(undecided) + len(anchors) < 3)
        ):
            return
        self._since_solve = 0.0
        voters = static + unlabelled + anchors
        velocity = self._restarter.solve(voters)
        agreeing = [] if velocity is None else list(itertools.compress(voters, velocity.agreeing))
        # Three paths fit one velocity by chance too often to overrule what made one a target.
        overruled = [track for track in agreeing if track.kind == PathKind.TARGET]
        if velocity is not None and (
            not overruled or (velocity.votes > 3.9 and self._are_apart(overruled))
        ):
            if protesting or not self._restarter.agrees(velocity):
                self._restarter.restart(velocity)
            for track in agreeing:
                if self._tracks.is_free(track):
                    self._anchor(track)
        elif protesting:
            # One scatterer cannot give the motion, but it can show how wrong it may be.
            self._restarter.loosen(2.0 * self._own_rate(protesting[0])[0])

    def _are_apart(self, targets: list[Track]) -> bool:
        """Whether these cannot all be points of one object, which share a velocity of their own."""
        belief = self._belief
        azimuths = belief.state[[belief.start(t.slot, "geometry") + AZIMUTH for t in targets]]
        widest = np.abs(wrap(azimuths - azimuths[:, None])).max()
        return len(targets) == 1 or bool(widest > _OBJECT_ANGLE)

    def _check_foreshortening(self, anchors: list[Track]) -> None:
        """Unmeasured elevations can explain a wrong motion away, but not plausibly."""
        belief, young, total = self._belief, self._age < tuning.FIX_TIME, 0.0
        for slot in (LOS, *(track.slot for track in anchors)):
            if (at := belief.start(slot, "foreshortening")) != ABSENT:
                above, below = implausibility(slot, belief.state[at], belief.variance(at))
                total += young * above + below
        if total < tuning.IMPLAUSIBLE:
            return
        velocity = self._restarter.solve(anchors)
        if velocity is not None:
            self._age = math.inf
            self._restarter.restart(velocity)
        elif len(anchors) > 1 or not young:
            self._age = math.inf
            self._restarter.loosen(tuning.STRAY_ERROR * speed_of(belief))

    def _discredit(self, free: list[Track]) -> None:
        for track in free:
            if track.label == PathKind.STATIC and not track.discredited:
                rate, variance, margin = self._own_rate(track)
                far_off = _distance(rate, variance, margin + tuning.CLUSTER_MARGIN) > tuning.MOVING
                if far_off and track.doubt > tuning.CONFLICT_TIME:
                    track.discredited = True
                    self._tracks.counts["moving_static_paths"] += 1


def _distance(size: float, variance: float, margin: float) -> float:
    """Squared standard deviations by which a size exceeds a margin."""
    return max(size - margin, 0.0) ** 2 / variance
