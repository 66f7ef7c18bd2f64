# A robot that senses a person in a room, with a path off each wall and off the floor.
scene_scale: 0.2
min_leg: 0.8
tx_speed: 1.0
tx_radius: 1.5
target_speed: 1.0
target_radius: 1.5
walls: 4
ground: true
tx_height: 0.5
rx_heights: [1.5, 2.0]
scatterer_heights: [0.0, 1.5]
target_heights: [0.5, 0.7]
elevations: true
aod_reference: body
delay_std: 1.0e-9
imu_errors: realistic
scatterers: 3
visibility: 0.5
dropouts: outages
sway: true
