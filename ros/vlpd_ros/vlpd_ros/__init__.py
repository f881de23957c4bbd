"""Joins vlpd to ROS 2 over MQTT. It runs in ROS's own Python, and imports nothing of vlpd."""
