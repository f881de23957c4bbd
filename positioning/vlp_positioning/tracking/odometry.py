"""What the robot's wheels say."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Odometry:
    """The robot's running pose by its own wheels, in any fixed frame. `time_s` is on the frames'
    clock. The robot's attitude is Rz(heading) Ry(pitch) Rx(roll), as in ROS."""

    time_s: float
    x_m: float
    y_m: float
    heading_rad: float
    roll_rad: float | None = None
    pitch_rad: float | None = None
