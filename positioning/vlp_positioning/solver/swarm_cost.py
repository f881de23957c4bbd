"""The robust cost of many rough places at once, for the swarm.

It is quick because it reads the map's nearest node, and takes each variance from the reading.
"""

from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.maps.raster import Singles
from vlp_positioning.solver.gauss_newton import LOG_GAIN_LIMIT
from vlp_positioning.solver.loss import BRIGHTEST_SIGMAS, FREEDOM, OUTLIER_SIGMAS, POWER
from vlp_positioning.solver.observation import Observation

_ROUGH = 0.08  # a particle is only roughly placed, so it may miss each reading by this share
_GAIN_LIMITS = np.exp([-LOG_GAIN_LIMIT, LOG_GAIN_LIMIT]).tolist()


class SwarmCost:
    def __init__(self, model: MeasurementModel) -> None:
        self.model = model
        self.weights = np.full(model.leds, POWER, dtype=np.float32)
        self.blocked = np.full(model.leds, -OUTLIER_SIGMAS / FREEDOM**0.5, dtype=np.float32)
        self._brightest = np.full(model.leds, BRIGHTEST_SIGMAS / FREEDOM**0.5, dtype=np.float32)
        least_sd = np.quantile(model.light.sd.values, 0.1, axis=0) / model.unit
        self._least_rss = (least_sd / _ROUGH).astype(np.float32)
        self._per_sd = np.full(model.leds, 1 / (_ROUGH * FREEDOM**0.5), dtype=np.float32)

    def of(self, seen: Observation, gain: float | None) -> "FrameCost":
        """With no `gain`, each place is given the gain that suits it best."""
        rss = (seen.rss / (gain or 1.0)).astype(np.float32)
        scale = np.divide(self._per_sd, np.hypot(rss, self._least_rss))
        return FrameCost(self, rss, scale, seen.lit * self._brightest, gain is None)


class FrameCost(NamedTuple):
    """`highest` caps the residuals: at zero for a reading that says the light is no brighter."""

    shared: SwarmCost
    rss: Singles
    scale: Singles
    highest: Singles
    any_gain: bool

    def at(self, points_m: Floats) -> Singles:
        return self.of_light(self.shared.model.nearest_rss(points_m))

    def of_light(self, expected: Singles) -> Singles:
        shared, rss, scale, highest, any_gain = self
        if any_gain:
            expected = expected * best_gains(rss * (highest > 0), expected)[:, None]
        residuals = rss - expected
        residuals *= scale
        np.minimum(residuals, highest, out=residuals)
        np.maximum(residuals, shared.blocked, out=residuals)
        residuals *= residuals
        nats: Singles = np.log1p(residuals, out=residuals).dot(shared.weights)
        return nats


def best_gains(rss: Floats | Singles, expected: Floats | Singles) -> Singles:
    """For each row of `expected`. Bright readings count most, so a blocked LED hardly counts."""
    least, most = _GAIN_LIMITS
    gains = rss.dot(rss) / np.maximum(expected.dot(rss), 1e-20)
    limited: Singles = np.minimum(np.maximum(gains, least), most)
    return limited
