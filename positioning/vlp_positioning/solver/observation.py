"""One board's frame, made ready for the solver."""

from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import ROUNDING, Floats, Mask
from vlp_positioning.maps.measurement import LEVEL, MeasurementModel, Normal

_ABSURD = 1e4  # times the map's brightest reading: anything more is as wrong, and would overflow
_VISIBLE_SIGMAS = 4.0  # noise alone reaches this once in 30,000 readings


class Observation(NamedTuple):
    """`rss` is in the model's unit.

    A reading that is not `lit` says only that the light is no brighter: it is at the receiver's
    floor, or it is unusable and stands here as absurdly bright. `visible` counts the LEDs that
    stand clear of the floor and the noise. The map's variance is multiplied by `variance_factor`.
    `normal` is where the photodiode looks.
    """

    rss: Floats
    lit: Mask
    visible: int
    noise_variance: Floats
    variance_factor: float | Floats
    normal: Normal


class Observer:
    """Knows the receiver's floor and noise."""

    def __init__(self, model: MeasurementModel, floor: float | None) -> None:
        noise_sd = model.light.noise_sd / model.unit
        lowest = -_ABSURD if floor is None else floor / model.unit
        # Numpy compares with an array more quickly than with a number.
        ones = np.ones(model.leds)
        self._unit = model.unit * ones
        self._lowest, self._highest = lowest * self._unit, _ABSURD * self._unit
        self._dimmest = (lowest + ROUNDING * abs(lowest)) * ones
        self._visible = np.maximum(_VISIBLE_SIGMAS * noise_sd, self._dimmest)
        self._noise_variance = noise_sd**2

    def observe(
        self,
        rss: Floats,
        usable: Mask,
        variance_factor: float | Floats = 1.0,
        normal: Normal = LEVEL,
    ) -> Observation:
        rss = np.minimum(np.maximum(rss, self._lowest), self._highest) / self._unit
        rss[~usable] = _ABSURD
        lit = usable & (rss > self._dimmest)
        visible = int(np.count_nonzero(usable & (rss > self._visible)))
        return Observation(rss, lit, visible, self._noise_variance, variance_factor, normal)
