"""The one tuning of the geometric filter. docs/method.md says what each part assumes.

A `_STD` is a prior's standard deviation, a `_NOISE` a variance gained per second, and a `_TIME` is
in seconds. A `_DENSITY` over the root of a time is the standard deviation of that time's mean.
`_ODDS` and evidence are natural logarithms. A deviation is an innovation over its own deviation.
"""

# Blocks.
MIN_FRAMES = 4  # a slope and a check of it
FIRST_STEP_NS = 2_500_000
MAX_STEP_NS = 20_000_000
COAST_STEP_NS = 10_000_000
GROUPING_NS = 100_000_000  # between two groupings of the targets into objects

# The IMU.
SCATTER_SAMPLES = 30.0  # over which its white noise is measured
TREND_TIME = 0.03  # of the filter that smooths its readings for the calibration's Jacobians
LEVELLING_TIME = 1.0  # over which gravity is averaged
BLIND_TIME = 1.0  # without samples, after which the uncertainty grows at a steady rate
# How much a reading may change in a second without samples, about or along each axis.
BLIND_RATE, BLIND_VEHICLE_RATE = (0.5, 0.5, 1.0), (0.03, 0.03, 1.0)  # rad/s
BLIND_FORCE, BLIND_VEHICLE_FORCE = (4.0, 4.0, 4.0), (4.0, 4.0, 0.5)  # m/s^2
GYRO_BIAS_STD = 0.01  # rad/s
ACCEL_BIAS_STD = 0.15  # m/s^2
BIAS_AGE = 0.1  # s of bias walk before the first frame

# The platform.
TILT_STD, VEHICLE_TILT_STD = 0.2, 0.03  # rad: at most; and on most roads
MAX_VEHICLE_TILT = 0.45  # rad; beyond it the accelerometer is believed
YAW_STD, VEHICLE_YAW_STD = 1.0, 0.05  # rad, of the body's x axis from the first velocity
VEHICLE_CLIMB_STD = 0.02  # m/s at the start, besides what its pitch explains
COLD_SPEED_STD = 1.0  # m/s, of the zero that stands in for the velocity before a cold start
WALKING_SPEED, DRIVING_SPEED = 1.5, 8.0  # m/s: the least top speed, of any platform and a vehicle
COURSE_SHARE, COURSE_TIME = 0.8, 7.0  # of the top speed on a level axis, and how long it lasts
CLIMB_SHARE, CLIMB_TIME = 0.18, 2.0
SIDESLIP_DENSITY = 0.015  # m/s sqrt(s), of a vehicle's lateral and vertical velocity
LEAN_DENSITY = 0.05  # rad sqrt(s), of its roll and pitch
NO_VEHICLE_SCALE = 30.0  # on their variances, from which on it is none
MAX_SPEED = 300.0  # m/s, beyond which the filter has failed

# Calibration.
LEVER_STD, VEHICLE_LEVER_STD = (0.1, 0.1, 0.1), (0.7, 0.3, 0.3)  # m
STATED_LEVER_STD = 0.02  # m: a tape measure
BORESIGHT_SHARES = (0.3, 0.3, 1.0)  # of radio.antenna_rpy_std: gravity helps to level an array
CLARITY_TIME = 0.5  # over which the power of a reading's slope is averaged
CLEAR_RATIO = 2.5  # of that power to its noise's; from twice that, a change counts in full
RATE_TIME = 3.0  # in which the sum of the rate's changes returns to the rate
ACCELERATION_TIME = 20.0  # in which that of the acceleration's fades, so that it stays bounded
LEVER_NOISE = 1e-5  # m^2/s
BORESIGHT_NOISE = 1e-9  # rad^2/s
TIME_OFFSET_NOISE = 1e-8  # s^2/s
ARRAY_SHARE = 0.5  # of the variance of radio.aod_bias_std; the rest is each path's own offset
OFFSET_TIME, OFFSET_ANGLE = 10.0, 3.0  # s, and rad across the array, for which an offset lasts

# Aiding.
AIDING_DELAY_STD = 0.05  # s
GNSS_ERROR_STD, GNSS_ERROR_TIME = 0.03, 8.0  # m/s and s, of its slow error
WHEEL_SCALE_STD = 0.02
AIDING_PATIENCE = 1.0  # s of waiting for a cold start, or of outliers, before a sensor is believed

