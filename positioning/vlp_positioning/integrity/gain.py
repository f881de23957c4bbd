"""One factor on all of a board's readings: dimming, dust, or another receiver than the survey's."""

import math

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.solver.cost import Slope

LIMITS = (0.04, 25.0)

# Variances of the gain as a fraction, and what each second adds to them.
_STEADY_VARIANCE = 0.003**2
_FIRST_VARIANCE = 0.02**2
_MOST_VARIANCE = 0.1**2
_CALM_DRIFT = 0.0015**2
_RESTLESS_DRIFT = 0.005**2

_CALMING_S = 10.0
_TREND_S = 40.0
_LONGEST_STEP_S = 1.0

_MEMORIES_FRAMES = (6, 40)
_LAG_SIGMAS = 3.0
_SHARED_ERROR = 0.1  # the share of a frame's variance that its neighbours repeat: the map's error


class Gain:
    """A Kalman filter on the gain and its trend, tight while the light is steady.

    With few LEDs a change of gain looks much like a move, so a loose gain costs accuracy, and on
    a standing robot it would soak up the map's error there. So it learns while the robot moves,
    and for some time after it has found itself lagging.
    """

    def __init__(self, value: float = 1.0, variance: float = _STEADY_VARIANCE) -> None:
        self.value = _limited(value)
        self._trend_per_s = 0.0
        self._cov = Ellipse(min(variance, _FIRST_VARIANCE), 0.0, 0.0)
        self._unspent_variance = _FIRST_VARIANCE
        self._unrest = float(variance > _STEADY_VARIANCE)
        self._learning, self._step_s = True, _LONGEST_STEP_S
        self._lags = [_Lag(frames) for frames in _MEMORIES_FRAMES]

    @property
    def variance(self) -> float:
        return min(self._cov.xx, _MOST_VARIANCE)

    def age(self, gap_s: float, moving: bool) -> None:
        self._step_s = step_s = min(gap_s, _LONGEST_STEP_S)
        self._unrest *= math.exp(-gap_s / _CALMING_S)
        self._learning = moving or self._unrest > 0.05
        if not self._learning:
            return
        restless = self._unrest * _RESTLESS_DRIFT
        keep = math.exp(-gap_s / _TREND_S)
        gain, both, trend = self._cov
        gain += step_s * (2 * both + step_s * trend) + (_CALM_DRIFT + restless) * gap_s
        both, trend = (
            keep * (both + step_s * trend),
            keep**2 * trend + restless * step_s / _CALMING_S,
        )
        self._cov = Ellipse(gain + self._unspent_variance, both, trend)
        self._unspent_variance = 0.0
        self.value = _limited(self.value * math.exp(self._trend_per_s * step_s))
        self._trend_per_s *= keep

    def follow(self, change: float, slope: Slope, news: float = 1.0) -> None:
        """Take in a frame that was solved with this gain and found this fractional change.

        `news` is the share of a whole measurement that it counts for.
        """
        alone = slope.gain_variance()
        information = news * max(1 / alone - 1 / self.variance, 1e-6)
        pull = news * change / alone
        if self._learning:
            after = 1 / (1 / self.variance + information)
            gain, both, trend = self._cov
            left = after / gain
            self.value = _limited(self.value * (1 + pull * after))
            self._trend_per_s += both * pull * left
            self._cov = Ellipse(after, both * left, trend - both * both / gain * (1 - left))
        for lag in self._lags:
            if behind := lag.note(pull, information, news):
                trend_per_s = behind * news / (lag.frames * self._step_s)
                self._cov = self._cov.stretched(behind, 0, 1).stretched(0, trend_per_s, 1)
                self._unrest = 1.0


class _Lag:
    """How far recent frames, on average, have wanted the gain to move."""

    def __init__(self, frames: int) -> None:
        self.frames = frames
        self._pull = self._information = self._count = 0.0

    def note(self, pull: float, information: float, news: float) -> float:
        """The lag, if it is beyond chance, and otherwise zero."""
        keep = 1 - news / self.frames
        self._pull = keep * self._pull + pull
        self._information = keep * self._information + information
        self._count = keep * self._count + news
        lag = self._pull / self._information
        variance = (1 + _SHARED_ERROR * self._count) / self._information
        if lag * lag < _LAG_SIGMAS**2 * variance:
            return 0.0
        self._pull = self._information = self._count = 0.0
        return lag


def _limited(value: float) -> float:
    return min(max(value, LIMITS[0]), LIMITS[1])
