"""The lower bound's model: the errors of a Cartesian state, linearised along the truth.

Path 0 is the LoS, whose point is the RX. The targets follow, and then the static paths.
"""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.attitudes import orientations, to_parent
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.geometric import tuning

_POSITION, _VELOCITY, _ATTITUDE, _GYRO_BIAS, _ACCEL_BIAS, _LEVER_ARM, _BORESIGHT = (
    slice(start, start + 3) for start in range(0, 21, 3)
)
_TIME_OFFSET, _TX_SIZE = 21, 22
_CLIMB_STD = 1.0  # m/s
_UNKNOWN = 1e3  # a prior's standard deviation that says nothing
_TARGET_STD = np.array([[10.0, 10.0, 1.0], [3.0, 3.0, 0.3]])  # m/s and m/s^2
_VERTICAL_JERK = 0.01  # of the horizontal one: targets keep to the ground
_UP = np.array([0.0, 0.0, 1.0])


class TrueModel:
    """Jacobians have the axes [step, ..., state]. Attitude errors are about the map's axes."""

    def __init__(self, settings: Settings, truth: Truth, steps: Floats) -> None:
        """`truth` is at the end of each of the `steps`, which are in seconds."""
        self._settings, self._truth, self._steps = settings, truth, steps
        self.targets = truth.target_id.shape[1]
        points = np.hstack((truth.rx_xyz[:, None], truth.target_xyz, truth.scatterer_source))
        paths = points.shape[1]
        self._point = _TX_SIZE + np.arange(3 * paths).reshape(paths, 3)
        self._offset = _TX_SIZE + 3 * paths + np.arange(paths)
        # Each target has a velocity and an acceleration.
        self._motion = _TX_SIZE + 4 * paths + np.arange(6 * self.targets).reshape(-1, 2, 3)
        self._identity = np.eye(_TX_SIZE + 4 * paths + 6 * self.targets)

        self._attitude, self._legs = truth.orientation, points - truth.antenna_position[:, None]
        self._onward = truth.target_xyz - truth.rx_xyz[:, None]
        own = np.column_stack(
            (truth.forward_velocity, truth.lateral_velocity, truth.vertical_velocity)
        )
        self._velocity = to_parent(self._attitude, own)
        time = np.cumsum(steps)
        self._force = np.gradient(self._velocity, time, axis=0) + GRAVITY * _UP
        length_accel = np.gradient(truth.doppler, time, axis=0) * settings.radio.wavelength
        self._agility = np.square(length_accel).mean(axis=0)

        # The antenna is at p + R l, and is seen a time offset away from the IMU's stamps.
        antenna = np.tile(self._identity[_POSITION], (len(truth), 1, 1))
        antenna[..., _ATTITUDE] = -_skew(to_parent(self._attitude, truth.antenna_xyz))
        antenna[..., _LEVER_ARM] = self._attitude
        antenna[..., _TIME_OFFSET] = truth.antenna_velocity
        self._by_leg = self._identity[self._point] - antenna[:, None]
        self._by_onward = self._identity[self._point[1 : 1 + self.targets]]
        self._by_onward -= self._identity[self._point[0]]

    def prior_root(self) -> Floats:
        """S, where S^T S is the covariance before the fix."""
        settings, vehicle = self._settings, self._settings.platform == "vehicle"
        radio, imu, std = settings.radio, settings.imu, np.zeros(len(self._identity))
        std[_VELOCITY] = _UNKNOWN, _UNKNOWN, _CLIMB_STD
        tilt = tuning.VEHICLE_TILT_STD if vehicle else tuning.TILT_STD
        std[_ATTITUDE] = tilt, tilt, tuning.YAW_STD
        age = math.sqrt(tuning.BIAS_AGE)
        std[_GYRO_BIAS] = math.hypot(tuning.GYRO_BIAS_STD, imu.least_walks.gyro * age)
        std[_ACCEL_BIAS] = math.hypot(tuning.ACCEL_BIAS_STD, imu.least_walks.accel * age)
        unstated = tuning.VEHICLE_LEVER_STD if vehicle else tuning.LEVER_STD
        std[_LEVER_ARM] = np.where(np.isnan(radio.antenna_xyz), unstated, tuning.STATED_LEVER_STD)
        std[_BORESIGHT] = np.multiply(tuning.BORESIGHT_SHARES, radio.antenna_rpy_std)
        std[_TIME_OFFSET], std[self._offset] = imu.time_offset_std, _UNKNOWN
        std[self._motion] = _TARGET_STD
        root = np.diag(std)
        relative = tuning.RELATIVE_INVERSE_RANGE_STD, tuning.DIRECTION_STD, tuning.ELEVATION_STD
        for point, leg in zip(self._point, self._legs[0], strict=True):
            root[np.ix_(point, point)] = np.diag(relative) @ _axes(leg) * np.linalg.norm(leg)
        return root

    def fix_rows(self) -> Floats:
        """The whitened Jacobian of the first speed, and of the heading from the RX's direction."""
        initial, velocity = self._settings.initial, self._truth.antenna_velocity[0]
        by_velocity = self._identity[_VELOCITY].copy()
        by_velocity[:, _LEVER_ARM] = self._attitude[0] @ _skew(self._truth.body_rates[0])
        by_velocity[:, _TIME_OFFSET] = self._force[0] - GRAVITY * _UP
        level = velocity * (1.0 - _UP) + 1e-9
        heading = _azimuth_gradient(level) @ by_velocity
        heading -= _azimuth_gradient(self._legs[0, 0]) @ self._by_leg[0, 0]
        stds = np.maximum([[initial.speed_std], [initial.heading_std]], 1e-6)
        return np.asarray(np.stack((_unit(level) @ by_velocity, heading)) / stds)

    def transition(self, step: int) -> Floats:
        """exp(A dt), to the second order, for the strapdown's errors and the targets' motion."""
        rates = np.zeros_like(self._identity)
        rates[_POSITION, _VELOCITY] = np.eye(3)
        rates[_VELOCITY, _ATTITUDE] = -_skew(self._force[step])
        rates[_VELOCITY, _ACCEL_BIAS] = rates[_ATTITUDE, _GYRO_BIAS] = -self._attitude[step]
        rates[self._point[1 : 1 + self.targets], self._motion[:, 0]] = 1.0
        rates[self._motion[:, 0], self._motion[:, 1]] = 1.0
        rates *= self._steps[step]
        return np.asarray(self._identity + rates + 0.5 * rates @ rates)

    def noise_root(self, step: int) -> Floats:
        """The root of a step's process noise, with what the filter learns at its floor."""
        settings, density = self._settings, np.zeros(len(self._identity))
        imu = settings.imu
        density[_VELOCITY], density[_ATTITUDE] = (
            imu.accel_noise_density**2,
            imu.gyro_noise_density**2,
        )
        density[_GYRO_BIAS], density[_ACCEL_BIAS] = (
            imu.least_walks.gyro**2,
            imu.least_walks.accel**2,
        )
        walk = settings.geometric.phase_walk * settings.radio.wavelength / math.tau
        density[self._offset] = walk**2
        jerk = tuning.MIN_JERK + tuning.AGILITY_TO_JERK * self._agility
        # That is the jerk of a path's length, which changes up to twice as fast as a target moves.
        density[self._motion[:, 1]] = np.outer(jerk / 4.0, (1.0, 1.0, _VERTICAL_JERK))
        return np.compress(density > 0.0, np.diag(np.sqrt(density * self._steps[step])), axis=0)

    def lengths(self) -> Floats:
        """[step, path, state]: |x - a| for a point x, and for a target |x - rx| besides."""
        lengths = _along(_unit(self._legs), self._by_leg)
        lengths[:, 1 : 1 + self.targets] += _along(_unit(self._onward), self._by_onward)
        return lengths

    def phase_offsets(self) -> Floats:
        """[path, state]: the length that a path's phase leaves open."""
        return np.asarray(self._identity[self._offset], np.float64)

    def angles(self) -> tuple[Floats, Floats]:
        """[step, path, state]: the azimuth and the elevation of A^T (x - a), for the array's A."""
        truth = self._truth
        turn = np.tile(self._identity[_ATTITUDE], (len(truth), 1, 1))
        turn[..., _BORESIGHT] = self._attitude
        turn[..., _TIME_OFFSET] = to_parent(self._attitude, truth.body_rates)
        to_array = (self._attitude @ orientations(np.nan_to_num(truth.boresight_rpy))).swapaxes(
            1, 2
        )
        seen = (to_array[:, None] @ self._legs[..., None])[..., 0]
        by_seen = to_array[:, None] @ (self._by_leg + _skew(self._legs) @ turn[:, None])
        upwards = _axes(seen)[..., 2, :] / np.linalg.norm(seen, axis=-1, keepdims=True)
        return _along(_azimuth_gradient(seen), by_seen), _along(upwards, by_seen)

    def body_velocity(self) -> Floats:
        """[step, axis, state]: R^T v."""
        by_state = self._identity[_VELOCITY] + _skew(self._velocity) @ self._identity[_ATTITUDE]
        return np.asarray(self._attitude.swapaxes(1, 2) @ by_state)

    def doppler(self) -> Floats:
        """[step, state]: -(u_tx + u_rx) . w / wavelength, for the first target's velocity w."""
        velocity = self._truth.target_velocity_xyz[:, 0]
        rate = np.zeros((len(velocity), len(self._identity)))
        for leg, by_leg in (
            (self._legs[:, 1], self._by_leg[:, 1]),
            (self._onward[:, 0], self._by_onward[0]),
        ):
            unit = _unit(leg)
            across = velocity - unit * (unit * velocity).sum(axis=1, keepdims=True)
            rate += _along(across / np.linalg.norm(leg, axis=1, keepdims=True), by_leg)
            rate[:, self._motion[0, 0]] += unit
        return -rate / self._settings.radio.wavelength


def _along(gradients: Floats, jacobians: Floats) -> Floats:
    return np.asarray(gradients[..., None, :] @ jacobians)[..., 0, :]


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _skew(vectors: Floats) -> Floats:
    """The matrices of the cross products with these vectors."""
    return np.asarray(np.cross(np.eye(3), vectors[..., None, :]), np.float64)


def _azimuth_gradient(vectors: Floats) -> Floats:
    left = np.cross(_UP, vectors)
    return np.asarray(left / np.square(left).sum(axis=-1, keepdims=True))


def _axes(vectors: Floats) -> Floats:
    """Rows: the unit vectors of rising range, azimuth and elevation."""
    along, left = _unit(vectors), _unit(np.asarray(np.cross(_UP, vectors), np.float64))
    return np.stack((along, left, np.cross(along, left)), axis=-2)
