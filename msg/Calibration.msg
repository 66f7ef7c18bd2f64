# What the filter has learnt of the device, with standard deviations. Each value can be written
# down as a setting.

std_msgs/Header header        # the time of the estimate, and the body frame

float64[3] antenna_xyz        # m: the antenna's place in the body frame
float64[3] antenna_xyz_std
float64[3] boresight_rpy      # rad: the array's orientation in the body frame, as in URDF
float64[3] boresight_rpy_std
float64 imu_time_offset       # s to add to the IMU's stamps
float64 imu_time_offset_std
