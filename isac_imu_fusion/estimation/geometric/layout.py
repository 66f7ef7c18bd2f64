"""Where each quantity sits in the arrays that the kernels share."""

# kernel constants

# The state begins with the transmitter.
FORWARD = 0  # m/s, velocity along the body's x axis
LATERAL = 1  # m/s, velocity along its y axis
YAW = 2  # rad, of the x axis from the TX->RX direction
RX_NEARNESS = 3  # 1/m, inverse range
GYRO_BIAS = 4
ACCEL_BIAS = 5
LOS_AOD_ERROR = 6  # rad, the correlated part
MOTION_SIZE = 7

# One group per track follows.
AOD = 0  # rad, from the TX->RX direction
NEARNESS = 1  # 1/m, inverse range
SWEEP = 2  # rad/s, the bearing rate that the reflector's own motion causes
SWEEP_RATE = 3
PHASE = 4  # rad, relative to the LoS
DOPPLER = 5  # Hz, from the reflector's own motion; when anchored, only linearisation slack
DOPPLER_RATE = 6
AOD_ERROR = 7  # rad, the correlated part
TRACK_SIZE = 8

# Columns of the track table, which holds what is known of a track outside the state.
MODE = 0
UNSEEN = 1  # s since the path was last in a frame
MISSES = 2  # blocks in a row whose phase slope was rejected
AOD_DRIFT = 3  # running mean of normalised AoD innovations, in its own standard deviations
JERK = 4  # Hz^2/s^3, the learnt process noise of the Doppler rate
AGILITY = 5  # (Hz/s)^2, running mean square of the Doppler rate
UNRESOLVED = 6  # s since the front end could not separate the path from another
INCOHERENCE = 7  # fading count of blocks in which the phase jumped
ELSEWHERE = 8  # blocks in a row whose AoD was far off, with the sign of the side
TABLE_SIZE = 9

# Values of MODE.
VACANT = 0
FREE = 1  # may move: its Doppler is estimated
ANCHORING = 2  # to be declared static in the next update
ANCHORED = 3  # static: its phase corrects the transmitter's motion
JUST_ANCHORED = 4  # until the next step

# Columns of a path row.
ROW_TIME = 0  # s before the block's end, so not positive
ROW_PHASE = 1  # relative to the LoS; NaN in a frame without one
ROW_VARIANCE = 2  # of that phase
ROW_AOD = 3  # NaN if unknown
ROW_UNRESOLVED = 4
ROW_SIZE = 5

# Columns of an IMU increment over one step.
STEP_TIME = 0
STEP_TURN = 1  # rad
STEP_SPEED = 2  # m/s
STEP_TURN_VARIANCE = 3
STEP_SPEED_VARIANCE = 4
STEP_SWAY = 5  # (rad/s)^2 s
STEP_SIZE = 6

# Entries of the model vector: settings, as the kernels need them.
WAVELENGTH = 0
AOD_VARIANCE = 1
AOD_TIME = 2
AOD_FROM_BODY = 3
GYRO_WALK = 4  # squared
ACCEL_WALK = 5  # squared
GATE = 6  # squared
PHASE_WALK = 7  # squared
MOVING = 8  # 0 until there is a fix: the transmitter is then modelled as standing still
MODEL_SIZE = 9

# Entries of the monitor vector: what the filter learns of its own performance.
NIS = 0
AOD_SCALE = 1  # by how much the AoD error's variance exceeds the stated one
SINCE_ANCHOR = 2  # s
PHASE_OUTLIERS = 3
AOD_OUTLIERS = 4
CYCLE_SLIPS = 5
REJECTED = 6
WINDOW_TIME = 7
# The next three hold an entry for each of the transmitter's states.
EXTRA_NOISE = 8  # learnt process noise, per second
WINDOW_CORRECTION = EXTRA_NOISE + MOTION_SIZE  # sum of corrections
WINDOW_EXPECTED = WINDOW_CORRECTION + MOTION_SIZE  # the variance that this sum should have
MONITOR_SIZE = WINDOW_EXPECTED + MOTION_SIZE
