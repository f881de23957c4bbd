"""Notices another robot of the same name, without subscribing to anything.

The client id comes from the robot's name, and a broker drops the older of two clients that share
one. So a namesake shows as a broker that keeps hanging up and yet is there at once when redialled.
"""

from collections import deque

_EVICTIONS = 3
_WITHIN_S = 100.0
BRIEF_S = 1.0
# The first is short, in case it was only a bad network that kept cutting the connection.
_YIELDS_S = (1.5, 5.0, 30.0)


class NamesakeWatch:
    def __init__(self) -> None:
        self._evictions_s: deque[float] = deque(maxlen=_EVICTIONS)
        self._brief_in_a_row = 0

    def hung_up(self, now_s: float, lasted_s: float) -> None:
        self._evictions_s.append(now_s)
        self._brief_in_a_row = self._brief_in_a_row + 1 if lasted_s < BRIEF_S else 0

    def broker_was_away(self) -> None:
        self._evictions_s.clear()
        self._brief_in_a_row = 0

    def suspected(self, now_s: float) -> bool:
        return len(self._evictions_s) == _EVICTIONS and now_s - self._evictions_s[0] < _WITHIN_S

    @property
    def should_yield(self) -> bool:
        """True first for the newcomer, so the robot that had the name keeps it."""
        return self._brief_in_a_row >= _EVICTIONS

    @property
    def wait_s(self) -> float:
        """Before redialling. Normally none, so that a restarting broker is found away."""
        if not self.should_yield:
            return 0.0
        return _YIELDS_S[min(self._brief_in_a_row - _EVICTIONS, len(_YIELDS_S) - 1)]
