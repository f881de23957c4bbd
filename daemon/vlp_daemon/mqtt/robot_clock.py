"""How old an odometry message is, by a clock that may be wrong. No I/O, and no clock of its own.

A message's lag is its arrival by our wall clock, less its own time. A link only adds delay, so the
least lag of each second shows how far the robot's clock is from ours.
"""

import math
import statistics
from enum import Enum, auto

# Odometry may be late by 0.5 s. A little more is allowed before the clock is blamed.
_MOST_LAG_S = 0.6
# Two computers that both follow a time server agree better than this.
_MOST_LEAD_S = 0.05
# A message older than this is of no use to the tracker.
OLDEST_S = 1.0
# The clock is judged on at least this long, and this many messages: one second at 5 Hz.
_BATCH_S = 1.0
_BATCH_MESSAGES = 5
# An offset that moves less than this is left alone, so that jitter does not shake the times.
_OFFSET_JITTER_S = 0.02
# An offset that moves more than this in one batch is not an offset: the clock has another rate.
_OFFSET_STEP_S = 0.3


class Sync(Enum):
    AGREES = auto()  # times are taken as they are
    OFFSET = auto()  # times are shifted by the least lag
    UNUSABLE = auto()  # stopped, too coarse, or not in seconds: arrival times are used


class RobotClock:
    def __init__(self) -> None:
        self.state = Sync.AGREES
        self._offset_s = 0.0
        self._batch: list[tuple[float, float]] = []
        self._batch_began_s = 0.0

    @property
    def problem(self) -> str | None:
        if self.state is Sync.OFFSET:
            how = f"{_about(abs(self._offset_s))} {'behind' if self._offset_s > 0 else 'ahead'}"
            return (
                f"The odometry's clock is off: its times are {how}, so vlpd shifts them. "
                "Set both computers' clocks from one time server, or leave time out."
            )
        if self.state is Sync.UNUSABLE:
            return (
                "The odometry's clock is off: its times do not keep pace with ours, so vlpd uses "
                "the time of arrival. Send Unix seconds with their fraction, or leave time out."
            )
        return None

    def age_s(
        self, sent_unix_s: float | None, arrived_unix_s: float, arrived_monotonic_s: float
    ) -> float | None:
        """The message's age at its arrival. None if it is too old, or comes from the future."""
        if sent_unix_s is None:
            self.state, self._offset_s = Sync.AGREES, 0.0
            return 0.0
        lag_s = arrived_unix_s - sent_unix_s
        if not self._batch:
            self._batch_began_s = arrived_monotonic_s
        self._batch.append((sent_unix_s, lag_s))
        long_enough = arrived_monotonic_s - self._batch_began_s >= _BATCH_S
        if long_enough and len(self._batch) >= _BATCH_MESSAGES:
            self._judge()
            self._batch.clear()
        if self.state is Sync.UNUSABLE:
            return 0.0
        age_s = lag_s - self._offset_s
        return max(age_s, 0.0) if -_OFFSET_STEP_S <= age_s <= OLDEST_S else None

    def _judge(self) -> None:
        times_s, lags_s = zip(*self._batch, strict=True)
        usual_s = statistics.median(lags_s)
        # One wild time must not move the offset.
        near_s = [lag_s for lag_s in lags_s if abs(lag_s - usual_s) <= OLDEST_S]
        if len(set(times_s)) <= len(times_s) / 2 and len(set(times_s)) < _BATCH_MESSAGES:
            self.state = Sync.UNUSABLE
        elif usual_s >= -_MOST_LEAD_S and any(-_MOST_LEAD_S <= s <= _MOST_LAG_S for s in lags_s):
            # Late messages among timely ones are the link's doing.
            self.state, self._offset_s = Sync.AGREES, 0.0
        elif len(near_s) <= len(lags_s) / 2:
            self.state = Sync.UNUSABLE
        else:
            self._follow(min(near_s))

    def _follow(self, least_lag_s: float) -> None:
        step_s = abs(least_lag_s - self._offset_s)
        steady = self.state is Sync.AGREES or step_s <= _OFFSET_STEP_S
        self.state = Sync.OFFSET if steady else Sync.UNUSABLE
        if step_s > _OFFSET_JITTER_S:
            self._offset_s = least_lag_s


def _about(span_s: float) -> str:
    """In round figures, so that the sentence stays the same while the fault lasts."""
    units = (("years", 365.25 * 86400), ("days", 86400.0), ("hours", 3600.0), ("s", 1.0))
    unit, unit_s = next((each for each in units if span_s >= 2 * each[1]), units[-1])
    count = span_s / unit_s
    return f"about {round(count, 1 if count < 1 else 1 - int(math.log10(count))):g} {unit}"
