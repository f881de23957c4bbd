# For robot_localization's ekf_node: fuses vlpd with wheel odometry, and publishes map -> odom.
# The robot's base, or another filter, must publish odom -> base_link.
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # A fix is stamped with when its light was measured, so it arrives after newer odometry.
    smooth_lagged_data: true
    history_length: 1.0

    odom0: /odom
    odom0_config: [false, false, false,  # x, y, z
                   false, false, false,  # roll, pitch, yaw
                   true,  true,  false,  # their rates
                   false, false, true,
                   false, false, false]  # accelerations

    # With two boards, set yaw (the sixth) to true.
    pose0: /vlp/pose
    pose0_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false
    pose0_queue_size: 5
