"""What one step of the filter knows of the IMU."""

# kernel constants

from typing import NamedTuple

from isac_imu_fusion.core.arrays import Floats

# Rows of a reading, whose columns are the body's axes.
MEAN = 0  # over the step
NOISE = 1  # the variance of the integral over the step
TREND = 2  # the mean without its noise; trends.py revises it once later steps are known
SLOPE = 3  # the trend's rate of change
SCATTER = 4  # the white noise per second that successive samples show
SAMPLES = 5  # how many of them that rests on
ROWS = 6


class ImuStep(NamedTuple):
    """Both sensors' readings over one step."""

    dt: float  # s
    gyro: Floats
    accel: Floats
    rate_drift: float  # (rad/s)^2 by which the gyro's bias may have run ahead of its estimate
