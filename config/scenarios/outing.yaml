# Half a minute's drive round a block, with real devices and a user who has set next to nothing.
outing: true
duration: 30.0
tx_speed: 8.5
target_speed: 8.0
targets: 2
scatterers: 5
visibility: 0.7
dropouts: outages
outage_max: 0.3
rx_heights: [4.5, 23.5]
scatterer_heights: [-1.0, 7.5]
target_heights: [-0.7, 0.1]
frame_period: 0.00025
report_period: 0.005
aod_reference: body
aod_std: 0.05236
delay_std: 1.0e-9
imu_errors: realistic

# A cold start
labelled: false
start_fix: false

# A MEMS unit, away from the antenna
imu_rate: 100.0
imu_bandwidth: 40.0
imu_delay: 0.01
imu_scale_std: 0.005
antenna_xyz: [0.7, -0.25, 0.35]
imu_noise_stated: false

# An array that is 1 deg off, and gives no elevations
array_error: 0.015
path_angle_error: 0.009
