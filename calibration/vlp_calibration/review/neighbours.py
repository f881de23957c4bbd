"""Holds one survey point against the others: do its readings belong where it was entered?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlp_calibration.fitting.regression import Regression
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid
from vlp_positioning.survey import Survey

# Under this share of a bright reading, differences count as they are, not as ratios.
_DIM_SHARE = 0.04
# LEDs err together (a slip, a tilt), so many are no more evidence than this many.
_MOST_INDEPENDENT_LEDS = 6
_FREEDOM = 8  # of Student's t, whose tails allow for a shadow that no other point shows

# The map says roughly where readings belong. The other points are then asked about a square there.
_SEARCH_DROPS = 0.15  # half its side, in heights of the lamps
_SEARCH_NODES = 400


@dataclass(frozen=True)
class Comparison:
    """A point's readings against what the other points predict.

    At the entered place they are off by `sigmas`, as an RMS, and each LED by a factor of `ratios`.
    They fit best at `best_m`, `slip_m` away and exp(`log_odds`) times as likely.
    """

    point: int
    sigmas: float
    ratios: Floats
    best_m: Floats
    slip_m: float
    sigmas_at_best: float
    log_odds: float


class Neighbours:
    """`light` was fitted to the survey. The points in `distrusted` are left out of comparisons."""

    def __init__(self, site: Site, survey: Survey, light: Light) -> None:
        self._site, self._survey, self._light = site, survey, light
        self.distrusted: list[int] = []

    def compare(self, point: int) -> Comparison:
        place_m, rss = self._survey.points_m[point], self._regression.rss[point]
        expected, nats, sigmas = self._explain(point, place_m[None])
        places_m = self._square_around(self._alike_m(point))
        _, nats_there, sigmas_there = self._explain(point, places_m)
        best = nats_there.argmin()
        return Comparison(
            point,
            float(sigmas[0]),
            np.exp(np.nan_to_num(_levels(rss) - _levels(expected[0]))),
            places_m[best],
            float(np.linalg.norm(places_m[best] - place_m)),
            float(sigmas_there[best]),
            float(nats[0] - nats_there[best]),
        )

    @cached_property
    def _regression(self) -> Regression:
        """Fitted only if some point is in doubt."""
        return Regression(self._site, self._survey)

    @cached_property
    def _map(self) -> tuple[Floats, Floats]:
        """Places all over the map, and the levels of light there."""
        places_m, regression = self._light.sd.grid.nodes_m(), self._regression
        rss = self._light.rss.at(places_m) / regression.unit
        return places_m, _levels(np.maximum(rss, regression.floor))

    def _alike_m(self, point: int) -> Floats:
        places_m, levels = self._map
        unlike = np.nansum(np.square(levels - _levels(self._regression.rss[point])), axis=1)
        place_m: Floats = places_m[unlike.argmin()]
        return place_m

    def _square_around(self, place_m: Floats) -> Floats:
        half_m = _SEARCH_DROPS * self._light.drop_m
        low_m, high_m = np.clip(
            [place_m - half_m, place_m + half_m], self._site.low_m, self._site.high_m
        )
        return Grid.over(low_m, high_m, _SEARCH_NODES).nodes_m()

    def _explain(self, point: int, places_m: Floats) -> tuple[Floats, Floats, Floats]:
        """At each place: the light, minus the log likelihood of the readings, and their sigmas."""
        rss = self._regression.rss[point]
        mean, variance = self._regression.predict(places_m, [point, *self.distrusted])
        expected, read = np.maximum(mean, self._regression.floor), np.isfinite(rss)
        chi2 = np.mean(((rss - expected) ** 2 / variance)[:, read], axis=1)
        count = min(read.sum(), _MOST_INDEPENDENT_LEDS)
        misfit = (_FREEDOM + count) * np.log1p(count * chi2 / _FREEDOM)
        breadth = count * np.log(variance[:, read]).mean(axis=1)
        return expected, (misfit + breadth) / 2, np.sqrt(chi2)


def _levels(rss: Floats) -> Floats:
    return np.log1p(np.maximum(rss, 0) / _DIM_SHARE)
