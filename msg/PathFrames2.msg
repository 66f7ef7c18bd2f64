# PathFrames, with elevations and the noise of each report. Its topic is PathFrames' plus "/v2".

std_msgs/Header header   # the time of the first frame, and the frame of the antenna array

uint8 KIND_UNKNOWN=0
uint8 KIND_LOS=1
uint8 KIND_TARGET=2
uint8 KIND_STATIC=3

uint8 FLAG_UNRESOLVED=1  # too close in delay to another path to be separated from it

uint64 sequence          # one more than the previous message's, so that loss shows

# One element per frame.
int64[] time_offset_ns   # the frame's time after header.stamp
uint32[] path_count      # how many elements of the arrays below belong to the frame

# One element per path, frame after frame.
int64[] path_id          # not negative; the same while the same path is followed
uint8[] kind
float64[] phase          # rad: -2 pi length / wavelength plus a term common to the frame
float64[] aod            # rad, the azimuth, counter-clockwise (see radio.aod_reference); NaN if unknown
float64[] amplitude      # linear; only ratios within a frame matter

# Each of these is empty, or has one element per path.
float64[] phase_std      # rad; NaN if unknown
float64[] delay          # s after the line of sight; NaN if unknown
uint8[] flags
float64[] elevation      # rad above the array's xy plane; NaN if unknown
float64[] aod_std        # rad; NaN where the setting radio.aod_std applies
float64[] elevation_std  # rad; likewise
float64[] delay_std      # s; likewise
