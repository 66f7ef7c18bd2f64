/**:
  ros__parameters:
    estimator: geometric
    radio:
      carrier_frequency: 28000000000.0
      los_phase_std: 0.008727
      aod_std: 0.087266
      aod_correlation_time: 0.0
      aod_reference: los
      aod_unit: rad
      phase_unit: rad
    imu:
      gyro_noise_density: 0.00031622776601683794
      accel_noise_density: 0.0031622776601683794
      gyro_bias_walk: 0.0316227766016838
      accel_bias_walk: 0.316227766016838
      mount_rpy: [0.0, 0.0, 0.0]
      time_offset: 0.0
      gyro_unit: rad/s
      accel_unit: m/s^2
      gravity_included: true
      use_covariance: true
    initial:
      speed: 4.970183326494275
      speed_std: 0.03162277660168379
      heading: -0.7909460960894834
      heading_std: 0.0087266
