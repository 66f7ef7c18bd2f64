# The mast, with angles from a beam sweep: every 20 ms, with 2 deg of noise, in steps of 7.5 deg.
report_period: 0.02
aod_std: 0.034907
beam_step: 0.1309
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
