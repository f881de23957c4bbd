"""How much noisier the frames are than the map allows for.

A wrong map leaves the same residuals in frame after frame, so their differences show the noise
alone, as long as the robot has not gone far.
"""

import math

from vlp_positioning.solver.gauss_newton import Solution
from vlp_positioning.solver.loss import OUTLIER_SIGMAS, loss_nats

_NEARBY_DROPS = 0.05  # in heights of the lamps: the map's error is much the same this near
_FIRST_MEMORY_FRAMES = 5.0
_MEMORY_FRAMES = 30.0
_BY_CHANCE = 0.3  # a running mean that long wanders this far above one
_MOST_VARIANCE_FACTOR = 100.0
_BLOCKED_SIGMAS = 2 * OUTLIER_SIGMAS  # a reading this far down is a shadow, however noisy the rest


class NoiseLevel:
    def __init__(self, drop_m: float) -> None:
        self.variance_factor = 1.0
        self._nearby_m = _NEARBY_DROPS * drop_m
        self._level = 1.0
        self._memory = _FIRST_MEMORY_FRAMES
        self._last: Solution | None = None

    def update(self, solution: Solution, doubted: bool) -> None:
        """While the frames are `doubted`, the level may just have changed, and is learned anew."""
        last, self._last = self._last, solution
        if last is None or math.dist(last.place_m, solution.place_m) > self._nearby_m:
            return
        changes = [
            abs(now - before) * 0.5**0.5
            for now, before in zip(solution.residuals, last.residuals, strict=True)
            if now and before and now > -_BLOCKED_SIGMAS and before > -_BLOCKED_SIGMAS
        ]
        if (degrees := len(changes) - 2) <= 0:
            return
        self._memory = _FIRST_MEMORY_FRAMES if doubted else min(self._memory + 1, _MEMORY_FRAMES)
        level = 2 * loss_nats(changes) / degrees * self.variance_factor
        self._level += (level - self._level) / self._memory
        self.variance_factor = min(max(self._level - _BY_CHANCE, 1.0), _MOST_VARIANCE_FACTOR)
