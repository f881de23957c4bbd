"""Unix time for a moment on the monotonic clock. A Pi's wall clock jumps when the network comes."""

import time

from vlp_daemon.logs import log

_NOISE_S = 0.001
_JUMP_S = 0.1


class WallClock:
    def __init__(self) -> None:
        self.jumps = 0
        self._offset_s = time.time() - time.monotonic()

    def unix_s(self, monotonic_s: float) -> float:
        self._follow()
        return monotonic_s + self._offset_s

    def _follow(self) -> None:
        before_s, unix_s, after_s = time.monotonic(), time.time(), time.monotonic()
        step_s = unix_s - after_s - self._offset_s
        # A reading that the scheduler interrupted says nothing about the offset.
        if abs(step_s) <= _NOISE_S + (after_s - before_s):
            return
        self._offset_s += step_s
        if abs(step_s) > _JUMP_S:
            self.jumps += 1
            log.warning("The wall clock jumped by %+.1f s. Pose times follow it.", step_s)
