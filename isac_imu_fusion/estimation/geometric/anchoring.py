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
from isac_imu_fusion.estimation.geometric.cold_start import Sightings, Velocity, find_velocity
from isac_imu_fusion.estimation.geometric.geometry import slack_variance, track_start
from isac_imu_fusion.estimation.geometric.tracks import Track, Tracks

_SETTLED_AOD_STD = 0.12  # rad
_SETTLED_SPEED_STD = 0.25  # m/s, of a phase frequency times the wavelength
_DECISIVE_SPEED_STD = 0.3  # m/s: a vaguer zero does not show that an unlabelled path is static
_STILL = 12.0  # squared standard deviations
_MOVING = 25.0
_RECENT = 0.03  # s
_CLASSING_TIME = 0.06  # s of evidence before an unlabelled path anchors
_PARKED_TIME = 1.0  # s of standing still before an unlabelled target does
_CONFLICT_TIME = 0.025  # s
_CONFIRMED_TIME = 0.5  # s for which two anchors vouch for the motion
_STRAY_LIMIT = 1.5  # a second stray soon after the first: their phases hold a wrong motion in place
_STRAY_ERROR = 0.2  # of the speed
_SOLVE_INTERVAL = 0.0099  # s
_RESTART_GYRO_BIAS_STD = 0.3  # rad/s: after a late start, the biases may have walked far
_RESTART_ACCEL_BIAS_STD = 3.0  # m/s^2


class Anchoring:
    """Runs after each update."""

    def __init__(self, belief: Belief, tracks: Tracks) -> None:
        self._belief = belief
        self._tracks = tracks
        self._wavelength = float(belief.model[at.WAVELENGTH])
        self._since_solve = self._since_confirmed = math.inf

    def review(self, dt: float) -> None:
        """Anchor, class or restart as the free tracks call for."""
        belief = self._belief
        if self._tracks.strays > _STRAY_LIMIT:
            self._tracks.strays = 0.0
            self._loosen_motion(_STRAY_ERROR * belief.state[at.FORWARD])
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
            wait = _PARKED_TIME if track.kind == PathKind.TARGET else _CLASSING_TIME
            still = track.doubt > wait
        if still:
            self._anchor(track)

    def _anchor(self, track: Track) -> None:
        self._belief.table[track.slot, at.MODE] = at.ANCHORING
        track.kind, track.doubt, track.discredited = PathKind.STATIC, 0.0, False

    def _doubt_motion(self, free: list[Track], anchors: list[Track]) -> None:
        """With fewer than two anchors, see whether the other paths know better."""
        belief = self._belief
        protesting = [t for t in free if t.label == PathKind.STATIC and t.doubt > _CONFLICT_TIME]
        unlabelled = [t for t in free if t.label == PathKind.UNKNOWN and t.locked > _CLASSING_TIME]
        if belief.has_motion and not protesting and len(unlabelled) + len(anchors) < 3:
            return
        self._since_solve = 0.0
        voters = [t for t in free if t.label == PathKind.STATIC] + unlabelled + anchors
        labelled = np.array([track.label == PathKind.STATIC for track in voters], bool)
        velocity = find_velocity(self._sightings(voters), labelled) if len(voters) > 1 else None
        agreeing = [] if velocity is None else list(itertools.compress(voters, velocity.agreeing))
        # Three paths fit one velocity by chance too often to overrule what made one a target.
        votes = len(agreeing) + sum(track.label == PathKind.STATIC for track in agreeing)
        overruling = any(track.kind == PathKind.TARGET for track in agreeing)
        if velocity is not None and (votes > 3 or not overruling):
            self._restart(velocity, agreeing)
        elif protesting:
            # One scatterer cannot give the motion, but it can show how wrong it may be.
            self._loosen_motion(5.0 * self._doppler(protesting[0])[0] * self._wavelength)

    def _discredit(self, free: list[Track]) -> None:
        for track in free:
            if track.label == PathKind.STATIC and not track.discredited:
                doppler, variance = self._doppler(track)
                far_off = doppler**2 > 100.0 * variance and abs(doppler) * self._wavelength > 0.3
                if far_off and track.doubt > _CONFLICT_TIME:
                    track.discredited = True
                    self._tracks.counts["moving_static_paths"] += 1

    def _sightings(self, tracks: list[Track]) -> Sightings:
        belief = self._belief
        aods = [track_start(track.slot) + at.AOD for track in tracks]
        frequency, variance = np.array([belief.frequency(track.slot) for track in tracks]).T
        return Sightings(
            belief.state[aods],
            belief.covariance[aods, aods],
            frequency * self._wavelength,
            variance * self._wavelength**2 + 1e-8,
        )

    def _restart(self, velocity: Velocity, agreeing: list[Track]) -> None:
        belief, tracks = self._belief, self._tracks
        tracks.counts["motion_restarts" if belief.has_motion else "cold_starts"] += 1
        speed = float(np.hypot(*velocity.value))
        yaw = math.atan2(velocity.value[1], velocity.value[0])
        # Wider than the solution, because anchoring is about to use the same evidence again.
        variance = 9.0 * float(np.trace(velocity.covariance))
        yaw_variance = min(variance / max(speed**2, 1e-9), 1.0)
        if belief.model[at.AOD_FROM_BODY]:
            speed *= math.cos(yaw - belief.state[at.YAW])
            yaw, yaw_variance = belief.state[at.YAW], 4.0 * belief.variance(at.YAW)
        elif belief.state[at.FORWARD] < 0.0:
            speed, yaw = -speed, yaw + math.pi
        self._replace_motion(speed, yaw, variance, yaw_variance)
        for track in tracks.by_id.values():
            track.kind, track.age = track.label, 0.0
            tracks.fold(track)
        for track in agreeing:
            self._anchor(track)

    def _loosen_motion(self, error: float) -> None:
        """Keep the velocity, but allow it to be wrong by so many m/s more in any direction."""
        belief = self._belief
        self._tracks.counts["motion_restarts"] += 1
        forward, yaw = belief.state[at.FORWARD], belief.state[at.YAW]
        error_variance = error**2
        self._replace_motion(
            forward,
            yaw,
            belief.variance(at.FORWARD) + error_variance,
            min(belief.variance(at.YAW) + error_variance / max(forward**2, 1e-9), 1.0),
        )

    def _replace_motion(
        self, forward: float, yaw: float, forward_variance: float, yaw_variance: float
    ) -> None:
        """Start the motion afresh; the tracks keep only their AoDs and phase frequencies."""
        belief, tracks = self._belief, list(self._tracks.by_id.values())
        frequencies = [belief.frequency(track.slot) for track in tracks]
        belief.set_motion(forward, yaw, np.diag([forward_variance, yaw_variance]))
        belief.widen(at.GYRO_BIAS, _RESTART_GYRO_BIAS_STD**2)
        belief.widen(at.ACCEL_BIAS, _RESTART_ACCEL_BIAS_STD**2)
        for track, (frequency, variance) in zip(tracks, frequencies, strict=True):
            aod = track_start(track.slot) + at.AOD
            belief.seed(aod, belief.state[aod], 2.0 * belief.variance(aod))
            belief.seed_nearness(track.slot)
            belief.set_frequency(track.slot, frequency, 2.0 * variance)
            track.doubt = 0.0
