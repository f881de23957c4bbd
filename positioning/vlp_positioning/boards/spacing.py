"""How far apart the light puts two photodiodes, against what their offsets say."""

import math

from vlp_positioning.integrity.monitor import ReceiverFix

_MEMORY_FRAMES = 20.0
_STEP_M = 0.02  # the spacing is told this coarsely, so that the status stays as it is
_WRONG_SIGMAS = 2.5, 1.5  # at which the offsets are called wrong, and right again


class Spacing:
    def __init__(self, given_m: float) -> None:
        self.given_m, self.told_m = given_m, 0.0
        self.is_wrong = False
        self._frames = self._mean_m = self._mean_sd_m = 0.0

    def update(self, first: ReceiverFix, second: ReceiverFix) -> None:
        if not (first.good and second.good):
            return
        self._frames = min(self._frames + 1, _MEMORY_FRAMES)
        apart_m = math.dist(first.position_m, second.position_m)
        sd_m = first.cov_m2.plus(second.cov_m2).longest_sd()
        self._mean_m += (apart_m - self._mean_m) / self._frames
        self._mean_sd_m += (sd_m - self._mean_sd_m) / self._frames
        if abs(self._mean_m - self.told_m) > 2 * _STEP_M:
            self.told_m = _STEP_M * round(self._mean_m / _STEP_M)
        # The map's error does not average away, so the mean is held to one frame's sigmas.
        off = abs(self._mean_m - self.given_m) > _WRONG_SIGMAS[self.is_wrong] * self._mean_sd_m
        self.is_wrong = off and self._frames >= _MEMORY_FRAMES / 2
