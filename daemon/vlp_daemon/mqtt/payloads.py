"""What the daemon publishes. Every key is always present, and none may ever be taken away."""

from typing import Literal

# pydantic, which makes the JSON Schemas from these, needs this TypedDict on Python 3.11.
from typing_extensions import TypedDict

from vlp_daemon.site.state import MapInUse
from vlp_daemon.version import __version__
from vlp_positioning.fix import Fix, Quality
from vlp_positioning.geometry import Pair

STATUS_EVERY_S = 2.0  # An unchanged status is sent this often, for its counters.

State = Literal["locating", "no-fix", "no-board", "no-map", "calibrating", "offline"]


class OdomFrame(TypedDict):
    """Where the odometry's frame lies in the site: the map → odom transform of ROS."""

    x: float
    y: float
    heading: float


class Pose(TypedDict):
    """Where the robot was when one frame was measured. Metres, radians and Unix seconds."""

    seq: int
    time: float
    frame: str
    fix: Quality
    x: float | None
    y: float | None
    z: float
    cov: tuple[Pair, Pair] | None
    heading: float | None
    heading_var: float | None
    leds_used: int
    leds_rejected: tuple[str, ...]
    odom: OdomFrame | None
    coasting: bool


class MapSummary(TypedDict):
    """The light map in use. `median_m` is its cross-validated error."""

    id: str | None
    survey: int | None
    method: str
    model: str
    median_m: float | None


class Status(TypedDict):
    """What the daemon is doing, and what is wrong."""

    state: State
    detail: str
    version: str
    map: MapSummary | None
    stale: bool
    survey_due: bool
    leds_suspect: tuple[str, ...]
    frames: int
    frame_rate_hz: float
    errors: dict[str, int]
    problems: tuple[str, ...]


def pose(fix: Fix, seq: int, unix_s: float, frame: str, height_m: float) -> Pose:
    x, y = fix.position_m or (None, None)
    return {
        "seq": seq,
        "time": round(unix_s, 6),
        "frame": frame,
        "fix": fix.quality,
        "x": x,
        "y": y,
        "z": height_m,
        "cov": fix.cov_m2,
        "heading": fix.heading_rad,
        "heading_var": fix.heading_var_rad2,
        "leds_used": fix.leds_used,
        "leds_rejected": fix.leds_rejected,
        "odom": fix.odom and {"x": fix.odom[0], "y": fix.odom[1], "heading": fix.odom[2]},
        "coasting": fix.coasting,
    }


def status(state: State, detail: str, in_use: MapInUse | None = None) -> Status:
    """A status with nothing counted yet."""
    return {
        "state": state,
        "detail": detail,
        "version": __version__,
        "map": _summary(in_use) if in_use else None,
        "stale": bool(in_use and in_use.stale_warning),
        "survey_due": False,
        "leds_suspect": (),
        "frames": 0,
        "frame_rate_hz": 0.0,
        "errors": {},
        "problems": (),
    }


OFFLINE = status("offline", "vlpd has stopped, or has lost its connection to the broker.")


def _summary(in_use: MapInUse) -> MapSummary:
    stored, validation = in_use.stored, in_use.light_map.validation
    known = validation is not None and validation.median_m < float("inf")
    return {
        "id": stored.id if stored else None,
        "survey": stored.survey_id if stored else None,
        "method": in_use.light_map.method,
        "model": in_use.light_map.model,
        "median_m": round(validation.median_m, 4) if validation and known else None,
    }
