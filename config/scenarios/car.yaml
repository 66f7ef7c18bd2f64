# A car at 20 m/s on a ring road that senses another in stop-and-go traffic.
tx_speed: 20.0
tx_radius: 120.0
target_speed: 14.0
target_radius: 60.0
target_pace: stop_and_go
pace_period: 40.0
scatterers: 4
