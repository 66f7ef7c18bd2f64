# The mast, with an array that is 3 deg off and 1.5 m ahead, and an IMU that is stamped 30 ms late.
boresight_rpy: [0.0, 0.0, 0.05236]
antenna_xyz: [1.5, 0.0, 0.0]
imu_delay: 0.03
rx_heights: [5.0, 25.0]
scatterer_heights: [-1.0, 8.0]
target_heights: [-0.7, 0.3]
elevations: true
aod_reference: body
delay_std: 1.0e-9
imu_errors: realistic
scatterers: 3
visibility: 0.5
dropouts: outages
sway: true
