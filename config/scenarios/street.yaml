# A street that Sionna RT traced: 8 s of walls, ground and a car with its echoes.
rays: ../rays/street
elevations: true
aod_reference: body
delay_std: 1.0e-9
imu_errors: realistic
los_snr: 30.0
