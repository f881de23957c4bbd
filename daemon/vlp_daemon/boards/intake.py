"""From the boards to the solver: pairs frames, and drops those that grew old."""

import math
import time
from dataclasses import replace
from enum import Enum, auto

from vlp_daemon.backlog import Backlog
from vlp_daemon.boards.board import Boards, StampedFrame
from vlp_daemon.boards.pairing import PairedFrames, Pairer

TICK_S = 0.05  # The longest that the loop sleeps, and so its slowest answer to a signal.
LONGEST_WAIT_S = 0.1  # Rides out a hiccup of the scheduler, and keeps a pose's delay small.
# Bytes that gathered while the process was held up for this long are of unknown age.
BLIND_AFTER_S = 0.6
_REFILL_S = 0.0002  # A port with more to give has it by then, and no board's frames come so fast.


class Flow(Enum):
    FRESH = auto()
    DRAINING = auto()  # dropping what gathered, which can take many reads, until one finds nothing


class Intake:
    def __init__(self, boards: Boards, leds: int) -> None:
        self.boards = boards
        self.frames = 0
        self._pairer = Pairer(len(boards.each), leds)
        self._backlog: Backlog[PairedFrames] = Backlog(LONGEST_WAIT_S)
        self._polled_s = time.monotonic()
        self._flow = Flow.FRESH
        self._held_up_until_s = -math.inf
        self._too_old = 0

    @property
    def dropped(self) -> int:
        return self._backlog.dropped + self._too_old

    @property
    def unpaired(self) -> int:
        return self._pairer.unpaired

    def next(self) -> PairedFrames | None:
        """The next frame to solve, or None after a short wait for one."""
        frames = self.boards.poll(self._patience_s)
        now_s = time.monotonic()
        paired = self._pairer.pair([self._unless_hung(each) for each in frames], now_s)
        if now_s - self._polled_s > BLIND_AFTER_S:
            self._flow, self._held_up_until_s = Flow.DRAINING, now_s
        # Not at once, since a read of samples can be full and still complete no frame.
        elif not frames and now_s - self._held_up_until_s > TICK_S:
            self._flow = Flow.FRESH
        self._polled_s = now_s
        if self._flow is Flow.DRAINING:
            self._too_old += len(paired)
        else:
            for each in paired:
                self._backlog.push(each, now_s)
        self.frames += len(paired)
        return self._backlog.pop(now_s)

    @property
    def _patience_s(self) -> float:
        if self._flow is Flow.DRAINING:
            return _REFILL_S
        return 0.0 if self._backlog else TICK_S

    def _unless_hung(self, stamped: StampedFrame) -> StampedFrame:
        """A hung board's frames count as empty, so that other boards or odometry carry the pose."""
        if not self.boards.each[stamped.board].hung:
            return stamped
        empty = replace(stamped.frame, rss=(math.nan,) * len(stamped.frame.rss))
        return replace(stamped, frame=empty)
