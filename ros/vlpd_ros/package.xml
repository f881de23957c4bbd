<?xml version="1.0"?>
<package format="3">
  <name>vlpd_ros</name>
  <version>0.1.0</version>
  <description>Localisation by ceiling lights: joins vlpd to ROS 2, in place of AMCL.</description>
  <maintainer email="maintainers@vlpd.invalid">The vlpd maintainers</maintainer>
  <license>As the vlpd repository</license>

  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-paho-mqtt</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