# A path's geometry.
DIRECTION_STD = 0.3  # around the first reports: says nothing
# rad, where it is not measured: of a vehicle's scatterer, of any other or the LoS, and of a target
ELEVATION_STD, HIGH_ELEVATION_STD, TARGET_ELEVATION_STD = 0.2, 0.27, 0.02
NORM_MARGIN = 2.0  # on the variance of a direction's length, which is far from Gaussian
MIN_NORM_STD = 1e-4
NORM_GATE = 4.0  # squared deviations, beyond which that length is measured again
SIGN_PROOF = 9.0  # squared deviations of an elevation, from which on it is up or down
LEVEL_STD, LEVEL_ELEVATION_STD = 5e-4, 0.03  # of a level length and an elevation in a level scene
# The ratio for such a scene. Without a fix, a mast passes for one at another speed.
LEVEL_PRIOR, COLD_LEVEL_PRIOR = 10.0, 0.3
RELATIVE_INVERSE_RANGE_STD = 0.7
PARALLAX_STD = 0.08  # rad/s: a slow platform is likelier to be indoors, with everything near
MAX_INVERSE_RANGE_STD = 0.25  # 1/m
INVERSE_RANGE_GAIN = 0.3  # with which the prior follows each scatterer whose track ends
MAX_INVERSE_RANGE = 2.0  # 1/m
MIN_INVERSE_RANGE = 1e-3  # 1/m: nothing is reported as further away
FAR_INVERSE_RANGE = 0.01  # 1/m: an RX that seems further away places targets as this one does
MIN_LEVEL = 0.05  # straight up or down, the azimuth means nothing
SPEED_TO_LENGTH_NOISE = 1e-8  # s; times the speed squared, it is a length's noise
DIRECTION_NOISE = 5e-7  # rad^2/s
GYRO_WALK_TO_DIRECTION = 0.02  # s^2
INVERSE_RANGE_NOISE = 1e-5  # 1/s, relative

# For how long what the linearisation leaves out keeps its sign: of the attitude, and of u.v for a
# labelled anchor, an unlabelled one and a free path. The less certain a path, the less it may pull.
SECOND_ORDER_TIME = 0.1
PRODUCT_TIME, UNLABELLED_PRODUCT_TIME, FREE_PRODUCT_TIME = 0.002, 0.05, 0.6

# A target.
LENGTH_ACCEL_STD = 10.0  # m/s^2
TARGET_SPEED_STD = 3.5  # m/s, on a level axis
TARGET_CLIMB_SHARE = 0.1  # of that, and of its acceleration
TARGET_HEIGHT_STD, TARGET_HEIGHT_TIME = 0.5, 1.0  # m from the antenna's, if it is not measured
RANGE_DENSITY, ECHO_RANGE_DENSITY = 0.05, 2.0  # sqrt(s), relative, of the range from its delay
LEAST_EXCESS = 1.0  # m beyond the LoS's length, from which on that counts
BOUNCE_RATE_STD = 0.1  # m/s, of its own rate from what its velocity gives
ACQUIRED_RATE_STD = 30.0  # m/s, beyond which a Doppler is still only a prior
MAX_RANGE_RATE = 100.0  # m/s: near the LoS, a target's speed along its path is all but unknown
MIN_JERK, START_JERK = 1.0, 20.0  # m^2/s^5, the noise of its length's acceleration
MIN_ACCEL_NOISE, START_ACCEL_NOISE = 0.1, 0.3  # m^2/s^3, that of its velocity
SWEEP_TO_JERK = 10.0  # times its speed squared and the cube of the rate at which it is passed
ECHO_NOISE = 1.0  # by which each echo in view raises both noises, relatively
# Agility is the recent square of the length's acceleration, as far as it is beyond doubt.
AGILITY_PROOF = 9.0  # squared deviations
MAX_AGILITY = 2500.0  # (m/s^2)^2
AGILITY_TIME = 1.0
AGILITY_TO_JERK, AGILITY_TO_ACCEL = 0.3, 0.15  # 1/s and s

# Noise that is learnt. A gain is per second where the deviation has a time, and else per block.
SLACK = 1.5  # the squared deviation at which a level stays as it is
MAX_SURPRISE, UNLABELLED_SURPRISE = 25.0, 2.5  # the most that one counts for
NIS_MEASUREMENTS = 200.0
ANGLE_GAIN, JERK_GAIN, WALK_GAIN, AIDING_GAIN = 0.015, 0.25, 0.3, 0.05
DRIFT_TIME, ACCEL_GAIN = 0.2, 1.0
SIDESLIP_TIME, SIDESLIP_GAIN = 0.02, 3.0
OFFSET_GAIN, MIN_OFFSET_STD = 0.4, 5e-4  # 1/s and rad
VELOCITY_NOISE, VEHICLE_VELOCITY_NOISE, MIN_VELOCITY_NOISE = 0.1, 1e-3, 1e-6  # (m/s)^2/s
VELOCITY_NOISE_TIME, VELOCITY_NOISE_GAIN = 0.05, 10.0
VELOCITY_SLACK, BIAS_WALK_SLACK = 0.55, 0.9  # lower, since the two share their evidence
BIAS_WALK_TIME, BIAS_WALK_GAIN = 0.3, 3.0
BIAS_WALK_AGE, BIAS_WALK_SLOWING = 2.0, 3.0  # s, and how many of them go on slowing that gain
MAX_ACCEL_WALK = 30.0  # (m/s^2)^2/s
# The walk of a static path's phase, in rad^2/s: a cluster of rays wobbles as they fade.
MIN_WALK, CLUSTER_WALK, MAX_WALK = 1e-4, 3.0, 100.0
SCORE_MEMORY = 0.7  # per block
FADING_WALK = 200.0  # rad^2/s of a moving cluster, times its stated phase variance squared
STATIC_FADING_SHARE = 0.15  # of that, the least for a static one
# Hz/rad: what a stated phase noise may do to a target's Doppler, and to the test of a static path
WOBBLE_RATE, STATIC_WOBBLE_RATE = 5.0, 50.0

