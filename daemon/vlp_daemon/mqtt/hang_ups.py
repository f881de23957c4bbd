"""Tells why a broker keeps hanging up, although it is there at once when redialled.

Either it cannot take one of our messages, or another robot has the same name: the client id comes
from the name, and a broker drops the older of two clients that share an id.
"""

import math
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from vlp_daemon.mqtt.client import broker_name
from vlp_daemon.mqtt.connection import Connection, Publish
from vlp_daemon.mqtt.terms import ENOUGH_PACKET_BYTES
from vlp_daemon.site.file import MqttConfig

# This many hang-ups within this time are a pattern, and not a bad network.
_PATTERN = 3
_WITHIN_S = 100.0
# A namesake redials at once, so a connection that lasts this long has met none.
BRIEF_S = 1.0
# The first is short, in case it was only a bad network that kept cutting the connection.
_YIELDS_S = (1.5, 5.0, 30.0)


class Cause(Enum):
    UNKNOWN = auto()
    TOO_LARGE = auto()  # a publish was over the limit that the broker states
    PUBLISH = auto()  # every hang-up came on a publish, larger than any that the broker took
    NAMESAKE = auto()


class _HangUp(NamedTuple):
    monotonic_s: float
    suspect: Publish | None


class HangUps:
    """Those since the broker was last away."""

    def __init__(self, config: MqttConfig) -> None:
        #: A larger packet is not worth sending again.
        self.most_packet_bytes = math.inf
        self._config = config
        self._latest: deque[_HangUp] = deque(maxlen=_PATTERN)
        self._brief_in_a_row = 0
        self._most_answered_bytes = 0
        self._too_large: Publish | None = None

    def add(self, ended: Connection, now_s: float) -> None:
        self._most_answered_bytes = max(self._most_answered_bytes, ended.most_answered_bytes)
        limit_bytes, unanswered = ended.terms.most_packet_bytes, ended.unanswered.values()
        if too_large := next(
            (each for each in unanswered if each.packet_bytes > limit_bytes), None
        ):
            self._too_large, self.most_packet_bytes = too_large, limit_bytes
            return
        untried = (each for each in unanswered if each.packet_bytes > self._most_answered_bytes)
        evicted = ended.reason == "Session taken over"
        self._latest.append(_HangUp(now_s, None if evicted else next(untried, None)))
        self._brief_in_a_row = self._brief_in_a_row + 1 if ended.age_s < BRIEF_S else 0

    def cause(self, now_s: float) -> Cause:
        if len(self._latest) == _PATTERN and now_s - self._latest[0].monotonic_s < _WITHIN_S:
            return Cause.PUBLISH if all(each.suspect for each in self._latest) else Cause.NAMESAKE
        return Cause.TOO_LARGE if self._too_large else Cause.UNKNOWN

    def problem(self, now_s: float) -> str | None:
        broker = broker_name(self._config)
        match self.cause(now_s):
            case Cause.NAMESAKE:
                return (
                    f"The broker keeps dropping this connection: most likely another robot has "
                    f"the same name, {self._config.robot!r}. Give each its own robot in [mqtt]."
                )
            case Cause.PUBLISH if suspect := self._latest[-1].suspect:
                return (
                    f"Again and again, {broker} hung up on a publish to {suspect.topic}. Check "
                    f"its ACL, and that it takes messages of {ENOUGH_PACKET_BYTES} bytes "
                    "(max_packet_size, message_size_limit)."
                )
            case Cause.TOO_LARGE if self._too_large:
                return (
                    f"Messages of over {self.most_packet_bytes} bytes are dropped, since {broker} "
                    f"hung up on a publish to {self._too_large.topic}. Raise its max_packet_size "
                    f"to {ENOUGH_PACKET_BYTES}, and restart it."
                )
        return None

    @property
    def should_yield(self) -> bool:
        """True first for the newcomer, so the robot that had the name keeps it."""
        return self._brief_in_a_row >= _PATTERN

    @property
    def wait_s(self) -> float:
        """Before redialling. Normally none, so that a restarting broker is found away."""
        if not self.should_yield:
            return 0.0
        return _YIELDS_S[min(self._brief_in_a_row - _PATTERN, len(_YIELDS_S) - 1)]
