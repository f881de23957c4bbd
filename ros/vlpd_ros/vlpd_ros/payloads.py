"""vlpd's MQTT messages, as far as ROS needs them. docs/mqtt.md describes them in full."""

import json
import math
from dataclasses import dataclass
from typing import Any

from vlpd_ros.planar import Covariance, Planar


@dataclass(frozen=True)
class Pose:
    """One frame's pose, in the site's frame. With no fix, `robot` and `odom` are None.

    `odom` is where the odometry's frame lies. Without a heading, `heading_var_rad2` is None.
    """

    unix_s: float
    fix: str
    coasting: bool = False
    robot: Planar | None = None
    covariance_m2: Covariance = ((0.0, 0.0), (0.0, 0.0))
    heading_var_rad2: float | None = None
    odom: Planar | None = None


@dataclass(frozen=True)
class Status:
    state: str
    detail: str


def parse(leaf: str, payload: bytes) -> Pose | Status | None:
    """The message on vlp/<robot>/<leaf>, or None if it is not one of vlpd's."""
    try:
        fields = json.loads(payload)
        if leaf == "status":
            return Status(_text(fields["state"]), _text(fields["detail"]))
        return _pose(fields)
    except (ArithmeticError, KeyError, RecursionError, TypeError, ValueError):
        return None


def _pose(fields: dict[str, Any]) -> Pose:
    unix_s, fix = _number(fields["time"]), _text(fields["fix"])
    if not 0 <= unix_s < 2**31:
        raise ValueError("a ROS stamp cannot hold this time")
    if fix == "none":
        return Pose(unix_s, fix)
    (xx, xy), (_, yy) = (map(_number, row) for row in fields["cov"])
    has_heading = fields["heading"] is not None
    return Pose(
        unix_s,
        fix,
        coasting=bool(fields.get("coasting")),
        robot=_planar(fields if has_heading else fields | {"heading": 0.0}),
        covariance_m2=((xx, xy), (xy, yy)),
        heading_var_rad2=_number(fields["heading_var"]) if has_heading else None,
        odom=_planar(fields["odom"]) if fields.get("odom") else None,
    )


def _planar(fields: dict[str, Any]) -> Planar:
    return Planar(complex(_number(fields["x"]), _number(fields["y"])), _number(fields["heading"]))


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError("not a finite number")
    return float(value)


def _text(value: Any) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(value))
