# robot_localization's EKF on the fusion node's twist:
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
/**/ekf_filter_node:
  ros__parameters:
    frequency: 50.0
    two_d_mode: true
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom
    publish_tf: true  # so leave the fusion node's output.publish_tf off

    # The twist's angular rates are the IMU's own, less the estimated biases. Fuse the yaw rate
    # from here or from that IMU, never from both: the EKF would count one gyro twice.
    twist0: twist_with_covariance
    twist0_config: [
      false, false, false,  # position
      false, false, false,  # roll, pitch, yaw
      true, true, false,    # velocity
      false, false, true,   # angular rates
      false, false, false   # acceleration
    ]
    twist0_queue_size: 100
