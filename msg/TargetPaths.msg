# Every moving path of one radio frame, under the names of estimate.csv's columns.
# Ranges and speeds are horizontal. Angles count counter-clockwise from the TX->RX direction.
# NaN stands for no estimate.

std_msgs/Header header        # the time of the radio frame, and the body frame

float64 rx_range              # m from the TX antenna
float64 rx_range_std

# One element per path.
int64[] target_id             # the path's id
int64[] object_id             # the id of its Target; an echo has another path's id here
float64[] doppler             # Hz, as in DopplerEstimate
float64[] doppler_std
float64[] target_range        # m from the TX antenna
float64[] target_range_std
float64[] target_bearing      # rad
float64[] target_bearing_std
float64[] target_speed        # m/s over the ground
float64[] target_speed_std
float64[] target_course       # rad
float64[] target_course_std
