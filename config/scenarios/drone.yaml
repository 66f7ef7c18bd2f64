# A drone that climbs, sinks and yaws above a vehicle.
tx_motion: drone
tx_height: 25.5
rx_heights: [-20.0, -5.0]
scatterer_heights: [-25.0, -10.0]
target_heights: [-25.0, -20.0]
elevations: true
aod_reference: body
delay_std: 1.0e-9
imu_errors: realistic
scatterers: 3
visibility: 0.5
dropouts: outages
sway: true
