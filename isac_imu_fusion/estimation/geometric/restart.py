"""Replace the transmitter's motion while the tracks keep their bearings and their whole rates."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import antenna, paths, tuning
from isac_imu_fusion.estimation.geometric.cold_start import Sightings, Velocity, find_velocity
from isac_imu_fusion.estimation.geometric.observables import PATH_RATE, of_path
from isac_imu_fusion.estimation.geometric.so3 import compose, rotation
from isac_imu_fusion.estimation.geometric.start import UP, YAW, yaw_of
from isac_imu_fusion.estimation.geometric.state import (
    ACCEL_BIAS,
    ATTITUDE,
    AZIMUTH,
    ELEVATION,
    GYRO_BIAS,
    LENGTH,
    LOS,
    TX_SIZE,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracks import Track, Tracks


class Restarter:
    """What a cold start needs to know of the belief, and how its result goes back in."""

    def __init__(self, settings: Settings, tracks: Tracks) -> None:
        self._settings, self._tracks, self._belief = settings, tracks, tracks.belief

    def whole_rates(self, tracks: list[Track]) -> tuple[Floats, Floats]:
        """The rates of these paths' lengths less the LoS's, and their variances.

        The phases give them whatever the motion is.
        """
        belief = self._belief
        values, jacobian = belief.observables()
        rows = [of_path(len(belief.state), track.slot) + PATH_RATE for track in tracks]
        los = of_path(len(belief.state), LOS) + PATH_RATE
        gradients = jacobian[rows] - jacobian[los]
        return values[rows] - values[los], belief.variances(gradients) + 1e-8

    def solve(self, tracks: list[Track]) -> Velocity | None:
        """The velocity at which the most of these paths stand still, if there is a clear one."""
        if len(tracks) < 2:
            return None
        labelled = np.array([track.label == PathKind.STATIC for track in tracks], bool)
        return find_velocity(self._sightings(tracks), labelled)

    def _sightings(self, tracks: list[Track]) -> Sightings:
        """What is known of these tracks whatever the motion is."""
        belief = self._belief
        starts = [belief.start(slot, "geometry") for slot in (LOS, *(t.slot for t in tracks))]
        frames = [
            paths.axes(belief.state[at + AZIMUTH], belief.state[at + ELEVATION]) for at in starts
        ]
        variances = [
            (
                belief.variance_between(at + AZIMUTH, starts[0] + AZIMUTH),
                belief.variance(at + ELEVATION),
            )
            for at in starts
        ]
        climb_std = tuning.COLD_VEHICLE_CLIMB_STD if belief.model.vehicle else tuning.CLIMB_STD
        measured = belief.monitors["elevated"][[LOS, *(track.slot for track in tracks)]]
        shortening = np.where(measured, 0.0, tuning.FORESHORTENING[1] ** 2)
        return Sightings(
            np.array(frames), np.array(variances), shortening, *self.whole_rates(tracks), climb_std
        )

    def agrees(self, velocity: Velocity) -> bool:
        """Whether the belief has much the same horizontal velocity already."""
        belief = self._belief
        apart = (velocity.value - belief.state[VELOCITY])[:2]
        spread = np.trace((velocity.covariance + belief.covariance[VELOCITY, VELOCITY])[:2, :2])
        allowed = tuning.AGREEMENT * spread + tuning.CLUSTER_MARGIN**2
        return belief.has_motion and bool(apart @ apart < allowed)

    def restart(self, velocity: Velocity) -> None:
        """Take the velocity that static paths gave, and class every track anew."""
        self._tracks.counts["motion_restarts" if self._belief.has_motion else "cold_starts"] += 1
        # Wider than the solution, because anchoring is about to use the same evidence again.
        variances = np.diag(velocity.covariance)
        level = 9.0 * (variances[0] + variances[1])
        self._replace(velocity.value, np.array([level, level, variances[2]]))
        for track in self._tracks.by_id.values():
            track.kind, track.age, track.probation = track.label, 0.0, 0.0

    def loosen(self, error: float, count: bool = True) -> None:
        """Keep the velocity, but allow it to be wrong by so many m/s more along the ground."""
        belief = self._belief
        self._tracks.counts["motion_restarts"] += count
        climb = tuning.COLD_VEHICLE_CLIMB_STD if belief.model.vehicle else tuning.CLIMB_STD
        variances = np.diag(belief.covariance)[VELOCITY] + np.square([error, error, climb])
        self._replace(belief.state[VELOCITY], variances)

    def _replace(self, velocity: Floats, velocity_variance: Floats) -> None:
        belief, tracks = self._belief, list(self._tracks.by_id.values())
        rates, _ = self.whole_rates(tracks)
        los = belief.start(LOS, "geometry") + AZIMUTH
        geometries = [self._geometry(LOS, PathKind.LOS, los)]
        geometries += [self._geometry(track.slot, track.label, los) for track in tracks]
        belief.restart(*self._transmitter(velocity, velocity_variance, los))
        for slot, geometry in enumerate(geometries):
            belief.set_block(slot, "geometry", geometry)
            if belief.blocks[slot]["directed"]:
                belief.set_directed(slot)
            belief.monitors[slot]["offset_variance"] = math.inf
        self._tracks.foreshorten(LOS, PathKind.LOS)
        for track in tracks:
            self._tracks.foreshorten(track.slot, track.label)
            belief.remove_block(track.slot, "motion")
        spacing = belief.model.wavelength / belief.frame_period
        for track, own in zip(tracks, rates - self.whole_rates(tracks)[0], strict=True):
            if track.ambiguous:
                own -= spacing * round(own / spacing)
            self._tracks.search(track, own)

    def _transmitter(self, velocity: Floats, variance: Floats, los: int) -> tuple[Floats, Floats]:
        """A wrong motion has misled the biases, the tilt and the calibration too."""
        belief, model = self._belief, self._belief.model
        state, variances = (
            belief.state[:TX_SIZE].copy(),
            np.diag(belief.covariance)[:TX_SIZE].copy(),
        )
        antenna.prior(state, variances, self._settings)
        state[VELOCITY], variances[VELOCITY] = velocity, variance
        variances[GYRO_BIAS] += tuning.MISLED_GYRO_BIAS_STD**2
        variances[ACCEL_BIAS] += tuning.MISLED_ACCEL_BIAS_STD**2
        variances[ATTITUDE] += (tuning.VEHICLE_TILT_STD if model.vehicle else tuning.TILT_STD) ** 2
        variances[YAW] = tuning.YAW_STD**2
        if not model.from_body and (model.vehicle or not belief.has_motion):
            turn = wrap(math.atan2(velocity[1], velocity[0]) - yaw_of(state))
            if belief.has_motion and belief.state[VELOCITY] @ rotation(state[ATTITUDE])[:, 0] < 0.0:
                turn += math.pi  # in reverse
            state[ATTITUDE] = compose(turn * UP, state[ATTITUDE], 1.0)
        if model.from_body:
            variances[YAW] = min(4.0 * belief.variance_between(YAW, los) + 0.01, variances[YAW])
        elif model.vehicle:
            vagueness = variance[0] / max(float(velocity @ velocity), 1e-9)
            variances[YAW] = min(vagueness + tuning.VEHICLE_YAW_STD**2, variances[YAW])
        return state, variances

    def _geometry(self, slot: int, label: PathKind, los: int) -> tuple[Floats, Floats]:
        """The bearing with twice its variance, and the rest as for a new path."""
        belief, at = self._belief, self._belief.start(slot, "geometry")
        elevation = paths.unmeasured_elevation(label, belief.model.vehicle)
        if belief.monitors[slot]["elevated"]:
            variance = 4.0 * belief.variance(at + ELEVATION)
            elevation = belief.state[at + ELEVATION], math.sqrt(variance)
        values, variances = paths.prior(
            belief.state[at + AZIMUTH], elevation, *self._tracks.range_prior(slot)
        )
        variances[AZIMUTH] = 2.0 * belief.variance_between(at + AZIMUTH, los) + 1e-4 * (slot != LOS)
        variances[LENGTH] = belief.model.wavelength**2 * (slot != LOS)
        return values, variances
