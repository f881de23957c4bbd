"""A frame made ready for the cost: in the table's unit, bounded, and divided by a gain."""

from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import ROUNDING, Floats, Mask

_BRIGHTEST = 1e4  # times the map's brightest: anything more is as absurd, and would overflow
_VISIBLE_SIGMAS = 4.0
_KNOWN_GAIN_VARIANCE = 0.003**2


class Observation(NamedTuple):
    """A frame as it would be at the survey's gain, if the gain is now `gain`.

    `kept` is 1 for each LED to use, and `lit` for those of them above `floor`. `blur` is added to
    the map's variances. `gain_variance` is how unsure the gain is, as a fraction.
    """

    rss: Floats
    kept: Floats
    lit: Floats
    floor: float | None
    blur: Floats
    gain: float
    gain_variance: float


class Reading(NamedTuple):
    """`visible` counts the LEDs that stand clear of the floor and of the noise."""

    rss: Floats
    kept: Floats
    lit: Floats
    floor: float | None
    noise_variance: Floats
    visible: int

    def at_gain(self, gain: float, variance: float = _KNOWN_GAIN_VARIANCE) -> Observation:
        floor = None if self.floor is None else self.floor / gain
        # The receiver's own noise does not dim with the lights.
        blur = self.noise_variance * max(1 / gain**2 - 1, 0.0)
        return Observation(self.rss / gain, self.kept, self.lit, floor, blur, gain, variance)


class Scale:
    """From a board's RSS to readings in `unit`."""

    def __init__(self, unit: float, floor: float | None, noise_sd: Floats) -> None:
        self._unit = unit
        self._floor = None if floor is None else floor / unit
        self._lowest = -_BRIGHTEST * unit if floor is None else floor
        self._noise_variance = (noise_sd / unit) ** 2
        self._dimmest = self._lowest + ROUNDING * abs(self._lowest)
        self._visible = np.maximum(_VISIBLE_SIGMAS * noise_sd, self._dimmest)

    def read(self, rss: Floats, usable: Mask) -> Reading:
        rss = np.where(usable, np.minimum(rss, _BRIGHTEST * self._unit), 0.0)
        kept = usable.astype(float)
        lit = kept if self._floor is None else kept * (rss > self._dimmest)
        visible = int(np.count_nonzero(rss > self._visible))
        scaled = np.maximum(rss, self._lowest) / self._unit
        return Reading(scaled, kept, lit, self._floor, self._noise_variance, visible)
