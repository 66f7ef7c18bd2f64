# The transmitter's motion and the state of the filter. NaN stands for no estimate.

std_msgs/Header header       # the time of the radio frame, and the body frame

uint8 STATUS_INITIALISING=0  # not usable yet
uint8 STATUS_ANCHORED=1      # static scatterers have lately corrected the motion
uint8 STATUS_COASTING=2      # the motion comes from the IMU alone

uint8 status

float64 speed                # m/s, not negative
float64 speed_variance
float64 heading              # rad: the velocity's angle, counter-clockwise from TX->RX
float64 heading_variance

float64 gyro_bias            # rad/s
float64 accel_bias           # m/s^2, with the share of gravity that tilt and slope add
float64 nis                  # normalised innovation squared per degree of freedom; near 1 if consistent
uint32 scatterers            # static paths in the frame

# What each tracked path is taken for, as PathFrames' KIND_ values.
int64[] path_id
uint8[] path_kind
