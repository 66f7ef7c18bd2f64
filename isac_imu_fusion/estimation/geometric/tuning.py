"""The one tuning of the geometric filter. docs/method.md says what each part assumes.

A `_STD` is a prior's standard deviation, a `_NOISE` a variance gained per second, and a `_TIME`
is in seconds. A deviation is an innovation in its own standard deviations.
"""

# kernel constants

# Blocks.
MIN_FRAMES = 4  # a slope and a check of it
FIRST_STEP_NS = 2_500_000
MAX_STEP_NS = 20_000_000
COAST_STEP_NS = 10_000_000

# Relinearisation. Work is counted in steps of a state of up to SMALL_STATE entries.
SETTLING_TIME = 0.4  # after a start, during which passes begin
REPLAYS, VEHICLE_REPLAYS = 8.0, 3.0  # for each block; a vehicle starts with its tilt known
MAX_PASSES = 2  # for each block: a short history converges in so many
BACKWARD_COST = 0.1  # of a step of the smoother
SMALL_STATE = 70.0

# The IMU.
SCATTER_SAMPLES = 30.0  # over which its white noise is measured
TREND_TIME = 0.03  # of the filter that smooths its readings for the calibration's Jacobians
LEVELLING_NS = 500_000_000  # before the first frame, over which gravity is averaged
BLIND_TIME = 1.0  # without samples, after which the uncertainty grows at a steady rate
# How much a reading may change in a second without samples, about or along each axis.
BLIND_RATE, BLIND_VEHICLE_RATE = (0.5, 0.5, 1.0), (0.03, 0.03, 1.0)  # rad/s
BLIND_FORCE, BLIND_VEHICLE_FORCE = (4.0, 4.0, 4.0), (4.0, 4.0, 0.5)  # m/s^2

# The strapdown.
GYRO_BIAS_STD = 0.01  # rad/s
ACCEL_BIAS_STD = 0.15  # m/s^2
BIAS_AGE = 0.1  # s of bias walk before the first frame
TILT_STD = 0.15  # rad: an acceleration of 1.5 m/s^2 passes for so much
VEHICLE_TILT_STD = 0.03  # rad: most roads
MAX_VEHICLE_TILT = 0.45  # rad; beyond it the accelerometer is believed
YAW_STD, VEHICLE_YAW_STD = 1.0, 0.05  # rad, of the body's x axis from the first velocity
CLIMB_STD = 1.0  # m/s, of a free platform at the start
VEHICLE_CLIMB_STD = 0.02  # m/s, besides what its pitch explains
COLD_VEHICLE_CLIMB_STD = 0.2  # m/s, with its pitch unknown
COLD_SPEED_STD = 1.0  # m/s, of the zero that stands in for the velocity before a cold start
ATTITUDE_NOISE = 1e-7  # rad^2/s
GYRO_BIAS_NOISE = 1e-8  # (rad/s)^2/s: scale errors, which no data sheet's walk includes
ACCEL_BIAS_NOISE = 1e-5  # (m/s^2)^2/s, likewise
MAX_DRIFT_SPEED = 30.0  # m/s, beyond which a band for dead reckoning is not widened
SECOND_ORDER_TIME = 0.1  # for which what the linearisation leaves out keeps its sign

# The bias walks, where the estimated biases wander less than stated.
WALK_STEP, LEAST_WALK_TIME, WALK_MEMORY = 0.25, 2.0, 16.0  # s
WALK_MARGIN = 6.0  # one walk in a hundred wanders less than a sixth of its mean

# A vehicle. A density over the root of a time is the standard deviation of that time's mean.
CONSTRAINT_INTERVAL = 0.035  # s
SIDESLIP_DENSITY = 0.03  # m/s sqrt(s), of its lateral and vertical velocity
LEAN_DENSITY = 0.05  # rad sqrt(s), of its roll and pitch
# Signs that it is none: a car on a rough road stays below each.
MAX_SWAY = 0.12  # (rad/s)^2, of the roll and pitch rates
SWAY_TIME = 0.5
MAX_SIDESLIP, MAX_SIDESLIP_SHARE = 0.3, 0.15  # m/s, and of the speed
CONTRADICTION_TIME = 5.0  # for which it is then taken to be free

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

