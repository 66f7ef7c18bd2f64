# One moving object. Its several points, and its echoes off walls and the ground, count once.

int64 id                        # the path_id of its direct path
int64[] path_id                 # all of its paths

geometry_msgs/Point position    # m; NaN while it is not known
float64[9] position_covariance  # m^2, row-major, of the position relative to the TX antenna
geometry_msgs/Vector3 velocity  # m/s over the ground; NaN while it is not known
float64[9] velocity_covariance  # (m/s)^2, row-major

float64 doppler                 # Hz, of its direct path
