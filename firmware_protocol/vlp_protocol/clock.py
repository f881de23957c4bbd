"""Maps a board's clock to the host's, so that a frame is stamped with when it was measured.

A link only ever adds delay. So on a plot of arrival against sending time, the truth is the line
that runs just under all the points: its slope is the drift, and the jitter lies above it.
"""

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from vlp_protocol.arrivals import Arrivals
from vlp_protocol.frame import BOARD_TIME_WRAP_US, Frame

#: The quickest frame of each such interval is remembered, and the line is then drawn again.
_INTERVAL_S = 0.5
#: Long enough to measure drift through jitter, short enough to follow a warming oscillator.
_MEMORY_S = 60.0
#: A frame further than this from the line is not explained by ordinary jitter.
_JITTER_S = 0.05
#: Over a shorter history, a slope that jitter could explain is not believed.
_SETTLING_S = 3.0
#: Frames that stay late for this long show that the board's clock slipped, not the link.
_SLIP_S = 0.5
#: Two frames may share a time by chance, when a board resets twice. A third shows a stopped clock.
_REPEATS_TO_STOP = 2
#: A clock that only ticks now and then is no better, so it must advance this often in a row.
_TICKS_TO_RUN = 10

_STOPPED = (
    "the board's clock has stopped: its frames all carry the same time, so they are stamped by "
    "their arrival. Make the firmware send each measurement's time, in microseconds."
)


class ClockState(Enum):
    RUNNING = auto()
    STOPPED = auto()


class _Point(NamedTuple):
    sent_s: float  # on the board's clock, unwrapped
    arrived_s: float  # on the host's


class BoardClock:
    """One per board. It outlives resets, and gives stamps that never go backwards."""

    def __init__(self) -> None:
        self.state = ClockState.RUNNING
        self._last_time_us: int | None = None
        self._frames_against_state = 0
        self._arrivals = Arrivals()
        self._last_frame: Frame | None = None
        self._board_us = 0
        self._stamp_s = -math.inf
        self._history: deque[_Point] = deque(maxlen=round(_MEMORY_S / _INTERVAL_S))
        self._interval_end_s = 0.0
        self._first_late: _Point | None = None
        self._rate = 1.0
        self._offset_s = 0.0

    @property
    def problem(self) -> str | None:
        """What is wrong with the board's clock, and the remedy. Frames are stamped all the same."""
        return _STOPPED if self.state is ClockState.STOPPED else None

    def stamp_all(self, frames: Sequence[Frame], arrived_monotonic_s: float) -> list[float]:
        """When each frame of one read was measured, on the host's clock. Never after the read."""
        for frame in frames:
            self._watch(frame.board_time_us)
        by_arrival_s = self._arrivals.spread(len(frames), arrived_monotonic_s)
        stamps_s = []
        for frame, sent_s in zip(frames, by_arrival_s, strict=True):
            if frame.board_time_us is not None and self.state is ClockState.RUNNING:
                sent_s = self._sent_s(frame, arrived_monotonic_s)
            self._stamp_s = max(self._stamp_s, sent_s - frame.age_us / 1e6)
            stamps_s.append(self._stamp_s)
        return stamps_s

    def stamp(self, frame: Frame, arrived_monotonic_s: float) -> float:
        """The same, for a frame that arrived alone."""
        return self.stamp_all([frame], arrived_monotonic_s)[0]

    def _watch(self, time_us: int | None) -> None:
        """Changes the state once enough frames in a row have spoken against it."""
        repeated = time_us is not None and time_us == self._last_time_us
        self._last_time_us = time_us
        seems = ClockState.STOPPED if repeated else ClockState.RUNNING
        self._frames_against_state = 0 if seems is self.state else self._frames_against_state + 1
        if self._frames_against_state >= (_REPEATS_TO_STOP if repeated else _TICKS_TO_RUN):
            self.state, self._frames_against_state, self._last_frame = seems, 0, None

    def _sent_s(self, frame: Frame, arrived_s: float) -> float:
        """When the frame would have arrived, had the link been at its quickest."""
        continues = self._advance(frame)
        point = _Point((self._board_us + frame.age_us) / 1e6, arrived_s)
        if continues:
            self._observe(point)
        else:
            self._restart(point)
        return arrived_s - max(0.0, self._lateness_s(point))

    def _advance(self, frame: Frame) -> bool:
        """Unwraps the board's time. False for a first frame, or the first after a reset."""
        last, self._last_frame = self._last_frame, frame
        if last is None:
            return False
        step_us = ((frame.board_time_us or 0) - (last.board_time_us or 0)) % BOARD_TIME_WRAP_US
        recounted = frame.seq is not None and last.seq is not None and frame.seq < last.seq
        if recounted or step_us > BOARD_TIME_WRAP_US // 2:
            return False
        self._board_us += step_us
        return True

    def _lateness_s(self, point: _Point) -> float:
        return point.arrived_s - (self._offset_s + self._rate * point.sent_s)

    def _observe(self, point: _Point) -> None:
        lateness_s = self._lateness_s(point)
        if lateness_s < -_JITTER_S:
            # The line was drawn under a backlog, or this is a replay faster than life.
            self._restart(point)
        elif lateness_s > _JITTER_S:
            self._observe_late(point)
        else:
            self._first_late = None
            self._offset_s += min(0.0, lateness_s)
            self._remember(point)

    def _observe_late(self, point: _Point) -> None:
        """A backlog catches up, and its frames really are old. A slipped clock never does."""
        first = self._first_late
        if first is None or self._lateness_s(point) < self._lateness_s(first) - _JITTER_S:
            self._first_late = point
        elif point.arrived_s - first.arrived_s >= _SLIP_S:
            # The two points give the slope of a replay that is slower than life.
            self._restart(first)
            self._remember(point)

    def _restart(self, point: _Point) -> None:
        self._history.clear()
        self._first_late = None
        self._interval_end_s = -math.inf
        self._remember(point)

    def _remember(self, point: _Point) -> None:
        if point.arrived_s >= self._interval_end_s:
            self._interval_end_s = point.arrived_s + _INTERVAL_S
            self._history.append(point)
            self._draw_line()
        elif self._lateness_s(point) < self._lateness_s(self._history[-1]):
            self._history[-1] = point

    def _draw_line(self) -> None:
        span_s = self._history[-1].sent_s - self._history[0].sent_s
        rate = _slope_under(self._history)
        believable = span_s >= _SETTLING_S or abs(rate - 1) * span_s > _JITTER_S
        self._rate = rate if believable else 1.0
        self._offset_s = min(p.arrived_s - self._rate * p.sent_s for p in self._history)


def _slope_under(points: deque[_Point]) -> float:
    """The slope of the points' lower hull over its middle half, since its ends curl upwards."""
    hull: list[_Point] = []
    for point in points:
        if hull and point.sent_s <= hull[-1].sent_s:
            continue
        while len(hull) >= 2 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    if len(hull) < 2:
        return 1.0
    sent_s, arrived_s = zip(*hull, strict=True)
    quarter_s = (sent_s[-1] - sent_s[0]) / 4
    early_s, late_s = np.interp([sent_s[0] + quarter_s, sent_s[-1] - quarter_s], sent_s, arrived_s)
    return float((late_s - early_s) / (2 * quarter_s))


def _slope(a: _Point, b: _Point) -> float:
    return (b.arrived_s - a.arrived_s) / (b.sent_s - a.sent_s)