# A path's geometry.
DIRECTION_STD = 0.5  # rad, around the first reports: says nothing
# An unmeasured elevation starts at zero. It only shows in vertical motion, of which a vehicle has
# too little to tell from noise. So on a vehicle it stays zero.
ELEVATION_STD, TARGET_ELEVATION_STD = 0.2, 0.035  # rad
LOS_FORESHORTENING = (0.05, 0.08)  # mean and standard deviation: a mast may be 40 deg up
FORESHORTENING = (0.015, 0.03)  # and a scatterer 20 deg
NEGATIVE_FORESHORTENING_STD = 0.01  # which only an error of the model can cause
IMPLAUSIBLE = 25.0  # squared standard deviations of all paths' together that blame the motion
FIX_TIME = 0.3  # after which only negative ones do, since passing under a mast makes c large
FORESHORTENING_NOISE = 1e-6  # 1/s, times itself
LEVEL_FORESHORTENING_STD = 5e-4  # in a scene that counts as level: 2 deg
# A poor IMU's errors pass for a velocity that the paths do not show, which drives c up steadily.
# While the scene looks level, c is then held by so much information a second, and is free to walk.
POOR_ACCEL_WALK = 0.01  # (m/s^2)^2/s, from which on that applies in full
LEVEL_INFORMATION, LEVEL_NOISE = 1e4, 3e-5  # 1/s
# c = (h r)^2 / 2, so what was known of it nearby grows surer as the TX drives off.
MAX_RECESSION = 2.5  # the logarithm of the range over the least so far, up to which that counts
# On a vehicle the hold sets in over this time, so that a mast can show first. If the IMU shakes,
# the scatterers' c would drift within a second, and so they are held at once.
HOLD_TIME = 5.0
SHAKING_ACCEL_NOISE = 1e-4  # (m/s)^2/s: ten times a phone's
LEAST_HOLD = 1e-4  # s, below which a hold is not worth its row
LEVEL_CLIMB_INFORMATION = 25.0  # s/m^2, on the vertical velocity
LEVEL_ODDS = 10.0  # of such a scene, beforehand
LEVEL_GROUND_SHARE = 0.05  # of those odds, for level scatterers under a mast
COLD_LEVEL_ODDS = 0.1  # without a fix, a mast passes for a level scene at another speed
RELATIVE_INVERSE_RANGE_STD = 0.7
PARALLAX_STD = 0.2  # rad/s: a slow platform is likelier to be indoors, with everything near
MAX_INVERSE_RANGE_STD = 0.25  # 1/m
INVERSE_RANGE_GAIN = 0.3  # with which the prior follows each scatterer whose track ends
MAX_INVERSE_RANGE = 2.0  # 1/m
MIN_INVERSE_RANGE = 1e-3  # 1/m: nothing is reported as further away
FAR_INVERSE_RANGE = 0.01  # 1/m, below which the noise does not shrink further
MIN_COS_ELEVATION = 0.05  # straight up or down, the azimuth means nothing
# Times the speed squared, it is a length's noise. Without it the phases resolve every wiggle of the
# IMU's noise, and the filter fits geometry to those.
SPEED_TO_LENGTH_NOISE = 5e-9  # s
DIRECTION_NOISE = 1e-8  # rad^2/s
INVERSE_RANGE_NOISE = 1e-5  # 1/s, relative

