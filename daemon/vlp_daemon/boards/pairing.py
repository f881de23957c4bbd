"""Pairs the frames of several free-running boards by the time of their light. No I/O, no clock."""

import itertools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vlp_daemon.boards.board import StampedFrame
from vlp_positioning.geometry import Floats

# Nearest frames are at most half a period apart; the rest allows for jitter.
_WIDEST_SKEW_PERIODS = 0.6
_WIDEST_SKEW_AT_LEAST_S = 0.005
# A board may lose two frames in a row without being given up.
_LOST_AFTER_PERIODS = 3.5
_LOST_AFTER_AT_LEAST_S = 0.2
_FIRST_PERIOD_S = 0.1  # Until a second frame shows the true period.
_MOST_WAITING = 1000
# Between frames that differ by more than this share, the light did not change smoothly.
_SMOOTH_CHANGE = 0.25


@dataclass(frozen=True, slots=True)
class PairedFrames:
    """What the robot saw at one time: arrays of shape (boards, LEDs). A lost board's row is NaN."""

    seq: int
    rss: Floats
    saturated: NDArray[np.bool_]
    monotonic_s: float


class _Lane:
    """One board's frames that wait for a partner."""

    def __init__(self) -> None:
        self.waiting: deque[StampedFrame] = deque(maxlen=_MOST_WAITING)
        self.previous: StampedFrame | None = None
        self.period_s = _FIRST_PERIOD_S
        self._newest: StampedFrame | None = None
        self._gaps = 0

    def add(self, stamped: StampedFrame) -> None:
        if self._newest:
            # An outage is not a period, so one gap can move the estimate only so far.
            gap_s = min(stamped.monotonic_s - self._newest.monotonic_s, self._patience_s)
            self._gaps += 1
            self.period_s += (gap_s - self.period_s) / min(self._gaps, 10)
        self._newest = stamped
        self.waiting.append(stamped)

    @property
    def _patience_s(self) -> float:
        return max(_LOST_AFTER_PERIODS * self.period_s, _LOST_AFTER_AT_LEAST_S)

    def alive(self, now_s: float) -> bool:
        newest = self._newest
        return newest is not None and now_s - newest.arrived_monotonic_s < self._patience_s

    def take(self) -> StampedFrame:
        self.previous = self.waiting.popleft()
        return self.previous

    def rss_at(self, time_s: float) -> Floats:
        """The first waiting frame's RSS, moved back to `time_s`: skew would look like a turn."""
        head, previous = self.waiting[0], self.previous
        rss = np.array(head.frame.rss, dtype=float)
        if previous is None or not previous.monotonic_s < time_s < head.monotonic_s:
            return rss
        # An LED that either frame lacks is left as it is, and does not stop the others' moving.
        change = rss - previous.frame.rss
        change[~np.isfinite(change) | previous.frame.saturated | head.frame.saturated] = 0.0
        smooth = np.abs(change).sum() <= _SMOOTH_CHANGE * np.nansum(np.abs(rss))
        if not smooth:
            return rss
        share = (head.monotonic_s - time_s) / (head.monotonic_s - previous.monotonic_s)
        rss -= share * change
        return rss


class Pairer:
    """Waits for every board that is sending, and for none that has fallen silent."""

    def __init__(self, boards: int, leds: int) -> None:
        self.unpaired = 0
        self._seqs = itertools.count()
        self._shape = boards, leds
        self._lanes = [_Lane() for _ in range(boards)]

    def pair(self, frames: list[StampedFrame], now_s: float) -> list[PairedFrames]:
        """Call it also with no frames, to release frames that waited for a lost board."""
        if len(self._lanes) == 1:
            return [self._alone(stamped) for stamped in frames]
        for stamped in frames:
            self._lanes[stamped.board].add(stamped)
        paired: list[PairedFrames] = []
        while True:
            lanes = [lane for lane in self._lanes if lane.waiting or lane.alive(now_s)]
            if not lanes or not all(lane.waiting for lane in lanes):
                return paired
            if straggler := _straggler(lanes):
                straggler.take()
                self.unpaired += 1
            else:
                paired.append(self._combine(lanes))

    def _alone(self, stamped: StampedFrame) -> PairedFrames:
        rss, saturated = np.array([stamped.frame.rss]), np.array([stamped.frame.saturated])
        return PairedFrames(next(self._seqs), rss, saturated, stamped.monotonic_s)

    def _combine(self, lanes: list[_Lane]) -> PairedFrames:
        time_s = min(lane.waiting[0].monotonic_s for lane in lanes)
        rss, saturated = np.full(self._shape, math.nan), np.zeros(self._shape, dtype=bool)
        for lane in lanes:
            board = lane.waiting[0].board
            rss[board] = lane.rss_at(time_s)
            saturated[board] = lane.take().frame.saturated
        return PairedFrames(next(self._seqs), rss, saturated, time_s)


def _straggler(lanes: list[_Lane]) -> _Lane | None:
    """A lane whose first frame is so early that its next one will match the others better."""
    latest_s = max(lane.waiting[0].monotonic_s for lane in lanes)
    for lane in lanes:
        skew_s = latest_s - lane.waiting[0].monotonic_s
        if skew_s > max(_WIDEST_SKEW_PERIODS * lane.period_s, _WIDEST_SKEW_AT_LEAST_S):
            return lane
    return None
