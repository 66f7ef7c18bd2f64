# GroundTruth in three dimensions. Its topic is GroundTruth's plus "/v2".
# Positions are east, north and up, in metres. NaN stands for a value that is not known.

std_msgs/Header header       # the time of a radio frame, and the map frame

float64 doppler              # Hz, of the first target; NaN if there is none
float64 speed                # m/s: the antenna's, horizontal, not negative
float64 heading              # rad: that velocity's angle, counter-clockwise from TX->RX
uint32 visible_scatterers
bool los_visible

# The pose of the body's origin. The angles are about fixed axes, as in URDF.
float64 tx_x
float64 tx_y
float64 tx_z
float64 tx_roll
float64 tx_pitch
float64 tx_yaw

# Its twist along and about the body's x, y and z axes, in m/s and rad/s.
float64 forward_velocity
float64 lateral_velocity
float64 vertical_velocity
float64 roll_rate
float64 pitch_rate
float64 yaw_rate

float64 gyro_bias            # rad/s about the body's z axis
float64 accel_bias           # m/s^2 along the body's x axis
float64[3] gyro_biases       # on all of the body's axes
float64[3] accel_biases
float64[3] antenna_xyz       # these three as in Calibration
float64[3] boresight_rpy
float64 imu_time_offset

float64 rx_x
float64 rx_y
float64 rx_z

# One element per target.
int64[] target_id
float64[] target_doppler
float64[] target_x
float64[] target_y
float64[] target_z
float64[] target_vx
float64[] target_vy
float64[] target_vz

# One element per scatterer. On a wall or the ground, the position is that of the bounce.
int64[] scatterer_id
float64[] scatterer_x
float64[] scatterer_y
float64[] scatterer_z
bool[] scatterer_visible
float64[] scatterer_image    # [scatterer][x, y, z]: the RX's mirror image; NaN for a point
