"""Replace the transmitter's motion while the tracks keep their AoDs and phase frequencies."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.cold_start import Sightings, Velocity
from isac_imu_fusion.estimation.geometric.geometry import track_start
from isac_imu_fusion.estimation.geometric.tracks import Track, Tracks

_GYRO_BIAS_STD = 0.3  # rad/s: after a late start, the biases may have walked far
_ACCEL_BIAS_STD = 3.0  # m/s^2


def sightings(belief: Belief, tracks: list[Track]) -> Sightings:
    """What is known of these tracks whatever the motion is."""
    aods, wavelength = [track_start(t.slot) + at.AOD for t in tracks], belief.model[at.WAVELENGTH]
    frequency, variance = np.array([belief.frequency(track.slot) for track in tracks]).T
    return Sightings(
        belief.state[aods],
        belief.covariance[aods, aods],
        frequency * wavelength,
        variance * wavelength**2 + 1e-8,
    )


def restart_motion(belief: Belief, tracks: Tracks, velocity: Velocity) -> None:
    """Take the velocity that static paths gave, and class every track anew."""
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
    _replace_motion(belief, tracks, (speed, yaw), (variance, yaw_variance))
    for track in tracks.by_id.values():
        track.kind, track.age, track.probation = track.label, 0.0, 0.0
        tracks.fold(track)


def loosen_motion(belief: Belief, tracks: Tracks, error: float) -> None:
    """Keep the velocity, but allow it to be wrong by so many m/s more in any direction."""
    tracks.counts["motion_restarts"] += 1
    forward, yaw = belief.state[at.FORWARD], belief.state[at.YAW]
    variances = (
        belief.variance(at.FORWARD) + error**2,
        min(belief.variance(at.YAW) + error**2 / max(forward**2, 1e-9), 1.0),
    )
    _replace_motion(belief, tracks, (forward, yaw), variances)


def _replace_motion(
    belief: Belief, tracks: Tracks, motion: tuple[float, float], variances: tuple[float, float]
) -> None:
    """`motion` is the forward velocity and the yaw."""
    frequencies = [belief.frequency(track.slot) for track in tracks.by_id.values()]
    belief.set_motion(*motion, *variances)
    belief.widen(at.GYRO_BIAS, _GYRO_BIAS_STD**2)
    belief.widen(at.ACCEL_BIAS, _ACCEL_BIAS_STD**2)
    for track, (frequency, variance) in zip(tracks.by_id.values(), frequencies, strict=True):
        aod = track_start(track.slot) + at.AOD
        belief.seed(aod, belief.state[aod], 2.0 * belief.variance(aod))
        belief.seed_nearness(track.slot)
        belief.set_frequency(track.slot, frequency, 2.0 * variance)
        track.doubt = 0.0
