# A street between two walls. The LoS bounces off them and off the ground, and is blocked for 3 s.
walls: 2
ground: true
los_blockage: [10.0, 13.0]
rx_heights: [5.0, 8.0]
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
