"""The rest of a ROS robot. It runs in ROS's Python, and speaks JSON lines with the test.

It publishes each line of input, {"topic", "time", "pose": [x, y, yaw]}, and prints all it hears.
"""

import json
import math
import sys
import threading

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage


def say(topic, header, **fields):
    time_s = header.stamp.sec + header.stamp.nanosec / 1e9
    print(json.dumps({"topic": topic, "time": time_s, "frame": header.frame_id, **fields}))


def as_list(place, turn):
    return [place.x, place.y, 2 * math.atan2(turn.z, turn.w)]


def hear_pose(message):
    pose = as_list(message.pose.pose.position, message.pose.pose.orientation)
    say("pose", message.header, pose=pose, covariance=list(message.pose.covariance))


def hear_transforms(message):
    for each in message.transforms:
        pose = as_list(each.transform.translation, each.transform.rotation)
        say("tf", each.header, pose=pose, child=each.child_frame_id)


def hear_diagnostics(message):
    for status in message.status:
        say("diagnostics", message.header, level=status.level[0], message=status.message)


def message_of(topic, time, pose):
    if topic == "tf":
        message = TransformStamped(child_frame_id="wheels")
        place, turn = message.transform.translation, message.transform.rotation
    else:
        message = Odometry() if topic == "odom" else PoseWithCovarianceStamped()
        place, turn = message.pose.pose.position, message.pose.pose.orientation
    message.header.frame_id = "wheels" if topic == "odom" else "map"
    message.header.stamp.sec, message.header.stamp.nanosec = int(time), int(time % 1 * 1e9)
    place.x, place.y, yaw = map(float, pose)
    turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return TFMessage(transforms=[message]) if topic == "tf" else message


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    rclpy.init()
    node = rclpy.create_node("robot")
    kinds = {"odom": Odometry, "initialpose": PoseWithCovarianceStamped, "tf": TFMessage}
    publishers = {topic: node.create_publisher(kind, topic, 10) for topic, kind in kinds.items()}
    as_for_amcl = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(PoseWithCovarianceStamped, "vlpd/pose", hear_pose, as_for_amcl)
    node.create_subscription(TFMessage, "tf", hear_transforms, 100)
    node.create_subscription(DiagnosticArray, "diagnostics", hear_diagnostics, 10)
    threading.Thread(target=rclpy.spin, args=[node], daemon=True).start()
    for line in sys.stdin:
        fields = json.loads(line)
        publishers[fields["topic"]].publish(message_of(**fields))
