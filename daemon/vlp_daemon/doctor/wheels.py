"""Checks of the robot's odometry."""

import math
import time
from collections.abc import Iterator, Sequence

from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.mqtt.odometry import SILENT_S, OdometryFeed
from vlp_positioning.tracking.odometry import Odometry

# Long enough to call it silent, and to judge its clock twice.
_LISTEN_S = SILENT_S + 0.5
_SLOWEST_HZ = 4.0  # Under the 5 Hz that is asked for, with room for a short measurement.
_MOVED = 0.05  # In the odometry's own unit of length: more than a standing robot's jitter.
_POLL_S = 0.05


class WheelWatch:
    def __init__(self, feed: OdometryFeed) -> None:
        self.moved = False
        self._feed = feed
        self._first: Odometry | None = None
        self._began_s = time.monotonic()

    def poll(self) -> list[Odometry]:
        odometry = self._feed.poll()
        for each in odometry:
            self._first = first = self._first or each
            self.moved |= math.hypot(each.x_m - first.x_m, each.y_m - first.y_m) > _MOVED
        return odometry

    @property
    def problems(self) -> list[str]:
        """Those that show without the light."""
        return self._feed.problems

    def findings(self, problems: Sequence[str], fits: bool) -> Iterator[Finding]:
        """`problems` and `fits` are what the light has shown of the odometry."""
        feed = self._feed
        while feed.link.connected and time.monotonic() - self._began_s < _LISTEN_S:
            time.sleep(_POLL_S)
        self.poll()
        if not feed.link.connected:
            return
        if faults := list(dict.fromkeys([*self.problems, *problems])):
            yield from (fail("odometry", fault) for fault in faults)
            return
        rate_hz = feed.received / (time.monotonic() - self._began_s)
        words = f"About {rate_hz:.0f} messages a second arrive on {feed.topic}."
        if rate_hz < _SLOWEST_HZ:
            yield note("odometry", f"{words} Send at least 5.")
        elif fits:
            yield ok("odometry", f"{words} They agree with the light.")
        else:
            yield ok(
                "odometry", words, "Their units and axes show only while the robot drives on a map."
            )
