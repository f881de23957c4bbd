"""`ros2 run vlpd_ros align`: finds the site in the robot's map, while its own localiser runs."""

import sys
import time
from collections import deque
from contextlib import suppress

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from tf2_msgs.msg import TFMessage

from vlpd_ros import messages
from vlpd_ros.alignment import Alignment, TooShortError, align, width_m
from vlpd_ros.client import connect, ros_session, setting
from vlpd_ros.localizer import SILENCE_S
from vlpd_ros.node import NODE_NAME
from vlpd_ros.payloads import Pose, Status
from vlpd_ros.planar import Planar

# Places this far apart count once each, so that standing still adds nothing.
_SPACING_M = 0.1
# The drive ends by itself at 5 m, if it is as wide as an L with arms of 1.5 m.
_ENOUGH_PLACES = 50
_ENOUGH_WIDTH_M = 0.3
# A pose is paired with the odometry nearest in time. At 0.5 m/s this gap is 5 cm.
_MOST_GAP_S = 0.1
_ODOMETRY_KEPT = 200  # a second, at the highest rate that vlpd takes
_PROGRESS_PERIOD_S = 2.0


class Recorder(Node):
    """Pairs vlpd's places with the robot's poses by map → odom → base."""

    def __init__(self) -> None:
        super().__init__("vlpd_align")
        self.site_m: list[complex] = []
        self.in_map: list[Planar] = []
        self._map_frame = setting(self, "global_frame_id", "map")
        self._odom_frame = "odom"
        self._odom: Planar | None = None
        self._odometry: deque[tuple[float, Planar]] = deque(maxlen=_ODOMETRY_KEPT)
        self._pose: Pose | None = None
        self._pose_heard_s = -SILENCE_S
        self._shown = ""
        self._link = connect(self, self._hear_vlpd)
        self.create_subscription(Odometry, "odom", self._hear_odometry, qos_profile_sensor_data)
        self.create_subscription(TFMessage, "/tf", self._hear_transforms, 100)
        self.create_timer(_PROGRESS_PERIOD_S, self._show_progress)

    def has_enough(self) -> bool:
        if len(self.in_map) < _ENOUGH_PLACES:
            return False
        return width_m([pose.place_m for pose in self.in_map]) >= _ENOUGH_WIDTH_M

    def _hear_odometry(self, odometry: Odometry) -> None:
        self._odom_frame = odometry.header.frame_id.lstrip("/") or self._odom_frame
        robot = messages.planar(odometry.pose.pose.position, odometry.pose.pose.orientation)
        self._odometry.append((messages.seconds(odometry.header.stamp), robot))

    def _hear_transforms(self, heard: TFMessage) -> None:
        for each in heard.transforms:
            if (each.header.frame_id, each.child_frame_id) == (self._map_frame, self._odom_frame):
                self._odom = messages.planar(each.transform.translation, each.transform.rotation)

    def _hear_vlpd(self, pose: Pose | Status) -> None:
        if isinstance(pose, Status) or pose.robot is None or pose.coasting:
            return
        self._pose, self._pose_heard_s = pose, time.monotonic()
        if self._odom is None or not self._odometry:
            return
        time_s, odometry = min(self._odometry, key=lambda each: abs(each[0] - pose.unix_s))
        robot = self._odom.then(odometry)
        moved = not self.in_map or abs(robot.place_m - self.in_map[-1].place_m) >= _SPACING_M
        if moved and abs(time_s - pose.unix_s) <= _MOST_GAP_S:
            self._refuse_own_transform()
            self.site_m.append(pose.robot.place_m)
            self.in_map.append(robot)

    def _refuse_own_transform(self) -> None:
        if any(each.node_name == NODE_NAME for each in self.get_publishers_info_by_topic("/tf")):
            raise ValueError(
                "vlpd's own node is publishing map -> odom, so the site would be aligned with "
                "itself. Stop that node, and run the robot's other localiser, such as AMCL"
            )

    def _show_progress(self) -> None:
        if (progress := self._progress()) != self._shown:
            self._shown = progress
            print(progress, file=sys.stderr)

    def _progress(self) -> str:
        if self._link.problem:
            return self._link.problem
        if self._pose is None or time.monotonic() - self._pose_heard_s > SILENCE_S:
            return "Waiting for a fix from vlpd. Check that it runs, and the parameter robot."
        if not self._odometry:
            return "Waiting for odometry. Remap odom to the robot's nav_msgs/Odometry."
        if self._odom is None:
            return f"Waiting for {self._map_frame} -> {self._odom_frame}. Start AMCL, or SLAM."
        if abs(gap_s := self._odometry[-1][0] - self._pose.unix_s) > SILENCE_S:
            return f"The odometry's stamps are {gap_s:+.0f} s from vlpd's. Synchronise the clocks."
        driven_m = _SPACING_M * max(len(self.in_map) - 1, 0)
        return f"{driven_m:.1f} m recorded. Drive an L or a U of 5 m or more. Ctrl-C ends it early."


def _record(recorder: Recorder) -> Alignment:
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        while rclpy.ok():
            rclpy.spin_once(recorder)
            if recorder.has_enough():
                with suppress(TooShortError):
                    return align(recorder.site_m, recorder.in_map)
    return align(recorder.site_m, recorder.in_map)


def main() -> None:
    with ros_session():
        found = _record(Recorder())
        print(f"The places agree within {found.misfit_m:.2f} m. Launch with:", file=sys.stderr)
        origin_m, yaw_rad = found.site
        print(f"site_x:={origin_m.real:.3f} site_y:={origin_m.imag:.3f} site_yaw:={yaw_rad:.4f}")
