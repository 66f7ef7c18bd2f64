/**:
  ros__parameters:
    estimator: geometric
    radio:
      carrier_frequency: 28000000000.0
      los_phase_std: 0.008727
      aod_std: 0.087266
      aod_correlation_time: 0.0
      aod_reference: body
      aod_unit: rad
      phase_unit: rad
      elevation_std: 0.087266
      delay_std: 1.0e-09
      antenna_rpy: [0.0, 0.0, 0.0]
      antenna_rpy_std: 0.05
      negate_phase: false
      negate_aod: false
    imu:
      gyro_noise_density: 0.00031622776601683794
      accel_noise_density: 0.0031622776601683794
      gyro_bias_walk: 0.0001
      accel_bias_walk: 0.001
      mount_rpy: [0.0, 0.0, 0.0]
      time_offset: 0.0
      gyro_unit: rad/s
      accel_unit: m/s^2
      gravity_included: true
      use_covariance: true
      time_offset_std: 0.02
      mount_xyz: [0.0, 0.0, 0.0]
      gyro_scale: [1.0, 1.0, 1.0]
      accel_scale: [1.0, 1.0, 1.0]
    initial:
      speed: 5.518476855939552
      speed_std: 0.03162277660168379
      heading: -0.5974877801317665
      heading_std: 0.0087266
