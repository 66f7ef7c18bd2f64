"""What one step of the filter knows of the IMU."""

# kernel constants

from typing import NamedTuple

from isac_imu_fusion.core.arrays import Floats

# Rows of a reading, whose columns are the body's axes.
MEAN = 0  # over the step
NOISE = 1  # the variance of the integral over the step
TREND = 2  # the mean as the earlier steps predict it, which is free of this step's noise
SLOPE = 3  # the trend's rate of change
SCATTER = 4  # the white noise per second that successive samples show
SAMPLES = 5  # how many of them that rests on
POWER = 6  # the slope's recent mean square, over what noise would give
CHANGE = 7  # of the trend since the last step, as far as it is real
CLEAR_SLOPE = 8  # the slope, likewise
# The filter fills these in, and no later pass changes them.
BIAS = 9  # the gyro's, as estimated before the step
CLEAR = 10  # the sum of the real changes: the rate, and the acceleration in the level frame
ROWS = 11


class ImuStep(NamedTuple):
    """Both sensors' readings over one step."""

    dt: float  # s
    gyro: Floats
    accel: Floats
