"""What one step of the filter knows of the IMU."""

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
LASTING = 9  # the specific force's mean over the last second, which points up
ELAPSED = 10  # s over which that was taken
# The filter fills these in.
BIAS = 11  # as estimated before the step
CLEAR = 12  # the sum of the real changes: the rate, and the acceleration in the level frame
SIGNAL = 13  # the trend less the bias, on which the scale errors act
SIGNAL_CHANGE = 14  # since the last step
ROWS = 15


class ImuStep(NamedTuple):
    """Both sensors' readings over one step."""

    dt: float  # s
    gyro: Floats
    accel: Floats
