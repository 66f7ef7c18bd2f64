# Only the line of sight and the target: nothing static corrects the IMU's drift.
scatterers: 0
