"""The node: sends odometry to vlpd, and publishes its pose, diagnostics and map → odom."""

import math
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from tf2_msgs.msg import TFMessage

from vlpd_ros import messages
from vlpd_ros.client import connect, ros_session, setting
from vlpd_ros.localizer import Level, Localizer
from vlpd_ros.payloads import Pose, Status
from vlpd_ros.planar import Planar

NODE_NAME = "vlpd"
_TRANSFORM_PERIOD_S = 0.05  # the period of Nav2's controller
_DIAGNOSTICS_PERIOD_S = 1.0  # as REP 107 asks
_STAMP_STEP_S = 1e-6


class VlpdNode(Node):
    def __init__(self) -> None:
        super().__init__(NODE_NAME)
        origin_m = complex(setting(self, "site_x", 0.0), setting(self, "site_y", 0.0))
        self._localizer = Localizer(Planar(origin_m, setting(self, "site_yaw", 0.0)))
        self._map_frame = setting(self, "global_frame_id", "map")
        self._odom_frame = "odom"
        self._tolerance_s = setting(self, "transform_tolerance", 0.3)
        # vlpd keeps wall time. Under a simulated clock, each side stamps a message as it arrives.
        self._shares_clock = not self.get_parameter("use_sim_time").value
        self._pose_stamp_s = 0.0
        self._logged = ""

        self._link = connect(self, self._hear_vlpd)
        own_topic = f"vlp/{self._link.broker.robot}/odom"
        self._odometry_topic = setting(self, "mqtt_odom_topic", "") or own_topic
        # Best effort, which hears a publisher of either kind.
        self.create_subscription(Odometry, "odom", self._hear_odometry, qos_profile_sensor_data)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._hear_initial, 1)
        # Latched like amcl_pose, whose subscribers ask for that.
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._poses = self.create_publisher(PoseWithCovarianceStamped, "~/pose", latched)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(_DIAGNOSTICS_PERIOD_S, self._publish_diagnostics)
        if setting(self, "tf_broadcast", True):
            self._transforms = self.create_publisher(TFMessage, "/tf", 100)
            self.create_timer(_TRANSFORM_PERIOD_S, self._publish_transform)

    def _hear_odometry(self, odometry: Odometry) -> None:
        fields = messages.odometry_fields(odometry)
        if not all(map(math.isfinite, fields.values())):
            self.get_logger().warning("Odometry with NaN is ignored.", throttle_duration_sec=60)
            return
        if self._shares_clock and odometry.header.stamp.sec:
            fields["time"] = messages.seconds(odometry.header.stamp)
        self._link.send(self._odometry_topic, fields)
        self._odom_frame = odometry.header.frame_id.lstrip("/") or self._odom_frame
        robot = Planar(complex(fields["x"], fields["y"]), fields["heading"])
        self._localizer.hear_odometry(robot, time.monotonic())

    def _hear_initial(self, initial: PoseWithCovarianceStamped) -> None:
        robot = messages.planar(initial.pose.pose.position, initial.pose.pose.orientation)
        if initial.header.frame_id.lstrip("/") != self._map_frame:
            self.get_logger().warning(f"Give the initial pose in the frame {self._map_frame}.")
        elif not self._localizer.hear_initial_pose(robot):
            self.get_logger().warning("Give the initial pose again once odometry arrives.")

    def _hear_vlpd(self, heard: Pose | Status) -> None:
        if isinstance(heard, Status):
            self._localizer.status = heard
            return
        self._localizer.hear_pose(heard, time.monotonic())
        if heard.robot:
            measured_s = heard.unix_s if self._shares_clock else self._now_s()
            # Stamps only rise, even when the wall clock is set back.
            self._pose_stamp_s = max(measured_s, self._pose_stamp_s + _STAMP_STEP_S)
            message = PoseWithCovarianceStamped()
            message.header.stamp = messages.stamp_of(self._pose_stamp_s)
            message.header.frame_id = self._map_frame
            message.pose = messages.pose_in_map(self._localizer.site, heard.robot, heard)
            self._poses.publish(message)

    def _publish_transform(self) -> None:
        if odom := self._localizer.transform(time.monotonic()):
            message = TransformStamped(child_frame_id=self._odom_frame)
            # Dated ahead, as AMCL's is: tf2 will not extrapolate to the newest odometry.
            message.header.stamp = messages.stamp_of(self._now_s() + self._tolerance_s)
            message.header.frame_id = self._map_frame
            message.transform = messages.transform(odom)
            self._transforms.publish(TFMessage(transforms=[message]))

    def _publish_diagnostics(self) -> None:
        level, text = self._localizer.health(time.monotonic())
        if problem := self._link.problem:
            level, text = Level.ERROR, problem
        status = DiagnosticStatus(
            level=bytes([level.value]),
            name=f"{self.get_name()}: localization",
            message=text,
            hardware_id=self._link.broker.robot,
            values=[KeyValue(key=key, value=value) for key, value in self._figures().items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        if text != self._logged:
            self._logged = text
            if level is Level.OK:
                self.get_logger().info(text)
            else:
                self.get_logger().warning(text)

    def _figures(self) -> dict[str, str]:
        status, pose = self._localizer.status, self._localizer.pose(time.monotonic())
        figures = {"state": status.state if status else "", "fix": pose.fix if pose else ""}
        if pose and pose.robot:
            (xx, _), (_, yy) = pose.covariance_m2
            figures["position_sd_m"] = f"{math.sqrt(abs(xx + yy)):.3f}"
        return figures

    def _now_s(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)


def main() -> None:
    with ros_session():
        rclpy.spin(VlpdNode())