# Angles.
MIN_ANGLE_STD = 1e-4  # rad: a stated noise of zero would make the update singular
POLE_ANGLE = 0.03  # rad from the array's z axis, within which an azimuth says nothing
FAR_OFF_ANGLE, FAR_OFF_BLOCKS = 0.15, 3.0  # rad, and blocks after which an id names a new path

# Phases.
MIN_PHASE_VARIANCE = 5e-9  # rad^2, as for angles
LOS_PREFERENCE = 10.0  # as the reference: it outlasts the others, and a change costs a little
FOLLOWED_PHASE_VARIANCE = 0.5  # rad^2 of the prediction, beyond which it could be a cycle out
FRESH_PHASE_FACTOR = 25.0  # on the variance of a length that starts afresh
SLIP_MEMORY, SLIP_LIMIT = 0.99, 4.0  # per block, and blocks
COHERENCE_STEPS = 12.0  # from frame to frame
LOST_COHERENCE, FOUND_COHERENCE = 0.25, 0.55  # noise gives 0 +- 0.14

# Delays.
MIN_DELAY_STD = 1e-3  # m
DELAY_FLOOR = 0.02  # m, of a block's mean
DELAY_OFFSET_NOISE = 1e-3  # m^2/s
DELAY_BIAS_STD = 0.1  # m that no averaging removes: a cluster holds its ground bounce too
ALIAS_PROOF = 6.0  # standard deviations of the drift between two aliases
ALIAS_FIT_TIME = (0.02, 1.0)  # the least and the most half-length of a fit that counts

# Tracks.
STATIC_MEMORY = 2.0  # s for which an unseen scatterer is kept
SHELF_TIME = 2.0  # before a spare scatterer is tried again
UNDECIDED_TIME = 0.3  # after which an undecided path makes way for a new one
GLIMPSE_TIME = 0.1  # for which an unlabelled path is kept beyond the time that it was seen for
RECENT_TIME = 0.03

# Static or moving. First what a static path's motion may seem to be: m/s, and shares of the speed.
STILL_RATE_STD, STILL_SHARE = 0.03, 0.005
STILL_ACROSS_STD, STILL_ACROSS_SHARE = 0.08, 0.01
STILL_ACCEL_STD, MOVER_ACCEL_STD = 0.05, 1.5  # m/s^2
DRIFT_WEIGHT = 1.0
LABEL_ODDS = 10.0  # that the label `static` adds
ANCHOR_ODDS, COMMIT_ODDS = 3.5, 12.0  # for a path to be anchored, and to lose its motion block
TARGET_ODDS, PLAIN_ODDS, MOVER_ODDS = 8.0, 20.0, 100.0  # against: reported, placed, and the most
FALL_RATE, RISE_RATE = 200.0, 30.0  # 1/s, of the odds
PROBATION_TIME = 8.0  # after which an anchor loses its motion block anyway
ANCHOR_RATE_STD, ANCHOR_ACCEL_STD, ANCHOR_SPEED_STD = 0.002, 0.003, 0.01  # SI
SAME_DIRECTION = 0.1  # rad

# Integrity.
CHECK_INTERVAL = 0.05  # s
MAX_CANDIDATES = 10
AGREEMENT = 9.0  # squared deviations
MIN_SOLVED_STD = 0.2  # m/s, within which two velocities are the same
SIDEWAYS_STD = 1.0  # m/s, of a vehicle's antenna
START_EVIDENCE, TRUST = 1.0, 5.0  # that a consensus needs, and what a confirmed motion adds to that
COLD_EVIDENCE = -1.5  # that three votes need when there is no motion to lose
RIVAL_MARGIN = 1.5
DISSENT = 0.3  # s times evidence beyond that, which a consensus must gather
OBJECT_ANGLE = 0.6  # rad: a car at 8 m
PROTEST_TIME = 0.5  # for which four anchors confirm a motion, and a former one speaks against it
DRIFT_LIMIT = 5.0  # deviations
IMU_MISFIT = 300.0  # the rise of the bias walks' variance that no sound anchors cause
RESTART_WIDENING = 10.0  # on the variance of a consensus
RESTART_SHARE = 0.2  # of the speed, by which a motion that nothing replaces may be off
