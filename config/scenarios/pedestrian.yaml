# A brisk walker who stops at times and senses another, with a phone's 200 Hz IMU.
tx_speed: 1.5
tx_course: figure_eight
tx_pace: stop_and_go
tx_radius: 4.0
pace_period: 30.0
target_speed: 1.5
target_radius: 6.0
scatterers: 3
imu_rate: 200.0
