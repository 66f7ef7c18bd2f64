# One target's Doppler. It is positive when the target's own motion shortens its path.

std_msgs/Header header       # the time of the radio frame

uint8 STATUS_INITIALISING=0  # not usable yet
uint8 STATUS_ANCHORED=1      # static scatterers have lately corrected the transmitter's motion
uint8 STATUS_COASTING=2      # the transmitter's motion comes from the IMU alone

int64 target_id              # the path_id of the target
uint8 status

float64 doppler              # Hz
float64 variance             # Hz^2
float64 lower                # Hz, the 95% band, for plotting
float64 upper

float64 unambiguous_doppler  # Hz, half the frame rate
bool ambiguous               # an alias would have been plausible when the track began
