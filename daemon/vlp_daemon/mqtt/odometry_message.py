"""The two forms of an odometry message: vlpd's own, and `nav_msgs/Odometry` in JSON."""

import json
import math
from typing import Annotated

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, ValidationError

# A nav_msgs/Odometry with both covariances is about 2,000 bytes.
LARGEST_MESSAGE_BYTES = 65_536
# Room for map-grid coordinates, while squares and differences stay far from overflow.
_LARGEST_VALUE = 1e9
# Room for a time in nanoseconds, which is a fault of the clock and not of the message.
_LARGEST_TIME = 1e20
# A quaternion typed with two decimals is still this near to unit length.
_UNIT_TOLERANCE = 0.05

Value = Annotated[float, Field(ge=-_LARGEST_VALUE, le=_LARGEST_VALUE)]
Time = Annotated[float, Field(ge=-_LARGEST_TIME, le=_LARGEST_TIME)]


class _Json(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, defer_build=True)


class OdometryMessage(_Json):
    """The robot's running pose by its own wheels. Metres, radians and Unix seconds."""

    time: Time | None = None
    x: Value
    y: Value
    heading: Value
    roll: Value | None = None
    pitch: Value | None = None

    def payload(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


class Stamp(_Json):
    """ROS 1 calls these secs and nsecs."""

    sec: Time = Field(validation_alias=AliasChoices("sec", "secs"))
    nanosec: Time = Field(0, validation_alias=AliasChoices("nanosec", "nsecs"))


class Header(_Json):
    stamp: Stamp | None = None


class Point(_Json):
    x: Value
    y: Value


class Quaternion(_Json):
    x: Value = 0.0
    y: Value = 0.0
    z: Value = 0.0
    w: Value


class Placement(_Json):
    position: Point
    orientation: Quaternion


class PoseWithCovariance(_Json):
    pose: Placement


class RosOdometry(_Json):
    """The parts of nav_msgs/Odometry that vlpd reads. A stamp of zero counts as no stamp."""

    header: Header | None = None
    pose: PoseWithCovariance


class BadMessageError(ValueError):
    """Says what is wrong, in words that quote nothing from the message."""


def parse_odometry(payload: bytes) -> OdometryMessage:
    if len(payload) > LARGEST_MESSAGE_BYTES:
        raise BadMessageError(f"it is longer than {LARGEST_MESSAGE_BYTES:,} bytes")
    try:
        # Parsing bytes finds UTF-16 and a byte-order mark, as PowerShell sends them.
        document = json.loads(payload)
    except (ValueError, RecursionError):
        raise BadMessageError("it is not JSON") from None
    if not isinstance(document, dict):
        raise BadMessageError("it is not a JSON object")
    try:
        if "pose" in document and "x" not in document:
            return _from_ros(RosOdometry.model_validate(document))
        return OdometryMessage.model_validate(document)
    except ValidationError as invalid:
        error = invalid.errors(include_input=False, include_url=False)[0]
        key = ".".join(map(str, error["loc"]))
        cause = {
            "missing": f"it has no {key}",
            "model_type": f"its {key} is not a JSON object",
        }.get(error["type"], f"its {key} is not a usable number")
        raise BadMessageError(cause) from None


def _from_ros(ros: RosOdometry) -> OdometryMessage:
    stamp = ros.header.stamp if ros.header else None
    position = ros.pose.pose.position
    heading_rad, roll_rad, pitch_rad = _angles_rad(ros.pose.pose.orientation)
    return OdometryMessage(
        time=(stamp.sec + stamp.nanosec / 1e9 or None) if stamp else None,
        x=position.x,
        y=position.y,
        heading=heading_rad,
        roll=roll_rad,
        pitch=pitch_rad,
    )


def _angles_rad(turn: Quaternion) -> tuple[float, float, float]:
    """Heading, roll and pitch, of the rotation Rz(heading) Ry(pitch) Rx(roll)."""
    length = math.hypot(turn.x, turn.y, turn.z, turn.w)
    if abs(length - 1) > _UNIT_TOLERANCE:
        raise BadMessageError("its orientation is not a unit quaternion")
    x, y, z, w = (part / length for part in (turn.x, turn.y, turn.z, turn.w))
    return (
        math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x)))),
    )
