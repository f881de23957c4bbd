"""From the boards to the solver: pairs frames, numbers them, and drops those that grew old."""

import time

from vlp_daemon.boards.board import Boards
from vlp_daemon.boards.pairing import PairedFrames, Pairer
from vlp_daemon.mqtt.backlog import Backlog

TICK_S = 0.05
LONGEST_WAIT_S = 0.1
# Bytes that gathered while the process was held up for this long are of unknown age.
BLIND_AFTER_S = 0.6


class Intake:
    def __init__(self, boards: Boards, leds: int) -> None:
        self.frames = 0
        self._boards = boards
        self._pairer = Pairer(len(boards.each), leds)
        self._backlog: Backlog[tuple[int, PairedFrames]] = Backlog(LONGEST_WAIT_S)
        self._polled_s = time.monotonic()
        self._blind_until_s = 0.0
        self._too_old = 0

    @property
    def dropped(self) -> int:
        return self._backlog.dropped + self._too_old

    @property
    def unpaired(self) -> int:
        return self._pairer.unpaired

    def next(self) -> tuple[int, PairedFrames] | None:
        """The next frame to solve and its number, or None after a short wait for one."""
        readings = self._boards.poll(0.0 if self._backlog else TICK_S)
        now_s = time.monotonic()
        paired = self._pairer.pair(readings, now_s)
        if now_s - self._polled_s > BLIND_AFTER_S:
            # Emptying the ports can take more than one read.
            self._blind_until_s = now_s + TICK_S
        self._polled_s = now_s
        if now_s < self._blind_until_s:
            self._too_old += len(paired)
        else:
            for numbered in enumerate(paired, self.frames):
                self._backlog.push(numbered, now_s)
        self.frames += len(paired)
        return self._backlog.pop(now_s)
