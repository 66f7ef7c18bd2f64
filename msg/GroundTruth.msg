# The simulated scene at one instant. Positions are east and north, in metres.

std_msgs/Header header       # the time of a radio frame, and the map frame

float64 doppler              # Hz, of the first target; NaN if there is none
float64 speed                # m/s, not negative
float64 heading              # rad: the velocity's angle, counter-clockwise from TX->RX
float64 forward_velocity     # m/s along the body's x axis; negative in reverse
float64 yaw_rate             # rad/s
float64 gyro_bias            # rad/s; NaN with a recorded IMU
float64 accel_bias           # m/s^2; NaN with a recorded IMU
uint32 visible_scatterers

float64 tx_x
float64 tx_y
float64 tx_yaw               # rad, of the body's x axis
float64 rx_x
float64 rx_y

# One element per target.
int64[] target_id
float64[] target_doppler
float64[] target_x
float64[] target_y
float64[] target_vx
float64[] target_vy

# One element per scatterer.
int64[] scatterer_id
float64[] scatterer_x
float64[] scatterer_y
bool[] scatterer_visible
