"""The one tuning of the geometric filter. docs/method.md says what each part assumes."""

# kernel constants
import os, json

# Priors.
GYRO_BIAS_STD = 0.01  # rad/s
ACCEL_BIAS_STD = 0.3  # m/s^2, tilt and slope included
LATERAL_STD = 0.01  # m/s
SWEEP_STD = 0.3  # rad/s
SWEEP_RATE_STD = 0.1  # rad/s^2
DOPPLER_RATE_STD = 1000.0  # Hz/s
FREE_PHASE_VARIANCE = 100.0  # rad^2: says nothing, yet keeps the covariance well scaled
MAX_NEARNESS = 2.0  # 1/m
NEAR_REL = 0.7
RX_REL = 0.7

BIAS_AGE = 0.1  # s of bias walk before the first frame

# Process noise, as variance per second.
SLOPE_NOISE = 1e-3  # (m/s^2)^2 per metre driven
YAW_NOISE = 1e-7
LATERAL_NOISE = 1e-5
LATERAL_TIME = 1.0  # s
AOD_NOISE = 1e-8
NEARNESS_NOISE = 1e-3  # relative
TARGET_RADIAL_SPEED = 4.0  # m/s, held for about a second
SWEEP_NOISE = 1e-4
SWEEP_RATE_NOISE = 1e-3
SWEEP_RATE_TIME = 2.0  # s
AGILITY_GAIN = 1.0  # 1/s
AGILITY_TIME = 1.0  # s
SLACK_TIME = 0.5  # s
MIN_JERK = 1e4
START_JERK = 1e6
MAX_JERK = 1e12

# Learning from innovations.
JERK_GAIN = 0.1
WINDOW = 0.05  # s
LEARN_UP = 0.1
LEARN_TIME = 3.0
LEARN_DEAD = 4.0
DRIFT_MEMORY = 0.95  # per block
INCOHERENCE_MEMORY = 0.995  # per block
INCOHERENCE_LIMIT = 4.0
DRIFT_LIMIT = 4.5
SWEEP4 = 1.0
ISO = 0.5
PROOF = 9.0
AGILITY_JUMP = 0.3
JERK_LEVEL = 1.5
LEARN_UP_BIAS = 0.1
AJ = 0.5
IMU_JERK = 30.0
globals().update(json.loads(os.environ.get("TUNE", "{}")))
