"""A fix as a ROS 2 `geometry_msgs/PoseWithCovarianceStamped`, in JSON."""

import math
from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from vlp_positioning.fix import Fix

UNKNOWN_VARIANCE = 1e6
# The robot is taken to stand level on the floor.
LEVEL_VARIANCE = 1e-4


class Time(TypedDict):
    sec: int
    nanosec: int


class Header(TypedDict):
    stamp: Time
    frame_id: str


class Point(TypedDict):
    x: float
    y: float
    z: float


class Quaternion(Point):
    w: float


class Placement(TypedDict):
    position: Point
    orientation: Quaternion


class PoseWithCovariance(TypedDict):
    """`covariance` is 6 by 6, row by row: x, y, z, roll, pitch, yaw."""

    pose: Placement
    covariance: Annotated[list[float], Field(min_length=36, max_length=36)]


class PoseWithCovarianceStamped(TypedDict):
    """The untracked fix, as geometry_msgs/PoseWithCovarianceStamped."""

    header: Header
    pose: PoseWithCovariance


class RosPoses:
    """Makes the messages. Their stamps only rise, even when the wall clock is set back."""

    def __init__(self) -> None:
        self._last_us = 0

    def message(
        self, fix: Fix, unix_s: float, frame: str, height_m: float
    ) -> PoseWithCovarianceStamped | None:
        """None without a fix: the ROS bridge would fill missing numbers with zeros."""
        if fix.position_m is None or fix.cov_m2 is None:
            return None
        self._last_us = max(round(unix_s * 1e6), self._last_us + 1)
        sec, microsec = divmod(self._last_us, 1_000_000)
        covariance = [0.0] * 36
        covariance[0:2], covariance[6:8] = fix.cov_m2
        covariance[14] = covariance[21] = covariance[28] = LEVEL_VARIANCE
        covariance[35] = UNKNOWN_VARIANCE if fix.heading_var_rad2 is None else fix.heading_var_rad2
        half_rad = (fix.heading_rad or 0.0) / 2
        placement: Placement = {
            "position": {"x": fix.position_m[0], "y": fix.position_m[1], "z": height_m},
            "orientation": {"x": 0.0, "y": 0.0, "z": math.sin(half_rad), "w": math.cos(half_rad)},
        }
        return {
            "header": {"stamp": {"sec": sec, "nanosec": microsec * 1000}, "frame_id": frame},
            "pose": {"pose": placement, "covariance": covariance},
        }