# A target.
STATIC_RATE_STD = 1.0  # m/s, of a path labelled static: leaves room for a poor fix
LENGTH_ACCEL_STD = 10.0  # m/s^2
BEARING_RATE_STD = 0.3  # rad/s
BEARING_ACCEL_STD = 0.1  # rad/s^2
ELEVATION_RATE_STD = 0.1  # rad/s
BEARING_RATE_NOISE = 1e-4
BEARING_ACCEL_NOISE = 1e-3
BEARING_ACCEL_TIME = 2.0
ELEVATION_RATE_NOISE = 1e-4
SLOPE_TO_ELEVATION_NOISE = 0.02  # times sin^2: seen from above, moving on the ground changes it
STEEP_TO_BEARING_NOISE = 3e-3  # times tan^4 of the elevation
ELEVATION_RATE_TIME = 3.0
TARGET_RADIAL_SPEED = 4.0  # m/s, held for about a second
TARGET_INVERSE_RANGE = 0.02  # 1/m, the least that scales its noise
RANGE_DENSITY = 0.05  # sqrt(s), relative, of the range that its delay gives; an echo's is too long
LEAST_EXCESS = 1.0  # m beyond the LoS's length, from which on that counts
RANGED_BLOCKS = 8.0  # before which a new path may still be a wall's
ACQUIRED_RATE_STD = 30.0  # m/s, beyond which a Doppler is still only a prior

# Jerk is the process noise of a target's length acceleration, in m^2/s^5.
MIN_JERK, START_JERK, MAX_JERK = 0.3, 100.0, 1e6
JERK_GAIN = 0.1  # per block, on the logarithm
JERK_LEVEL = 1.5  # the squared deviation at which it stays as it is
JERK_OVER_IMU = 30.0  # at least this many times the IMU's bias walk
ANCHORED_JERK_SHARE = 0.02  # of that, while two scatterers give the motion

# Agility is the recent square of that acceleration, as far as it is beyond doubt.
AGILITY_PROOF = 9.0  # squared standard deviations
MAX_AGILITY = 2500.0  # (m/s^2)^2
AGILITY_TIME = 1.0
AGILITY_TO_JERK = 0.3  # 1/s
AGILITY_TO_TURN = 1.0  # 1/s
AGILITY_JUMP = 0.3  # the share of a rise that widens the bearing's acceleration at once

# The walk of a static path's phase, in rad^2/s: a cluster of rays wobbles as they fade.
MIN_WALK, CLUSTER_WALK, MAX_WALK = 1e-4, 3.0, 100.0
WOBBLE_RATE = 5.0  # Hz/rad: what a target's stated phase noise may do to its Doppler
FADING_WALK = 200.0  # rad^2/s of a moving cluster, times its stated phase variance squared
STATIC_FADING_SHARE = 0.15  # of that, the least for a static one
WANDER_MEMORY = 0.7  # per block
WALK_GAIN, WALK_LEVEL = 0.2, 1.7  # as for the jerk

# The strapdown's noise that is learnt from the static paths' corrections.
LEARN_WINDOW = 0.05  # s
LEARN_GAIN = 0.1
LEARN_THRESHOLD, VEHICLE_LEARN_THRESHOLD = 6.0, 4.0  # squared standard deviations
LEARN_TIME = 3.0
FLEX, VEHICLE_FLEX = 0.04, 1e-3  # (m/s)^2/s, at the start
MIN_FLEX, MAX_FLEX = 1e-7, 1.0
FLEX_GAIN, FLEX_LEVEL = 0.7, 1.0  # per window, as for the jerk
POOR_FLEX_LEVEL = 0.8  # lower, since large bias walks take up some of the evidence

