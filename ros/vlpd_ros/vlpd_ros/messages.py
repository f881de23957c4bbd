"""Between ROS's messages and poses in the plane."""

import math

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseWithCovariance, Quaternion, Transform, Vector3
from nav_msgs.msg import Odometry

from vlpd_ros.payloads import Pose
from vlpd_ros.planar import Planar, roll_pitch_yaw

# The same as on vlpd's own ros/pose topic. The robot is taken to stand level on the floor.
_UNKNOWN_VARIANCE = 1e6
_LEVEL_VARIANCE = 1e-4


def seconds(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def stamp_of(time_s: float) -> Time:
    sec, microsec = divmod(round(time_s * 1e6), 1_000_000)
    return Time(sec=sec, nanosec=microsec * 1000)


def planar(place: Point | Vector3, turn: Quaternion) -> Planar:
    return Planar(complex(place.x, place.y), roll_pitch_yaw(turn.x, turn.y, turn.z, turn.w)[2])


def odometry_fields(odometry: Odometry) -> dict[str, float]:
    """The message for vlp/<robot>/odom, less its time."""
    place, turn = odometry.pose.pose.position, odometry.pose.pose.orientation
    roll, pitch, heading = roll_pitch_yaw(turn.x, turn.y, turn.z, turn.w)
    fields = {"x": place.x, "y": place.y, "heading": heading}
    # Planar odometry has not measured the tilt: it just leaves it at zero.
    return fields | {"roll": roll, "pitch": pitch} if turn.x or turn.y else fields


def transform(child: Planar) -> Transform:
    shift = Vector3(x=child.place_m.real, y=child.place_m.imag)
    return Transform(translation=shift, rotation=_turn(child.yaw_rad))


def pose_in_map(site: Planar, robot: Planar, pose: Pose) -> PoseWithCovariance:
    """`site` is the site's frame in the map, and `robot` is in the site's."""
    message = PoseWithCovariance()
    place_m, yaw_rad = site.then(robot)
    message.pose.position = Point(x=place_m.real, y=place_m.imag)
    covariance = [0.0] * 36
    covariance[0:2], covariance[6:8] = site.turned(pose.covariance_m2)
    covariance[14] = covariance[21] = covariance[28] = _LEVEL_VARIANCE
    if pose.heading_var_rad2 is None:
        yaw_rad, covariance[35] = 0.0, _UNKNOWN_VARIANCE
    else:
        covariance[35] = pose.heading_var_rad2
    message.pose.orientation = _turn(yaw_rad)
    message.covariance = covariance
    return message


def _turn(yaw_rad: float) -> Quaternion:
    return Quaternion(z=math.sin(yaw_rad / 2), w=math.cos(yaw_rad / 2))
