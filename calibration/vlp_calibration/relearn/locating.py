"""Many frames against the old map at once, with a gain for each LED that they all share.

The estimator cannot do this job: it follows one gain for a whole board, frame by frame.
"""

from dataclasses import dataclass

import numpy as np

from vlp_positioning.geometry import ROUNDING, Floats, Mask
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.raster import Grid

_SEARCH_NODES = 1500
_FRAMES_AT_ONCE = 100
_STEPS = 8
_FREEDOM = 4.0  # of Student's t, for the lamps that have changed
_SEARCH_SHARE = 0.1  # of the light: allows for the grid's coarseness, and for gains not yet known
_GAIN_SD = 1.0  # of its logarithm
_LOOK_ALIKE_NATS = 3.0
_ELSEWHERE = 0.5  # in drops of the lamps
_LEAST_REDUNDANCY = 0.05


@dataclass(frozen=True, eq=False)
class Located:
    """`sd_m` (frames,) is per axis, and infinite where another place looks alike.

    `misses` (frames, LEDs) are standardised, and NaN where a reading says nothing of the map.
    `gains` (LEDs,) are the light now over the light then, and `gain_sd` is of their logarithms.
    """

    places_m: Floats
    sd_m: Floats
    misses: Floats
    gains: Floats
    gain_sd: Floats


def locate(light_map: LightMap, rss: Floats, used: Mask, gains: Floats | None = None) -> Located:
    """By the `used` LEDs alone. Their gains are estimated too, unless they are given."""
    rss = np.where(used, rss, np.nan)
    if gains is not None:
        return _polished(light_map, rss, gains, fit_gains=False)
    found = _polished(light_map, rss, np.ones(len(used)), fit_gains=True)
    return _polished(light_map, rss, found.gains, fit_gains=True)


def _expected(light_map: LightMap, places_m: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """The light and its scatter, whose noise stays when a lamp dims."""
    light = light_map.light
    sd = light.sd.at(places_m)
    return gains * light.rss.at(places_m), np.maximum(gains * sd, np.minimum(sd, light.noise_sd))


def _misses(light_map: LightMap, rss: Floats, expected: Floats) -> tuple[Floats, Mask]:
    """Zero for a missing reading, and for one under the floor as expected. Marks the others."""
    floor = -np.inf if light_map.floor is None else light_map.floor * (1 + ROUNDING)
    telling = np.maximum(rss, expected) > floor
    return np.where(telling, rss - expected, 0.0), telling


def _searched(light_map: LightMap, rss: Floats, gains: Floats) -> tuple[Floats, Mask]:
    """The best node of a grid for each frame, and whether one far from it is nearly as good."""
    light = light_map.light
    nodes_m = Grid.over(light.rss.grid.low_m, light.rss.grid.high_m, _SEARCH_NODES).nodes_m()
    expected, sd = _expected(light_map, nodes_m, gains)
    variance = sd**2 + (_SEARCH_SHARE * expected) ** 2
    places_m, alike = np.empty((len(rss), 2)), np.empty(len(rss), dtype=bool)
    for first in range(0, len(rss), _FRAMES_AT_ONCE):
        rows = slice(first, first + _FRAMES_AT_ONCE)
        squares = _misses(light_map, rss[rows, None], expected)[0] ** 2 / variance
        costs = (_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM).sum(axis=-1)
        places_m[rows] = nodes_m[costs.argmin(axis=1)]
        apart_m = np.abs((places_m[rows] @ [1, 1j])[:, None] - nodes_m @ [1, 1j])
        elsewhere = np.where(apart_m > _ELSEWHERE * light.drop_m, costs, np.inf).min(axis=1)
        alike[rows] = elsewhere < costs.min(axis=1) + _LOOK_ALIKE_NATS
    return places_m, alike


def _polished(light_map: LightMap, rss: Floats, gains: Floats, fit_gains: bool) -> Located:
    """Gauss-Newton. Each frame's place is eliminated, which leaves equations for the gains."""
    light, grid = light_map.light, light_map.light.rss.grid
    places_m, alike = _searched(light_map, rss, gains)
    anywhere = np.eye(2) / light.drop_m**2
    for _ in range(_STEPS):
        expected, sd = _expected(light_map, places_m, gains)
        misses, telling = _misses(light_map, rss, expected)
        robust = np.sqrt((_FREEDOM + 1) / (_FREEDOM + (misses / sd) ** 2))
        weights = telling * np.minimum(robust, 1) / sd
        by_place = (weights * gains)[..., None] * _gradients(light_map, places_m)
        covs_m2 = np.linalg.inv(by_place.transpose(0, 2, 1) @ by_place + anywhere)
        to_place = covs_m2 @ by_place.transpose(0, 2, 1)
        by_gain = (weights * expected)[:, None] * np.eye(len(gains))
        unexplained = by_gain - by_place @ (to_place @ by_gain)
        information = np.tensordot(by_gain, unexplained, ((0, 1), (0, 1)))
        gain_cov = np.linalg.inv(information + np.eye(len(gains)) / _GAIN_SD**2)
        step = fit_gains * gain_cov @ np.tensordot(weights * misses, unexplained)
        step = np.clip(step, -_GAIN_SD, _GAIN_SD)
        moves_m = (to_place @ (weights * misses - by_gain @ step)[..., None])[..., 0]
        places_m, gains = np.clip(places_m + moves_m, grid.low_m, grid.high_m), gains * np.exp(step)
    redundancy = 1 - np.einsum("nlk,nkl->nl", by_place, to_place)
    telling &= redundancy > _LEAST_REDUNDANCY
    return Located(
        places_m,
        np.where(alike, np.inf, np.sqrt(np.trace(covs_m2, axis1=1, axis2=2) / 2)),
        np.where(telling, misses / sd / np.sqrt(np.maximum(redundancy, 1e-9)), np.nan),
        gains,
        np.sqrt(gain_cov.diagonal()),
    )


def _gradients(light_map: LightMap, places_m: Floats) -> Floats:
    rss, steps_m = light_map.light.rss, light_map.light.rss.grid.step_m
    changes = [rss.at(places_m + step_m) - rss.at(places_m - step_m) for step_m in np.diag(steps_m)]
    return np.stack(changes, axis=-1) / (2 * steps_m)
