# A phone that swings in a walker's hand and senses another walker, with the RX on a mast.
tx_motion: hand
tx_wobble: 0.08
tx_speed: 1.4
tx_radius: 8.0
target_speed: 1.4
target_radius: 6.0
imu_rate: 200.0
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
