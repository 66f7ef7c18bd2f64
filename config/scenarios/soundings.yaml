# The mast through the 5G waveform, with angles from soundings of an 8x4 array every 20 ms.
radio: waveform
sounding_period: 0.02
rx_heights: [5.0, 25.0]
scatterer_heights: [-1.0, 8.0]
target_heights: [-0.7, 0.3]
aod_reference: body
imu_errors: realistic
scatterers: 3
visibility: 0.5
dropouts: outages
sway: true
