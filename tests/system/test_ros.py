"""The ros/pose topic against ROS 2's own message definition, and the examples that go with it."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from tests.support.processes import wait_until
from tests.support.rooms import give_map, robot_of
from tests.support.sites import write_site
from vlp_daemon.mqtt.ros import RosPoses
from vlp_positioning.fix import Fix

EXAMPLES = Path(__file__).parents[2] / "examples/ros"
MESSAGE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TYPES = get_typestore(Stores.ROS2_JAZZY)
JSON_TYPES = {"int32": int, "uint32": int, "float64": float, "string": str}
FIX = Fix("good", (1.0, 2.0), ((0.04, 0.01), (0.01, 0.09)), None, None, 4, ())


def as_message(name, fields):
    """Stricter than the bridge, which ignores unknown keys and takes missing ones as zero."""
    definition = dict(TYPES.fielddefs[name][1])
    assert fields.keys() == definition.keys()
    return TYPES.types[name](**{key: as_field(*definition[key], fields[key]) for key in fields})


def as_field(node, detail, value):
    if node == Nodetype.NAME:
        return as_message(detail, value)
    if node == Nodetype.ARRAY:
        element, length = detail
        assert len(value) == length
        return np.array([as_field(*element, each) for each in value])
    assert type(value) is JSON_TYPES[detail[0]]
    return value


def through_ros(payload):
    """The message as a ROS node would receive it."""
    wire = TYPES.serialize_cdr(as_message(MESSAGE_TYPE, payload), MESSAGE_TYPE)
    return TYPES.deserialize_cdr(wire, MESSAGE_TYPE)


def settings(name):
    return yaml.safe_load((EXAMPLES / name).read_text())["/**"]["ros__parameters"]


def test_the_example_bridge_gets_the_untracked_fix_as_a_ros_message(tmp_path, mosquitto, processes):
    bridge = settings("mqtt_client.yaml")["bridge"]["mqtt2ros"]
    [topic] = bridge["mqtt_topics"]
    ros_topic = settings("ekf.yaml")["pose0"]
    assert bridge[topic] == {"ros_topic": ros_topic, "ros_type": MESSAGE_TYPE, "json": True}

    changes = {"site": {"frame": "vlp"}, "mqtt": {"ros": True}}
    site = give_map(write_site(tmp_path, broker=mosquitto, **changes))
    everything, bridged = mosquitto.subscribe(), mosquitto.subscribe(topic)
    with robot_of(site, (0.7, -0.4)):
        processes.start("run", "-c", site)
        wait_until(lambda: len(bridged.messages) >= 100)
        wait_until(lambda: len(everything.payloads("ros/pose")) >= 100)
    messages = [through_ros(payload) for payload in bridged.payloads("ros/pose")[50:100]]
    tracked = {round(pose["time"] * 1e6): pose["x"] for pose in everything.poses}

    assert {message.header.frame_id for message in messages} == {"vlp"}
    stamps_us = [m.header.stamp.sec * 10**6 + m.header.stamp.nanosec // 1000 for m in messages]
    assert all(min(abs(stamp_us - us) for us in tracked) < 1000 for stamp_us in stamps_us)
    points = [message.pose.pose.position for message in messages]
    places_m = [(point.x, point.y, point.z) for point in points]
    assert np.median(places_m, axis=0) == pytest.approx((0.7, -0.4, -0.65), abs=0.05)
    assert {point.x for point in points} - set(tracked.values())


def test_without_a_heading_the_orientation_is_the_identity_and_unknown():
    pose = through_ros(RosPoses().message(FIX, 5.25, "map", 0.2)).pose
    covariance = pose.covariance.reshape(6, 6)
    assert dataclasses.astuple(pose.pose.orientation)[:4] == (0, 0, 0, 1)
    assert covariance[:2, :2].tolist() == [[0.04, 0.01], [0.01, 0.09]]
    assert covariance[5, 5] >= 1e6
    assert np.all(np.linalg.eigvalsh(covariance) > 0)


@pytest.mark.parametrize("heading_rad", [0.0, 1.0, -2.5, math.pi])
def test_a_heading_becomes_a_turn_about_z_with_its_variance(heading_rad):
    fix = dataclasses.replace(FIX, heading_rad=heading_rad, heading_var_rad2=0.002)
    pose = through_ros(RosPoses().message(fix, 5.25, "map", 0.2)).pose
    turn = pose.pose.orientation
    forward = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply([1, 0, 0])
    assert forward == pytest.approx([math.cos(heading_rad), math.sin(heading_rad), 0])
    assert pose.covariance[35] == 0.002


def test_no_fix_is_no_message():
    none = dataclasses.replace(FIX, quality="none", position_m=None, cov_m2=None)
    assert RosPoses().message(none, 5.25, "map", 0.2) is None


def test_stamps_rise_even_when_the_wall_clock_is_set_back():
    poses = RosPoses()
    times_s = (99.9999999, 40.0, 100.5)
    stamps = [poses.message(FIX, time_s, "map", 0.2)["header"]["stamp"] for time_s in times_s]
    assert [(s["sec"], s["nanosec"]) for s in stamps] == [(100, 0), (100, 1000), (100, 500_000_000)]
