"""One factor on all of a board's readings: dimming, dust, or another receiver than the survey's."""

import math

LIMITS = (0.04, 25.0)

_FIRST_SD = 0.03
_DRIFT_PER_S = 0.003**2
_MOST_VARIANCE = 0.1**2
_JUMP_NATS = 7.0
_EASY_JUMP_NATS = 2.0
_FRAMES_TO_SETTLE = 5
_FRAMES_TO_JUMP = 3
_SAME_JUMP = 0.15


class Gain:
    """A Kalman filter follows slow changes. A sudden one is believed after a few frames agree."""

    def __init__(self) -> None:
        self.value = 1.0
        self.variance = _FIRST_SD**2
        self._agreeing_frames = 0
        self._jumps: list[float] = []

    def age(self, gap_s: float) -> None:
        self.variance = min(self.variance + _DRIFT_PER_S * gap_s, _MOST_VARIANCE)

    def jump_nats(self, value: float) -> float:
        """How much better another gain must explain a frame, to be preferred.

        It is dearer than a blocked LED, except at the start, or to return to the survey's gain.
        """
        if self._agreeing_frames < _FRAMES_TO_SETTLE:
            return _EASY_JUMP_NATS
        return min(_JUMP_NATS, _EASY_JUMP_NATS + (math.log(value) / _FIRST_SD) ** 2 / 2)

    def follow(self, value: float, variance: float) -> None:
        self._jumps.clear()
        self._agreeing_frames += 1
        self.value, self.variance = min(max(value, LIMITS[0]), LIMITS[1]), variance

    def propose(self, value: float, variance: float) -> None:
        if self._jumps and abs(math.log(value / self._jumps[-1])) > _SAME_JUMP:
            self._jumps.clear()
        self._jumps.append(value)
        if len(self._jumps) == _FRAMES_TO_JUMP:
            self.follow(sorted(self._jumps)[_FRAMES_TO_JUMP // 2], max(variance, _FIRST_SD**2))

    def hold(self) -> None:
        """The frame says nothing reliable about the gain."""
        self._jumps.clear()
