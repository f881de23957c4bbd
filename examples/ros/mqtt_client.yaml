# For mqtt_client 2.5 or later. Replace both "rover" with the robot's name.
/**:
  ros__parameters:
    broker:
      host: localhost
      port: 1883
    bridge:
      mqtt2ros:
        mqtt_topics:
          - vlp/rover/ros/pose
        vlp/rover/ros/pose:
          ros_topic: /vlp/pose
          ros_type: geometry_msgs/msg/PoseWithCovarianceStamped
          json: true
