"""Which map → odom holds now, and why. It has no I/O, and is handed the time."""

from enum import Enum

from vlpd_ros.payloads import Pose, Status
from vlpd_ros.planar import Planar

# Long enough for a board at one frame a second, or a replugged one.
SILENCE_S = 2.0
# vlpd has the heading within 1 m of driving. If it has none after twice that, something is wrong.
INITIAL_POSE_REACH_M = 2.0


class Level(Enum):
    """As in diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


class Localizer:
    """Give it all that is heard. `site` is where the site's frame lies in the map."""

    def __init__(self, site: Planar) -> None:
        self.site = site
        self.status: Status | None = None
        self._pose: Pose | None = None
        self._odometry: Planar | None = None
        self._pose_heard_s = self._odometry_heard_s = -SILENCE_S
        self._initial_transform: Planar | None = None
        self._initial_reach_m = 0.0

    def hear_pose(self, pose: Pose, monotonic_s: float) -> None:
        self._pose, self._pose_heard_s = pose, monotonic_s
        if pose.odom:
            self._initial_transform = None

    def hear_odometry(self, odometry: Planar, monotonic_s: float) -> None:
        if self._odometry:
            self._initial_reach_m -= abs(odometry.place_m - self._odometry.place_m)
        if self._initial_reach_m < 0:
            self._initial_transform = None
        self._odometry, self._odometry_heard_s = odometry, monotonic_s

    def hear_initial_pose(self, robot: Planar) -> bool:
        """Lets Nav2 drive off, so that vlpd can find the heading. False if there is no odometry."""
        if self._odometry:
            self._initial_transform = robot.then(self._odometry.inverse())
            self._initial_reach_m = INITIAL_POSE_REACH_M
        return self._odometry is not None

    def pose(self, monotonic_s: float) -> Pose | None:
        """vlpd's newest pose, unless it is old or vlpd has stopped."""
        if self.status and self.status.state == "offline":
            return None
        return self._pose if monotonic_s - self._pose_heard_s < SILENCE_S else None

    def transform(self, monotonic_s: float) -> Planar | None:
        """None when it is not known: Nav2 then stops, rather than drive on blind."""
        pose = self.pose(monotonic_s)
        return self.site.then(pose.odom) if pose and pose.odom else self._initial_transform

    def health(self, monotonic_s: float) -> tuple[Level, str]:
        """The first thing that is wrong, on the way from the wheels to the transform."""
        pose = self.pose(monotonic_s)
        detail = f" vlpd says: {self.status.detail}" if self.status and self.status.detail else ""
        if monotonic_s - self._odometry_heard_s >= SILENCE_S:
            return Level.ERROR, "No odometry arrives. Remap odom to the robot's nav_msgs/Odometry."
        if pose is None:
            advice = " Check that vlpd runs, and the parameter robot."
            return Level.ERROR, "No poses come from vlpd." + (detail or advice)
        if pose.robot is None:
            return Level.ERROR, f"There is no fix.{detail}"
        if pose.odom is None:
            held = "follows the initial pose" if self._initial_transform else "is not known"
            return Level.WARN, (
                f"map -> odom {held} until vlpd has the heading. Drive a metre. If that does not "
                f"help, check that its site file has [odometry].{detail}"
            )
        if pose.coasting:
            return Level.WARN, f"The light gives no fix, so odometry carries the pose.{detail}"
        return Level.OK if pose.fix == "good" else Level.WARN, f"The fix is {pose.fix}.{detail}"
