"""Signs that a device which is declared a vehicle is carried, or flies."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.agreement.radio_velocity import RadioVelocity
from isac_imu_fusion.estimation.intake.agreement.windows import WINDOW, ImuWindows, PathWindows

_REMEDY = "set platform to free if the device is carried or flies"
SWAYING = f"the IMU rolls, pitches or bounces more than a vehicle does: {_REMEDY}"
SLIDING = (
    f"the radio shows the TX moving sideways, which a vehicle does not: {_REMEDY}, or else state "
    "how the array is turned in radio.antenna_rpy"
)

_LAG = 3  # windows, or half a step of a walker
# The median changes over that lag which no road keeps up for 4 s, in rad/s and m/s^2. A car park
# with speed bumps reaches 0.10 and 1.1, or over 1.2 s 0.53 and 2.4. A walker's hand has 0.29.
_ROAD_SWAY, _ROAD_BOUNCE, _ROAD_WINDOWS = 0.16, 1.8, 40
_FEWEST_WINDOWS = 12
_SLIP = 0.25  # the sine of the angle that a lever arm in a turn may give


def unlike_a_vehicle(
    paths: PathWindows, imu: ImuWindows, velocity: RadioVelocity, settings: Settings
) -> str:
    """What contradicts `platform: vehicle` in these windows; empty if nothing does."""
    if len(imu.gyro) < _FEWEST_WINDOWS:
        return ""
    noise, brevity = settings.imu, _ROAD_WINDOWS / len(imu.gyro)
    sway, bounce = _ROAD_SWAY * brevity**1.3, _ROAD_BOUNCE * brevity**0.5
    for readings, road, white, walk in (
        (imu.gyro[:, :2], sway, noise.gyro_noise_density, noise.most_walks.gyro),
        (imu.accel[:, 2:], bounce, noise.accel_noise_density, noise.most_walks.accel),
    ):
        change = np.median((readings[_LAG:] - readings[:-_LAG]) ** 2, axis=0).sum()
        if change > road**2 + 6.0 * (2.0 * white**2 / WINDOW + walk**2 * _LAG * WINDOW):
            return SWAYING
    return SLIDING if _slides(paths, imu, velocity, settings) else ""


def _slides(
    paths: PathWindows, imu: ImuWindows, velocity: RadioVelocity, settings: Settings
) -> bool:
    """The velocity's angle from the body's x axis is the heading plus the LoS's AoD."""
    array = matrix_from_rpy(settings.radio.antenna_rpy)
    if settings.radio.aod_reference != "body" or array[2, 2] < 0.95:
        return False
    slip = velocity.heading + paths.aod[:, 0] + np.arctan2(array[1, 0], array[0, 0])
    turning = 2.0 * np.abs(imu.gyro[:, 2])  # m/s sideways, of an antenna 2 m from the axle
    doubt = (3.0 * np.hypot(velocity.error[:, 1], velocity.noise) + turning) / velocity.speed
    seen = np.isfinite(slip)
    sliding = np.abs(np.sin(slip[seen])) > _SLIP + doubt[seen]
    return bool(sliding.sum() > max(0.6 * seen.sum(), 4))