# Angles.
MIN_ANGLE_STD = 1e-4  # rad: a stated noise of zero would make the update singular
CORRELATED_ANGLE_MARGIN = 1.14  # a correlated error also misplaces the linearisation
ANGLE_GAIN, ANGLE_LEVEL = 0.01, 1.3  # as for the jerk
POLE_ANGLE = 0.03  # rad from the array's z axis, within which an azimuth says nothing
DRIFT_MEMORY = 0.95  # per block
DRIFT_LIMIT = 4.5  # standard deviations
ELSEWHERE_ANGLE = 0.15  # rad
ELSEWHERE_LIMIT = 3.0  # blocks
NIS_MEASUREMENTS = 200.0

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
OFFSET_NOISE = 1e-3  # m^2/s
DELAY_BIAS_STD = 0.1  # m that no averaging removes: a cluster holds its ground bounce too
TARGET_HEIGHT_STD = 0.7  # m from the antenna's, where a target's elevation is not measured
MAX_RANGE_RATE = 100.0  # m/s: near the LoS, a target's speed along its path is all but unknown
ALIAS_PROOF = 6.0  # standard deviations of the drift between two aliases
ALIAS_FIT_TIME = (0.02, 1.0)  # the least and the most half-length of a fit that counts

# Tracks.
STATIC_MEMORY = 2.0  # s for which an unseen scatterer is kept
CROWDED_WAIT, SHELF_TIME = 0.1, 2.0  # before a path without a slot, or a spare one, is tried again
UNDECIDED_TIME = 0.3  # after which an undecided path makes way for a new one
GLIMPSE_TIME = 0.1  # for which an unlabelled path is kept beyond the time that it was seen for
RECENT_TIME = 0.03
STRAY_TIME, STRAY_LIMIT = 0.5, 1.5  # a second stray bearing soon after the first blames the motion
STRAY_ERROR = 0.2  # of the speed

# Classing. Distances are squared standard deviations beyond a margin.
SETTLED_AZIMUTH_STD = 0.12  # rad
SETTLED_RATE_STD = 0.25  # m/s, of a path's whole rate
DECISIVE_RATE_STD = 0.3  # m/s: a vaguer zero does not show that an unlabelled path is static
STILL, MOVING, PLAINLY_MOVING = 12.0, 25.0, 100.0
CLUSTER_MARGIN = 0.2  # m/s by which a static cluster's rate may be off while it fades
ELEVATION_MARGIN = 0.1  # of the speed, if an elevation is unmeasured: 1 - cos(0.45)
BEARING_ERROR_MARGIN = 0.05  # of the speed: an unlabelled cluster's AoD may be 3 deg off
ACCEL_MARGIN, BEARING_RATE_MARGIN = 2.0, 0.05  # m/s^2 and rad/s
ANCHOR_ACCEL_STD = 0.3  # m/s^2, what an anchored path's acceleration may still seem to be
CLASSING_TIME = 0.06  # of evidence before an unlabelled path anchors
PARKED_TIME = 0.3  # of standing still before an unlabelled target does
CONFLICT_TIME = 0.025
CONFIRMED_TIME = 0.5  # for which two anchors vouch for the motion
MAJORITY = 5  # anchors, from which on they outvote one that moves
DISPUTE_SLIPS = 1.5  # a fading count: two in quick succession
PROBATION_TIME = 0.4
MAX_PROBATIONS, PROBATION_MEMORY = 2.5, 10.0  # a radio whose phases just jump gets one in 10 s
MISLED_GYRO_BIAS_STD = 0.04  # rad/s
MISLED_ACCEL_BIAS_STD = 0.3  # m/s^2

# The cold start.
SOLVE_INTERVAL = 0.0099  # s
AGREEMENT = 9.0  # squared standard deviations
SAME_DIRECTION = 0.1  # rad
SOLVED_SHARE, LABELLED_SOLVED_SHARE = 0.15, 0.25  # of the speed: the vaguest solution taken
MIN_SOLVED_STD = 0.2  # m/s
MAX_CANDIDATES = 10
MAX_SPEED = 300.0  # m/s, beyond which the filter has failed
MAX_RECOVERED_SPEED = 100.0  # m/s; an estimate beyond it is no fix to begin again from

GROUPING_NS = 100_000_000  # between two groupings of the targets into objects
