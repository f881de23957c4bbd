"""A robot's poses and status, as any subscriber gets them."""

import math
import queue
from contextlib import suppress
from typing import Self

from pydantic import BaseModel, TypeAdapter
from pydantic_core import from_json

from vlp_daemon.mqtt.link import BrokerLink, Message
from vlp_daemon.mqtt.payloads import Pose
from vlp_daemon.site.file import MqttConfig

_POSE = TypeAdapter(Pose)
# An older vlpd on another robot does not send these.
_LATER_KEYS = {"odom": None, "coasting": False}
_ELLIPSE_95_SIGMAS = 2.448
_LARGEST_NUMBER = 1e11


class Report(BaseModel):
    """The part of a status that is meant for a person."""

    state: str
    detail: str = ""
    problems: tuple[str, ...] = ()

    @property
    def odometry_problems(self) -> list[str]:
        return [each for each in self.problems if each.startswith("The odometry")]

    def __str__(self) -> str:
        says_no_more = self.detail.rstrip(".").lower() in ("", self.state)
        return f"State {self.state}." + ("" if says_no_more else f" {self.detail}")


class PoseFeed:
    """Listens inside a `with` block. What is no pose or status is counted in `unreadable`."""

    def __init__(self, config: MqttConfig) -> None:
        self.link = BrokerLink(config, subscribe=["pose", "status"])
        self.status: Report | None = None
        self.unreadable = 0

    def __enter__(self) -> Self:
        self.link.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.link.__exit__()

    def poll(self, timeout_s: float) -> list[Pose]:
        """The poses that have come. Waits at most `timeout_s` for a first message."""
        messages = []
        with suppress(queue.Empty):
            messages.append(self.link.inbox.get(timeout=timeout_s))
        messages += [self.link.inbox.get_nowait() for _ in range(self.link.inbox.qsize())]
        return [pose for message in messages if (pose := self._read(message))]

    def _read(self, message: Message) -> Pose | None:
        try:
            if message.leaf == "status":
                self.status = Report.model_validate_json(message.payload)
            elif not message.retained:  # We retain no pose, and somebody else's is not news.
                return read_pose(message.payload)
        except (ValueError, TypeError):
            self.unreadable += 1
        return None


def position_m(pose: Pose) -> tuple[float, float] | None:
    return None if pose["x"] is None or pose["y"] is None else (pose["x"], pose["y"])


def radius95_m(pose: Pose) -> float:
    """The longer half-axis of the 95% ellipse. NaN with no fix."""
    if pose["cov"] is None:
        return math.nan
    (xx, xy), (_, yy) = pose["cov"]
    return _ELLIPSE_95_SIGMAS * math.sqrt(abs((xx + yy) / 2) + math.hypot((xx - yy) / 2, xy))


def read_pose(payload: bytes) -> Pose:
    """Raises `ValueError` or `TypeError` if it is no pose."""
    pose = _POSE.validate_python(_LATER_KEYS | from_json(payload))
    numbers = [pose["time"], pose["x"], pose["y"], pose["heading"], pose["heading_var"]]
    numbers += [number for row in pose["cov"] or () for number in row]
    if not all(abs(number or 0) < _LARGEST_NUMBER for number in numbers):
        raise ValueError("a number is not finite, or absurd")
    return pose
