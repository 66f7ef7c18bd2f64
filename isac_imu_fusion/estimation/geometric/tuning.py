"""The one tuning of the geometric filter. docs/method.md says what each part assumes."""

# kernel constants

# Priors.
GYRO_BIAS_STD = 0.01  # rad/s
ACCEL_BIAS_STD = 0.3  # m/s^2, tilt and slope included
BIAS_AGE = 0.1  # s of bias walk before the first frame
LATERAL_STD = 0.01  # m/s
RELATIVE_NEARNESS_STD = 0.7
NEARNESS_GAIN = 0.3  # with which the prior follows each scatterer whose track ends
MAX_NEARNESS = 2.0  # 1/m
SWEEP_STD = 0.3  # rad/s
SWEEP_RATE_STD = 0.1  # rad/s^2
DOPPLER_RATE_STD = 1000.0  # Hz/s
FREE_PHASE_VARIANCE = 100.0  # rad^2: says nothing, yet keeps the covariance well scaled

# A correlated AoD error also misplaces the linearisation, and for as long as it lasts.
CORRELATED_AOD_MARGIN = 1.3  # on its variance

# The transmitter's process noise, as variance per second.
SLOPE_NOISE = 1e-3  # (m/s^2)^2 per metre driven
YAW_NOISE = 1e-7
LATERAL_NOISE = 1e-5
LATERAL_TIME = 1.0  # s
LATERAL_SHARE = 0.5  # of the noise that is learnt for the forward velocity

# What a (rad/s)^2 of sway adds to it.
SWAY_TO_VELOCITY = 0.3  # m^2/s
SWAY_TO_YAW = 1.5  # s
SWAY_TO_GYRO_BIAS = 10.0  # 1/s
SWAY_TO_ACCEL_BIAS = 10.0  # m^2/s^3

# A track's process noise, as variance per second.
AOD_NOISE = 1e-8
NEARNESS_NOISE = 1e-3  # relative
SLACK_TIME = 0.5  # s
TARGET_RADIAL_SPEED = 4.0  # m/s, held for about a second
SWEEP_NOISE = 1e-4
SWEEP_RATE_NOISE = 1e-3
SWEEP_RATE_TIME = 2.0  # s

# Jerk is the process noise of a target's Doppler rate, in Hz^2/s^3.
MIN_JERK = 1e4
START_JERK = 1e6
MAX_JERK = 1e12
JERK_GAIN = 0.1  # per block, on the logarithm
JERK_LEVEL = 1.5  # the squared innovation at which it stays as it is
JERK_OVER_IMU = 30.0  # at least this many times the IMU's bias walk

# Agility is the recent square of a target's Doppler rate, as far as that is beyond doubt.
AGILITY_PROOF = 9.0  # squared standard deviations
AGILITY_TIME = 1.0  # s
AGILITY_TO_JERK = 0.5  # 1/s
AGILITY_TO_SWEEP = 1.0  # 1/s
AGILITY_JUMP = 0.3  # the share of a rise that widens the sweep rate at once

# Motion noise that is learnt from the scatterers' corrections.
WINDOW = 0.05  # s
LEARN_GAIN = 0.1
LEARN_THRESHOLD = 4.0  # squared standard deviations
LEARN_TIME = 3.0  # s

# Signs that a track has gone wrong.
DRIFT_MEMORY = 0.95  # per block
DRIFT_LIMIT = 4.5  # standard deviations
ELSEWHERE_ANGLE = 0.15  # rad
ELSEWHERE_LIMIT = 3.0  # blocks
INCOHERENCE_MEMORY = 0.99  # per block
INCOHERENCE_LIMIT = 4.0  # blocks
