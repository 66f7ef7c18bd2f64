"""How badly the sensors fit each other under each correction, as a chi-square.

Each relation gives a residual series r for every correction, and costs r' C^-1 r. The covariance C
holds all that a sound device may add, generously: biases, slopes, lever arms, heights and delays.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.agreement.corrections import Correction
from isac_imu_fusion.estimation.intake.agreement.radio_velocity import RadioVelocity, level_errors
from isac_imu_fusion.estimation.intake.agreement.windows import (
    WINDOW,
    ImuWindows,
    PathWindows,
    integral,
)

# Standard deviations of what is not modelled.
_ACCEL_BIAS, _ROAD_WALK, _ROAD_NOISE = 0.45, 0.35, 0.15  # m/s^2; the second per sqrt(s)
_GYRO_BIAS = 0.02  # rad/s
_SCALE = 0.1
_LEVER, _DELAY = 1.0, 0.04  # m and s
_PARALLAX, _PARALLAX_WALK = 0.2, 0.08  # rad/s, and per sqrt(s), of a static path's bearing
_BEARING_WALK = 0.01  # rad/sqrt(s)
_SET_DRIFT = 0.15  # per second, of the lasting error of a radio velocity
_FASTEST_PARALLAX = 1.0  # rad/s
_ANY = 100.0  # for a value that is free
_START_WINDOWS = 10  # a static path must show within these to judge the start
_SLOWEST_START = 0.3  # m/s, added to the speed that scales the deviations


class Misfit:
    """`cost` has an entry for each correction, and `residuals` counts the terms in each."""

    def __init__(
        self, settings: Settings, corrections: Sequence[Correction], imu: ImuWindows, age: float
    ) -> None:
        """The windows begin `age` seconds after the first frame, and none lacks the IMU."""
        self.cost, self.residuals = np.array([c.rarity for c in corrections]), 0
        self._settings, self._measured = settings, imu
        self._gyro = imu.gyro @ np.array([c.gyro.T for c in corrections])
        self._accel = imu.accel @ np.array([c.accel.T for c in corrections])
        self._closing, self._aod, self._trusts_start = (
            np.array([getattr(c, name) for c in corrections])[:, None]
            for name in ("closing", "aod", "trusts_start")
        )
        self._time = (np.arange(len(imu.gyro)) + 0.5) * WINDOW
        self._from_start = age == 0.0 and settings.initial.given
        # The stated walks are often far too large, and hold for a few seconds at best.
        walked = math.sqrt(min(age, 4.0))
        self._gyro_bias = math.hypot(_GYRO_BIAS, settings.imu.most_walks.gyro * walked)
        self._accel_bias = math.hypot(_ACCEL_BIAS, settings.imu.most_walks.accel * walked)
        self._accel_walk = max(_ROAD_WALK, settings.imu.most_walks.accel)
        early, late = (pick.outer(self._time, self._time) for pick in (np.minimum, np.maximum))
        self._walk, self._integrated_walk = early, early**2 * (3.0 * late - early) / 6.0

    def add_body_angles(self, paths: PathWindows) -> None:
        """Seen from the body, the LoS turns against the gyro: du/dt = -w x u."""
        array = matrix_from_rpy(self._settings.radio.antenna_rpy)
        rates, seen = self._gyro @ array, np.isfinite(paths.aod[:, 0])
        if seen.sum() < 3:
            return
        azimuth = self._aod * self._filled(np.unwrap(paths.aod[seen, 0]), seen)
        lifted = np.isfinite(paths.elevation[:, 0])
        elevation = self._filled(paths.elevation[lifted, 0], lifted)
        along = rates[..., 0] * np.cos(azimuth) + rates[..., 1] * np.sin(azimuth)
        across = rates[..., 1] * np.cos(azimuth) - rates[..., 0] * np.sin(azimuth)
        if np.abs(elevation).max() > 1.2:
            return  # near the zenith the azimuth says nothing
        common = self._bearing_drift(_PARALLAX) + np.diag(np.nan_to_num(paths.aod_variance[:, 0]))
        measured = self._measured.gyro.T
        common += _spread(_ANY, *_SCALE * integral(measured), *_DELAY * measured)
        unseen_tilt = 0.0 if lifted.any() else _spread(*0.7 * integral(measured[:2]))
        turned = azimuth + integral(rates[..., 2] - np.tan(elevation) * along)
        self.cost += self._chi_square(turned, common + unseen_tilt, seen)
        if lifted.sum() >= 3:
            self.cost += self._chi_square(elevation - integral(across), common, lifted & seen)

    def add_vehicle(self, paths: PathWindows, velocity: RadioVelocity) -> None:
        """What holds for a device that moves along its x axis, forwards or in reverse."""
        if (course := self._course(velocity)) is None:
            self.cost += self._turning(None)
            return
        speed, heading = course
        forwards, reverse = self._both_ways(speed, velocity)
        may_reverse = ~self._trusts_start[:, 0] | (not self._from_start)
        self.cost += np.where(may_reverse, np.minimum(forwards, reverse), forwards)
        self._add_parallax(paths, velocity, speed, heading)

    def either_way(self, velocity: RadioVelocity) -> Floats:
        """What the radio's speed would add to the first cost, driving forwards and in reverse."""
        course = self._course(velocity)
        return np.zeros(2) if course is None else self._both_ways(course[0], velocity)[:, 0]

    def _course(self, velocity: RadioVelocity) -> tuple[Floats, Floats] | None:
        """The radio's speed and heading under each correction, if they are steady enough."""
        seen = np.isfinite(velocity.speed)
        heading = np.unwrap(velocity.heading[seen])
        # A velocity that swings round has passed through a standstill.
        if len(heading) < 3 or np.abs(np.diff(heading)).max() > 1.5:
            return None
        speed = np.abs(self._closing) * self._filled(velocity.speed[seen], seen)
        return speed, self._aod * self._filled(heading, seen) + math.pi * (self._closing < 0.0)

    def _both_ways(self, speed: Floats, velocity: RadioVelocity) -> Floats:
        residuals = self.residuals
        forwards = self._turning(speed) + self._speeding(speed, velocity)
        self.residuals = residuals
        return np.array([forwards, self._turning(-speed) + self._speeding(-speed, velocity)])

    def _turning(self, radio_speed: Floats | None) -> Floats:
        """The centripetal acceleration is a_y = v w_z, with v from the start or the radio."""
        yaw_rate, start = self._measured.gyro[:, 2], self._settings.initial
        lateral, gained = self._accel[..., 1], integral(self._accel[..., 0])
        if not self._measured.accel[:, 1].all():
            return np.zeros(len(lateral))  # a planar IMU
        if self._from_start:
            speed, speed_std = start.speed + gained, start.speed_std + _SCALE * start.speed
            if radio_speed is not None:
                speed = np.where(self._trusts_start, speed, radio_speed)
        elif radio_speed is not None:
            speed, speed_std = radio_speed, 3.0 * _SCALE * float(np.abs(radio_speed[0]).mean())
        else:
            speed, speed_std = gained, 30.0
        usual = speed_std + float(np.abs(speed[0]).mean())
        covariance = _spread(
            np.full(len(yaw_rate), math.hypot(self._accel_bias, usual * self._gyro_bias)),
            speed_std * yaw_rate,
            self._accel_bias * self._time * yaw_rate,
            _LEVER * np.gradient(yaw_rate, WINDOW),
            *_SCALE * self._measured.accel[:, :2].T,
        )
        imu = self._settings.imu
        white = (imu.accel_noise_density**2 + (usual * imu.gyro_noise_density) ** 2) / WINDOW
        covariance += (self._accel_walk**2 + (usual * imu.most_walks.gyro) ** 2) * self._walk
        covariance += np.diag(_ROAD_NOISE**2 + white + _rocking(self._measured.accel))
        return self._chi_square(lateral - speed * self._gyro[..., 2], covariance)

    def _speeding(self, speed: Floats, velocity: RadioVelocity) -> Floats:
        """The radio's speed changes by the integral of a_x."""
        forward = self._measured.accel[:, 0]
        covariance = (
            self._radio_covariance(velocity, 0) + self._accel_walk**2 * self._integrated_walk
        )
        covariance += _spread(
            _ANY, self._accel_bias * self._time, 2.0 * _SCALE * integral(forward), _DELAY * forward
        )
        residual = speed - integral(self._accel[..., 0])
        return self._chi_square(residual, covariance, np.isfinite(velocity.speed))

    def _add_parallax(
        self, paths: PathWindows, velocity: RadioVelocity, speed: Floats, heading: Floats
    ) -> None:
        """A static path's bearing b from the course changes at v sin(b) / range - w_z."""
        aod = paths.from_los(self._settings.radio)
        yaw, yaw_rate = integral(self._gyro[..., 2]), self._measured.gyro[:, 2]
        scale = np.nan_to_num(1.0 / velocity.speed)
        common = self._radio_covariance(velocity, 1) * np.outer(scale, scale)
        common += self._bearing_drift(0.0) + _spread(
            _ANY, _SCALE * integral(yaw_rate), (_DELAY + _LEVER * scale) * yaw_rate
        )
        for path in range(min(aod.shape[1], 4)):
            seen = velocity.used[:, path] if path else np.isfinite(velocity.speed)
            if seen.sum() < 3:
                continue
            angle = self._filled(np.unwrap(aod[seen, path]), seen) if path else 0.0
            bearing = self._aod * angle - heading
            passing = speed * np.sin(bearing)
            nearest = _FASTEST_PARALLAX / np.abs(passing).max(axis=1)
            noise = np.diag(np.nan_to_num(paths.aod_variance[:, path]) * bool(path))
            weight = np.linalg.inv((common + noise)[np.ix_(seen, seen)])
            turned, shape = (bearing + yaw)[:, seen], integral(passing)[:, seen]
            turned = turned - turned[:, :1]
            slope = ((shape @ weight) * turned).sum(1) / ((shape @ weight) * shape).sum(1)
            residual = turned - np.clip(np.nan_to_num(slope), 0.0, nearest)[:, None] * shape
            self.cost += ((residual @ weight) * residual).sum(axis=1)
            self.residuals += int(seen.sum())

    def add_start(self, paths: PathWindows, velocity: RadioVelocity) -> None:
        """A static path first closes at v (cos(a - h) - cos(h)), with v and h from `initial.*`."""
        start, aod = self._settings.initial, paths.from_los(self._settings.radio)
        seen = np.isfinite(aod + paths.closing) & (paths.static | velocity.used)
        columns = np.flatnonzero(seen[:_START_WINDOWS].any(axis=0))
        if not self._from_start or not len(columns):
            return
        rows = seen.argmax(axis=0)[columns]
        time, level = self._time[rows], np.cos(np.nan_to_num(paths.elevation))
        speed = start.speed + integral(self._accel[..., 0])[:, rows]
        heading = start.heading + integral(self._gyro[..., 2])[:, rows]
        bearing = self._aod * aod[rows, columns] - heading
        course = level[rows, columns] * np.cos(bearing) - level[rows, 0] * np.cos(heading)
        residual = self._closing * paths.closing[rows, columns] - speed * course

        # The deviations are those at the uncorrected values, with a floor for other bearings.
        speed, heading, bearing = np.abs(speed[0]) + _SLOWEST_START, heading[0], bearing[0]
        measured = np.isfinite(paths.elevation)
        own, los = level_errors(measured[rows, columns], measured[rows, 0])
        turn = np.hypot(start.heading_std, _PARALLAX * time)
        covariance = _spread(
            speed * los * np.hypot(np.cos(heading), 0.3),
            speed * turn * (np.sin(bearing) + np.sin(heading)),
            np.hypot(start.speed_std, self._accel_bias * time) * course[0],
        )
        angles = paths.aod_variance[rows, columns] + own**2 + (0.5 * turn) ** 2
        covariance += np.diag(paths.closing_variance[rows, columns] + speed**2 * angles)
        cost = np.maximum(self._chi_square(residual, covariance), self._start_speed(velocity))
        # Doubting the start costs what a good one may, so that it does not win every tie.
        self.cost += np.where(self._trusts_start[:, 0], cost, 2.0 + len(columns))

    def _start_speed(self, velocity: RadioVelocity) -> Floats:
        """The first radio speed over the start's, as a logarithm: no height makes it a fifth."""
        start, rows = self._settings.initial, np.flatnonzero(np.isfinite(velocity.speed))
        if not len(rows) or (first := rows[0]) >= _START_WINDOWS:
            return np.zeros(len(self.cost))
        expected = np.maximum(start.speed + integral(self._accel[..., 0])[:, first], 0.1)
        share = np.hypot(velocity.error[first, 0], velocity.noise[first]) / velocity.speed[first]
        doubt = math.hypot(start.speed_std, self._accel_bias * self._time[first], 0.1) / expected
        ratio = np.abs(self._closing[:, 0]) * velocity.speed[first] / expected
        return np.asarray(np.log(ratio) ** 2 / (share**2 + doubt**2 + _SCALE**2))

    def _radio_covariance(self, velocity: RadioVelocity, axis: int) -> Floats:
        """That of the velocity's series along its own direction (0) or across it (1)."""
        error = np.nan_to_num(velocity.error[:, axis])
        same = velocity.path_set[:, None] == velocity.path_set
        lasting = np.outer(error, error) * (same + _SET_DRIFT**2 * self._integrated_walk)
        lasting += _spread(_SET_DRIFT * error * self._time) * same
        floor = 0.01 * np.nan_to_num(velocity.speed) + 0.02
        return np.asarray(lasting + np.diag(np.nan_to_num(velocity.noise) ** 2 + floor**2))

    def _bearing_drift(self, parallax: float) -> Floats:
        walk = self._settings.imu.most_walks.gyro**2 + _PARALLAX_WALK**2
        rate = math.hypot(self._gyro_bias, parallax)
        drift = _spread(rate * self._time) + walk * self._integrated_walk
        return np.asarray(drift + _BEARING_WALK**2 * self._walk)

    def _filled(self, values: Floats, seen: Bools) -> Floats:
        """A series with its gaps bridged; zero if it has no value at all."""
        if not len(values):
            return np.zeros(len(self._time))
        return np.asarray(np.interp(self._time, self._time[seen], values))

    def _chi_square(
        self, residual: Floats, covariance: Floats, seen: Bools | None = None
    ) -> Floats:
        if seen is not None:
            residual, covariance = residual[:, seen], covariance[np.ix_(seen, seen)]
        self.residuals += len(covariance)
        return np.asarray((np.linalg.solve(covariance, residual.T).T * residual).sum(axis=1))


def _rocking(accel: Floats) -> Floats:
    """The variance of a car's rocking on its springs, which second differences tell from a turn."""
    bends = (np.diff(accel[:, :2], 2, axis=0) ** 2).max(axis=1)
    return np.asarray(np.convolve(np.pad(bends, 3, "edge"), np.full(5, 0.15), "valid"), np.float64)


def _spread(*effects: ArrayLike) -> Floats:
    """The covariance of independent effects, each a series or a constant of one deviation."""
    return np.asarray(sum(np.multiply.outer(effect, effect) for effect in effects))
