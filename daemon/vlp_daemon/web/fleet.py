"""The newest word of every robot on the broker.

Nothing is kept for a browser. It says what it has seen, and is told what has changed since, so a
slow one gets the newest pose and costs no memory.
"""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from vlp_daemon.mqtt.payloads import Pose
from vlp_daemon.mqtt.pose_feed import Report, position_m, read_pose
from vlp_daemon.web.scene import Json
from vlp_positioning.geometry import Pair

MOST_ROBOTS = 500
TRAIL_S = 30.0
_TRAIL_STEP_S = 0.2  # 20 cm at walking pace
_GIVES_WAY_AFTER_S = 60.0  # to a newcomer, when there is no room
_LARGEST_MESSAGE_BYTES = 16_384
_LONGEST_NAME = 1024  # as in a site file
_SHOWN = ("time", "frame", "fix", "cov", "heading", "leds_used", "leds_rejected", "coasting")


class _Stamp(NamedTuple):
    """`serial` counts the fleet's messages."""

    serial: int = 0
    monotonic_s: float = -math.inf


class _Footprint(NamedTuple):
    stamp: _Stamp
    place_m: Pair
    coasting: bool


@dataclass
class _Robot:
    """`place_m` is where it last had a fix."""

    pose: Json | None = None
    pose_stamp: _Stamp = field(default_factory=_Stamp)
    status: Json | None = None
    status_stamp: _Stamp = field(default_factory=_Stamp)
    place_m: Pair | None = None
    trail: deque[_Footprint] = field(
        default_factory=lambda: deque(maxlen=round(TRAIL_S / _TRAIL_STEP_S))
    )

    @property
    def heard_s(self) -> float:
        return max(self.pose_stamp, self.status_stamp).monotonic_s

    def take_pose(self, pose: Pose, stamp: _Stamp) -> None:
        self.pose = {key: value for key, value in pose.items() if key in _SHOWN}
        self.pose_stamp = stamp
        if place_m := position_m(pose):
            self.place_m = round(place_m[0], 4), round(place_m[1], 4)
            last = self.trail[-1].stamp if self.trail else _Stamp()
            if stamp.monotonic_s - last.monotonic_s >= _TRAIL_STEP_S:
                self.trail.append(_Footprint(stamp, self.place_m, pose["coasting"]))

    def news(self, seen: int, now_s: float) -> Json:
        """Times are ages, since the robot's clock and the browser's may both be wrong."""

        def age_s(stamp: _Stamp) -> float:
            return round(now_s - stamp.monotonic_s, 3)

        news: Json = {}
        if self.status and self.status_stamp.serial > seen:
            news["status"] = self.status | {"age_s": age_s(self.status_stamp)}
        if self.pose and self.pose_stamp.serial > seen:
            news["pose"] = self.pose | {"age_s": age_s(self.pose_stamp), "place": self.place_m}
            fresh = list(takewhile(lambda each: each.stamp.serial > seen, reversed(self.trail)))
            news["trail"] = [
                (age_s(at), *place_m, coasting) for at, place_m, coasting in fresh[::-1]
            ]
        return news


class Fleet:
    """The `hear` methods suit `BrokerLink.overhear`. Any thread may ask for `news`.

    `sent_s` gives the time of the message that is being heard, so that a backlog never looks live.
    """

    def __init__(
        self, sent_s: Callable[[], float], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._sent_s, self._clock = sent_s, clock
        self._lock = threading.Lock()
        self._robots: dict[str, _Robot] = {}
        self._serial = 0
        self._unreadable_s = self._crowded_s = -math.inf
        # A browser from another era must forget its robots: one has gone, or we have restarted.
        self._era = secrets.token_hex(4)

    @property
    def problem(self) -> str | None:
        if self._clock() - self._crowded_s < TRAIL_S:
            return f"The broker has over {MOST_ROBOTS} robots. The rest are not shown."
        if self._clock() - self._unreadable_s < TRAIL_S:
            return "Some poses or statuses on the broker are not vlpd's, and are left out."
        return None

    def hear_pose(self, name: str, payload: bytes, retained: bool) -> None:
        if retained or not payload:  # We retain no pose, and somebody else's is not news.
            return
        try:
            pose = read_pose(_within_limits(name, payload))
        except (ValueError, TypeError):
            self._unreadable_s = self._clock()
            return
        with self._lock:
            self._robot(name).take_pose(pose, self._stamp())

    def hear_status(self, name: str, payload: bytes, _retained: bool) -> None:
        if not payload:  # Clearing a retained status is how a robot is retired.
            with self._lock:
                self._forget(name)
            return
        try:
            status = Report.model_validate_json(_within_limits(name, payload))
        except ValueError:
            self._unreadable_s = self._clock()
            return
        with self._lock:
            robot = self._robot(name)
            robot.status, robot.status_stamp = status.model_dump(), self._stamp()

    def news(self, cursor: str) -> Json:
        """What has changed since the news that had this `cursor`. `whole` if that is everything."""
        era, _, serial = cursor.partition(".")
        with self._lock:
            goes_on = era == self._era and serial.isdecimal() and len(serial) < 20
            seen, now_s = int(serial) if goes_on else 0, self._clock()
            robots = [
                {"name": name, **news}
                for name, robot in self._robots.items()
                if (news := robot.news(seen, now_s))
            ]
            return {"cursor": f"{self._era}.{self._serial}", "whole": not goes_on, "robots": robots}

    def _stamp(self) -> _Stamp:
        self._serial += 1
        return _Stamp(self._serial, self._sent_s())

    def _robot(self, name: str) -> _Robot:
        """One for which there is no room is not kept."""
        if name not in self._robots and len(self._robots) >= MOST_ROBOTS:
            quietest = min(self._robots, key=lambda each: self._robots[each].heard_s)
            if self._clock() - self._robots[quietest].heard_s < _GIVES_WAY_AFTER_S:
                self._crowded_s = self._clock()
                return _Robot()
            self._forget(quietest)
        if name not in self._robots:
            self._robots[name] = _Robot()
        return self._robots[name]

    def _forget(self, name: str) -> None:
        if self._robots.pop(name, None):
            self._era = secrets.token_hex(4)


def _within_limits(name: str, payload: bytes) -> bytes:
    if len(name) > _LONGEST_NAME or len(payload) > _LARGEST_MESSAGE_BYTES:
        raise ValueError("too long")
    return payload
