# The paper's parameters, with the transmitter and the target on circles.
tx_speed: 5.0
target_speed: 5.0
scatterers: 2
visibility: 0.35
imu_grade: smartphone
