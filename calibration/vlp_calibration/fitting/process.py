"""A Gaussian process per LED on what its beams miss, solved tile by tile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.fitting.beams import BeamFit, BeamLight
from vlp_calibration.fitting.coverage import distances_driven_m, spacing_of
from vlp_calibration.fitting.kernel import (
    Kernel,
    Places,
    Posterior,
    Residuals,
    correlations,
    growth_terms,
    learn_kernel,
    pass_correlations,
)
from vlp_calibration.fitting.pooling import Pools
from vlp_calibration.fitting.tiles import Tile, cut_tiles
from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices

_LEEWAY_DROPS = 3.0  # a beam further away than this has fallen to 1%

# These bound the time and the memory, and cost no accuracy that can be measured.
_MOST_SAMPLES = 32
_MOST_SAMPLE_POINTS = 120
_MOST_REWEIGHINGS = 4
_MOST_LEFT_OUT = 60
_NODES_AT_ONCE = 512


class Prediction(NamedTuple):
    """The correction to the beams and its variance, each (places, LEDs). Noise is not in it."""

    mean: Floats
    variance: Floats


class Process:
    def __init__(self, beams: BeamFit, points_m: Floats, residuals: Residuals) -> None:
        self._beams = beams
        self.spacing = spacing_of(points_m, beams.drop_m)
        self._pools = Pools(points_m, self.spacing.pool_m)
        self._points_m = self._pools.centres_m
        driven_m = distances_driven_m(points_m, self.spacing, beams.drop_m)
        self._driven_m = None if driven_m is None else driven_m[self._pools.first]
        self._light = beams.at(self._points_m)
        self._residuals = _pooled(self._pools, residuals)
        self._tiles = cut_tiles(self._points_m)
        self.kernel: Kernel = learn_kernel(self._samples_to_learn_from(), driven_m is not None)

    def solve(
        self,
        mean_at_m: Floats,
        variance_at_m: Floats,
        progress: Callable[[float], None],
    ) -> tuple[Floats, Floats, Prediction]:
        """The correction and its variance at the places asked for. Then the prediction at each
        survey point, made without it and without every other within its buffer."""
        buffer_m = self.spacing.buffer_m
        mean = _Blend(self._beams, mean_at_m, Posterior.mean_at)
        variance = _Blend(self._beams, variance_at_m, Posterior.variance_at)
        left_out = np.empty((2, *self._light.rss.shape))
        for number, tile in enumerate(self._tiles, start=1):
            patch = self._patch(tile.rows)
            mean.add(tile, patch)
            variance.add(tile, patch)
            ranks = np.arange(min(_MOST_LEFT_OUT, len(tile.rows))) + 1
            apart_m, rows = KDTree(patch.points_m).query(self._points_m[tile.own], ranks)
            most = (apart_m <= buffer_m).sum(axis=1).max()
            for led, posterior in enumerate(patch.posteriors):
                without = apart_m[:, :most] <= buffer_m
                left_out[:, tile.own, led] = posterior.left_out(rows[:, :most], without)
            progress(number / len(self._tiles))
        return mean.values(), variance.values(), Prediction(*left_out[:, self._pools.of_point])

    def predict(self, places_m: Floats, without: list[int], points: int) -> Prediction:
        """At some places near each other, from so many survey points around them, but these."""
        others = np.delete(np.arange(len(self._points_m)), self._pools.of_point[without])
        apart_m = np.hypot(*(self._points_m[others] - places_m.mean(axis=0)).T)
        patch = self._patch(others[np.argsort(apart_m)[:points]])
        light = self._beams.at(places_m)
        methods = Posterior.mean_at, Posterior.variance_at
        return Prediction(*(patch.predict(method, places_m, light) for method in methods))

    def _samples_to_learn_from(self) -> list[Posterior]:
        """A bounded number of them, favouring bright places: in a hall most readings are dim."""
        random = np.random.default_rng(0)
        seen = np.isfinite(self._residuals.values) & ~self._residuals.hidden
        choices = []
        for tile in self._tiles:
            for led, has_reading in enumerate(seen[tile.own].T):
                if has_reading.any():
                    rows = random.permutation(tile.own[has_reading])[:_MOST_SAMPLE_POINTS]
                    brightness = np.sqrt(np.abs(self._light.rss[rows, led]).sum())
                    choices.append((brightness / random.exponential(), led, rows))
        choices.sort(key=lambda choice: -choice[0])
        return [
            self._posterior(led, rows, self._correlation(rows))[0]
            for _, led, rows in choices[:_MOST_SAMPLES]
        ]

    def _patch(self, rows: Indices) -> "_Patch":
        correlation = self._correlation(rows)
        each = [self._posterior(led, rows, correlation) for led in range(self._beams.leds)]
        for posterior, _ in each:
            posterior.condition(self.kernel)
            for _ in range(_MOST_REWEIGHINGS):
                if posterior.reweigh():
                    posterior.condition(self.kernel)
        return _Patch(self._beams, self._points_m[rows], *zip(*each, strict=True))

    def _correlation(self, rows: Indices) -> Floats:
        points_m, drop_m = self._points_m[rows], self._beams.drop_m
        of_floor = correlations(points_m, points_m, drop_m)
        if self._driven_m is None:
            return of_floor
        return np.concatenate([of_floor, pass_correlations(self._driven_m[rows], drop_m)])

    def _posterior(self, led: int, rows: Indices, correlation: Floats) -> tuple[Posterior, Indices]:
        """And the lamps whose beams it may bend."""
        points_m = self._points_m[rows]
        lamps = self._beams.lamps_near(led, points_m, _LEEWAY_DROPS)
        places = _places(self._beams, led, lamps, points_m, self._light.pick(rows, led))
        return Posterior(places, self._residuals.pick(rows, led), correlation), lamps


def _pooled(pools: Pools, residuals: Residuals) -> Residuals:
    values, hidden, known_variance, _ = residuals
    telling = np.where(hidden, np.nan, values)
    counts = pools.counts(telling)
    all_hidden = (counts == 0) & (pools.counts(values) > 0)
    share = 1 / np.maximum(counts, 1)
    means = np.where(all_hidden, pools.means(values), pools.means(telling))
    return Residuals(means, all_hidden, pools.means(known_variance) * share, share)


def _places(beams: BeamFit, led: int, lamps: Indices, points_m: Floats, light: BeamLight) -> Places:
    return Places(light, growth_terms(light.rss, beams.peak(led)), beams.leeway(lamps, points_m))


_Method = Callable[[Posterior, Places, Floats], Floats]


class _Patch(NamedTuple):
    """Every LED's posterior and its `lamps`, given the same points."""

    beams: BeamFit
    points_m: Floats
    posteriors: tuple[Posterior, ...]
    lamps: tuple[Indices, ...]

    def predict(self, method: _Method, places_m: Floats, light: BeamLight) -> Floats:
        correlation = correlations(places_m, self.points_m, self.beams.drop_m)
        columns = []
        for led, (posterior, lamps) in enumerate(zip(self.posteriors, self.lamps, strict=True)):
            places = _places(self.beams, led, lamps, places_m, light.pick(slice(None), led))
            columns.append(method(posterior, places, correlation))
        return np.column_stack(columns)


class _Blend:
    """The weighted mean of what the tiles predict at some nodes."""

    def __init__(self, beams: BeamFit, nodes_m: Floats, method: _Method) -> None:
        self._nodes_m, self._light, self._method = nodes_m, beams.at(nodes_m), method
        self._total = np.zeros((len(nodes_m), beams.leds))
        self._weight = np.zeros(len(nodes_m))

    def add(self, tile: Tile, patch: _Patch) -> None:
        reached, weights = tile.weights(self._nodes_m)
        self._weight[reached] += weights
        for start in range(0, len(reached), _NODES_AT_ONCE):
            part = slice(start, start + _NODES_AT_ONCE)
            nodes = reached[part]
            values = patch.predict(self._method, self._nodes_m[nodes], self._light.pick(nodes))
            self._total[nodes] += weights[part, None] * values

    def values(self) -> Floats:
        self._total /= self._weight[:, None]
        return self._total
