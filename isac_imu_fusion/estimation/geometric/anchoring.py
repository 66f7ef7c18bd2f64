"""Decide which tracks stand still, and restart the motion when those contradict it.

Every track begins free. A static one's own Doppler then comes out as zero, provided that the
transmitter's motion is right: one test classes unlabelled paths and exposes a wrong motion.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.cold_start import find_velocity
from isac_imu_fusion.estimation.geometric.geometry import slack_variance, track_start
from isac_imu_fusion.estimation.geometric.restart import loosen_motion, restart_motion, sightings
from isac_imu_fusion.estimation.geometric.tracks import Track, Tracks

_SETTLED_AOD_STD = 0.12  # rad
_SETTLED_SPEED_STD = 0.25  # m/s, of a phase frequency times the wavelength
_DECISIVE_SPEED_STD = 0.3  # m/s: a vaguer zero does not show that an unlabelled path is static
_STILL = 12.0  # squared standard deviations
_MOVING = 25.0
_PLAINLY_MOVING = 100.0
_RECENT = 0.03  # s
_CLASSING_TIME = 0.06  # s of evidence before an unlabelled path anchors
_PARKED_TIME = 1.0  # s of standing still before an unlabelled target does
_CONFLICT_TIME = 0.025  # s
_CONFIRMED_TIME = 0.5  # s for which two anchors vouch for the motion
_STRAY_LIMIT = 1.5  # a second stray soon after the first: their phases hold a wrong motion in place
_STRAY_ERROR = 0.2  # of the speed
_SLIPS = 1.5  # a fading count: two in quick succession
_PROBATION = 0.4  # s
_MAX_PROBATIONS, _PROBATION_MEMORY = 2.5, 10.0  # a radio whose phases just jump gets one in 10 s
_MISLED_GYRO_BIAS_STD = 0.04  # rad/s
_MISLED_ACCEL_BIAS_STD = 0.2  # m/s^2
_SOLVE_INTERVAL = 0.0099  # s


class Anchoring:
    """Runs after each update."""

    def __init__(self, belief: Belief, tracks: Tracks) -> None:
        self._belief = belief
        self._tracks = tracks
        self._wavelength = float(belief.model[at.WAVELENGTH])
        self._since_solve = self._since_confirmed = math.inf
        self._probations = 0.0  # a fading count

    def review(self, dt: float) -> None:
        """Anchor, class or restart as the free tracks call for."""
        belief = self._belief
        if self._tracks.strays > _STRAY_LIMIT:
            self._tracks.strays = 0.0
            loosen_motion(belief, self._tracks, _STRAY_ERROR * belief.state[at.FORWARD])
        free, anchors, entries = [], [], belief.table.tolist()
        for track in self._tracks.by_id.values():
            entry = entries[track.slot]
            if track.label == PathKind.TARGET or entry[at.MISSES]:
                continue
            if entry[at.UNSEEN] < _RECENT and entry[at.UNRESOLVED] > _RECENT:
                if entry[at.MODE] != at.FREE:
                    anchors.append(track)
                elif self._settled(track):
                    free.append(track)
        self._since_solve += dt
        self._since_confirmed = 0.0 if len(anchors) > 1 else self._since_confirmed + dt
        self._probations = max(self._probations - dt / _PROBATION_MEMORY, 0.0)
        if len(anchors) > 2 and self._probations < _MAX_PROBATIONS:
            self._settle_dispute(anchors)
        if not free:
            return
        if belief.has_motion:
            for track in free:
                self._test(track, dt)
            anchors += [track for track in free if belief.table[track.slot, at.MODE] != at.FREE]
            free = [track for track in free if track not in anchors]
        if self._since_confirmed < _CONFIRMED_TIME and anchors:
            self._discredit(free)
        free = [track for track in free if not track.discredited]
        if len(anchors) < 2 and self._since_solve > _SOLVE_INTERVAL:
            self._doubt_motion(free, anchors)

    def _settle_dispute(self, anchors: list[Track]) -> None:
        """Anchors that slip against each other may include a parked target that is setting off.

        They cannot say which, so the unlabelled ones go free for a while and the IMU decides.
        """
        belief = self._belief
        unlabelled = [track for track in anchors if track.label == PathKind.UNKNOWN]
        if not unlabelled or sum(belief.table[t.slot, at.INCOHERENCE] for t in anchors) < _SLIPS:
            return
        self._probations += 1.0
        self._tracks.counts["anchor_disputes"] += 1
        belief.widen(at.GYRO_BIAS, _MISLED_GYRO_BIAS_STD**2)
        belief.widen(at.ACCEL_BIAS, _MISLED_ACCEL_BIAS_STD**2)
        belief.table[:, at.INCOHERENCE] = 0.0
        for track in unlabelled:
            belief.set_free(track.slot, 0.0, (_SETTLED_SPEED_STD / self._wavelength) ** 2)
            track.probation = _PROBATION

    def _settled(self, track: Track) -> bool:
        belief = self._belief
        return (
            belief.variance(track_start(track.slot) + at.AOD) < _SETTLED_AOD_STD**2
            and belief.frequency(track.slot)[1] * self._wavelength**2 < _SETTLED_SPEED_STD**2
        )

    def _doppler(self, track: Track) -> tuple[float, float]:
        belief, start = self._belief, track_start(track.slot)
        slack = slack_variance(belief.state, belief.covariance, start, self._wavelength)
        return float(belief.state[start + at.DOPPLER]), belief.variance(start + at.DOPPLER) + slack

    def _test(self, track: Track, dt: float) -> None:
        belief, start = self._belief, track_start(track.slot)
        doppler, variance = self._doppler(track)
        distance = doppler**2 / variance
        if track.label == PathKind.STATIC:
            still = distance < _MOVING
            track.doubt = 0.0 if still else track.doubt + dt
        else:
            rates = (start + at.DOPPLER_RATE, start + at.SWEEP)
            worst = max(distance, *(belief.state[i] ** 2 / belief.variance(i) for i in rates))
            decisive = variance * self._wavelength**2 < _DECISIVE_SPEED_STD**2
            track.doubt = track.doubt + dt if worst < _STILL and decisive else 0.0
            if worst > _MOVING:
                track.kind = PathKind.TARGET
            if distance > _PLAINLY_MOVING and self._since_confirmed == 0.0:
                track.probation = math.inf  # it may stop, but would then mislead as it sets off
            wait = _PARKED_TIME if track.kind == PathKind.TARGET else _CLASSING_TIME
            still = track.doubt > wait and track.probation <= 0.0
        if still:
            self._anchor(track)

    def _anchor(self, track: Track) -> None:
        self._belief.table[track.slot, at.MODE] = at.ANCHORING
        track.kind, track.doubt, track.discredited = PathKind.STATIC, 0.0, False

    def _doubt_motion(self, free: list[Track], anchors: list[Track]) -> None:
        """With fewer than two anchors, see whether the other paths know better."""
        belief = self._belief
        protesting = [t for t in free if t.label == PathKind.STATIC and t.doubt > _CONFLICT_TIME]
        unlabelled = [
            t
            for t in free
            if t.label == PathKind.UNKNOWN and t.locked > _CLASSING_TIME and t.probation <= 0.0
        ]
        if belief.has_motion and not protesting and len(unlabelled) + len(anchors) < 3:
            return
        self._since_solve = 0.0
        voters = [t for t in free if t.label == PathKind.STATIC] + unlabelled + anchors
        labelled = np.array([track.label == PathKind.STATIC for track in voters], bool)
        velocity = find_velocity(sightings(belief, voters), labelled) if len(voters) > 1 else None
        agreeing = [] if velocity is None else list(itertools.compress(voters, velocity.agreeing))
        # Three paths fit one velocity by chance too often to overrule what made one a target.
        votes = len(agreeing) + sum(track.label == PathKind.STATIC for track in agreeing)
        overruling = any(track.kind == PathKind.TARGET for track in agreeing)
        if velocity is not None and (votes > 3 or not overruling):
            restart_motion(belief, self._tracks, velocity)
            for track in agreeing:
                self._anchor(track)
        elif protesting:
            # One scatterer cannot give the motion, but it can show how wrong it may be.
            doppler, _ = self._doppler(protesting[0])
            loosen_motion(belief, self._tracks, 5.0 * doppler * self._wavelength)

    def _discredit(self, free: list[Track]) -> None:
        for track in free:
            if track.label == PathKind.STATIC and not track.discredited:
                doppler, variance = self._doppler(track)
                far_off = (
                    doppler**2 > _PLAINLY_MOVING * variance
                    and abs(doppler) * self._wavelength > 0.3
                )
                if far_off and track.doubt > _CONFLICT_TIME:
                    track.discredited = True
                    self._tracks.counts["moving_static_paths"] += 1
