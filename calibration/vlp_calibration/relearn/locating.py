"""Many frames against the old map at once, with a gain for each lamp that they all share.

The estimator cannot do this job: it follows one gain for a whole board, frame by frame.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.relearn.territories import Territories
from vlp_positioning.geometry import ROUNDING, Floats, Mask
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.channel import batches
from vlp_positioning.maps.raster import Grid, Indices

# In drops of the lamps.
_SEARCH_STEP = 0.08
_ELSEWHERE = 0.5
_PASSED_WITHIN = 0.8
_BEYOND_SURVEY = 0.7

_MOST_NODES = 20_000  # bounds the time
_STEPS = 8
_FREEDOM = 4.0  # of Student's t, for the lamps that have changed
_SEARCH_SHARE = 0.1  # of the light: allows for the grid's coarseness, and for gains not yet known
_GAIN_SD = 1.0  # of its logarithm
_LOOK_ALIKE_NATS = 3.0
_LEAST_REDUNDANCY = 0.05
_MEDIAN_BEND = 0.6745 * 6**0.5  # the median size of a second difference of unit white noise
_MOST_NOISE = 0.02  # of the brightest reading: more is the motion between rows that lie far apart


@dataclass(frozen=True, eq=False)
class Located:
    """`sd_m` (frames,) is per axis, and infinite where another place looks alike.

    `misses` (frames, LEDs) are standardised, and NaN where a reading says nothing of the map.
    `owners` are their lamps. `gains` (lamps,) are the light now over the light then, and `gain_sd`
    is of their logarithms.
    """

    places_m: Floats
    sd_m: Floats
    misses: Floats
    owners: Indices
    gains: Floats
    gain_sd: Floats


class OldMap:
    """The map from before the change. `lamps` are of its LEDs, and `surveyed_m` are its points."""

    def __init__(self, light_map: LightMap, lamps: Territories, surveyed_m: Floats) -> None:
        self.light, self.lamps = light_map.light, lamps
        self._added_sd = np.zeros_like(self.light.noise_sd)
        self._floor = -np.inf if light_map.floor is None else light_map.floor * (1 + ROUNDING)
        mapped, reach_m = self.light.rss.grid, _BEYOND_SURVEY * self.light.drop_m
        self._low_m = np.maximum(mapped.low_m, surveyed_m.min(axis=0) - reach_m)
        self._high_m = np.minimum(mapped.high_m, surveyed_m.max(axis=0) + reach_m)
        nodes = np.prod(self._high_m - self._low_m) / (_SEARCH_STEP * self.light.drop_m) ** 2
        nodes_m = Grid.over(self._low_m, self._high_m, min(round(nodes), _MOST_NODES)).nodes_m()
        self._nodes_m = nodes_m[KDTree(surveyed_m).query(nodes_m)[0] < 2 * reach_m]

    def for_noise_of(self, rss: Floats) -> Self:
        """The same map, allowing for a drive whose single frames are noisier than the survey was.

        Second differences take out the robot's motion, if the frames follow each other closely.
        """
        noise_sd = np.median(np.nan_to_num(np.abs(np.diff(rss, 2, axis=0))), axis=0) / _MEDIAN_BEND
        noise_sd[noise_sd > _MOST_NOISE * np.nan_to_num(rss).max()] = 0
        noisier = copy.copy(self)
        noisier._added_sd = np.sqrt(np.maximum(noise_sd**2 - self.light.noise_sd**2, 0))
        return noisier

    def locate(self, rss: Floats, used: Mask, gains: Floats | None = None) -> Located:
        """By the `used` lamps alone. Their gains are estimated too, unless they are given."""
        if gains is not None:
            return self._polished(rss, used, gains, fit_gains=False)
        found = self._polished(rss, used, np.ones(len(used)), fit_gains=True)
        return self._polished(rss, used, found.gains, fit_gains=True)

    def _expected(self, places_m: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """The light and its scatter, whose noise stays when a lamp dims."""
        light, sd = self.light, self.light.sd.at(places_m)
        dimmed_sd = np.maximum(gains * sd, np.minimum(sd, light.noise_sd))
        return gains * light.rss.at(places_m), np.hypot(dimmed_sd, self._added_sd)

    def _misses(self, rss: Floats, expected: Floats) -> tuple[Floats, Mask]:
        """Zero for a missing reading, and one under the floor as expected. Marks the others."""
        telling = np.maximum(rss, expected) > self._floor
        return np.where(telling, rss - expected, 0.0), telling

    def _searched(self, rss: Floats, used: Mask, gains: Floats) -> tuple[Floats, Mask]:
        """The best node for each frame, and whether one far from it is nearly as good."""
        nodes_m = self._nodes_m
        owners = self.lamps.owners(nodes_m)
        expected, sd = self._expected(nodes_m, gains[owners])
        weights = used[owners] / (_FREEDOM * (sd**2 + (_SEARCH_SHARE * expected) ** 2))
        places_m, alike = np.empty((len(rss), 2)), np.empty(len(rss), dtype=bool)
        for rows in batches(len(rss), expected.size):
            squares = self._misses(rss[rows, None], expected)[0] ** 2 * weights
            costs = (_FREEDOM + 1) / 2 * np.log1p(squares).sum(axis=-1)
            places_m[rows] = nodes_m[costs.argmin(axis=1)]
            apart_m = np.abs((places_m[rows] @ [1, 1j])[:, None] - nodes_m @ [1, 1j])
            elsewhere = np.where(apart_m > _ELSEWHERE * self.light.drop_m, costs, np.inf)
            alike[rows] = elsewhere.min(axis=1) < costs.min(axis=1) + _LOOK_ALIKE_NATS
        return places_m, alike

    def _polished(self, rss: Floats, used: Mask, gains: Floats, fit_gains: bool) -> Located:
        """Gauss-Newton. Each frame's place is eliminated, which leaves equations for the gains."""
        places_m, alike = self._searched(rss, used, gains)
        anywhere = np.eye(2) / self.light.drop_m**2
        for _ in range(_STEPS):
            owners = self.lamps.owners(places_m)
            expected, sd = self._expected(places_m, gains[owners])
            misses, telling = self._misses(np.where(used[owners], rss, np.nan), expected)
            robust = np.sqrt((_FREEDOM + 1) / (_FREEDOM + (misses / sd) ** 2))
            weights = telling * np.minimum(robust, 1) / sd
            by_place = (weights * gains[owners])[..., None] * self._gradients(places_m)
            covs_m2 = np.linalg.inv(by_place.transpose(0, 2, 1) @ by_place + anywhere)
            to_place = covs_m2 @ by_place.transpose(0, 2, 1)
            unexplained, by_gain = np.eye(rss.shape[1]) - by_place @ to_place, weights * expected
            information = np.eye(len(gains)) / _GAIN_SD**2
            of_frames = by_gain[..., None] * unexplained * by_gain[:, None]
            np.add.at(information, (owners[..., None], owners[:, None]), of_frames)
            gain_cov = np.linalg.inv(information)
            left = (unexplained @ (weights * misses)[..., None])[..., 0]
            step = fit_gains * gain_cov @ self.lamps.total(owners, by_gain * left)
            step = np.clip(step, -_GAIN_SD, _GAIN_SD)
            moves_m = (to_place @ (weights * misses - by_gain * step[owners])[..., None])[..., 0]
            places_m = np.clip(places_m + moves_m, self._low_m, self._high_m)
            gains = gains * np.exp(step)
        redundancy = unexplained.diagonal(axis1=1, axis2=2)
        telling &= (redundancy > _LEAST_REDUNDANCY) & self._can_be_judged(places_m)[owners]
        return Located(
            places_m,
            np.where(alike, np.inf, np.sqrt(np.trace(covs_m2, axis1=1, axis2=2) / 2)),
            np.where(telling, misses / sd / np.sqrt(np.maximum(redundancy, 1e-9)), np.nan),
            owners,
            gains,
            np.sqrt(gain_cov.diagonal()),
        )

    def _can_be_judged(self, places_m: Floats) -> Mask:
        """Far from a lamp, a change may as well be that of another on its frequency."""
        nearest_m = KDTree(places_m).query(np.nan_to_num(self.lamps.given_m))[0]
        judged: Mask = ~self.lamps.sharing | (nearest_m < _PASSED_WITHIN * self.light.drop_m)
        return judged

    def _gradients(self, places_m: Floats) -> Floats:
        rss, steps_m = self.light.rss, self.light.rss.grid.step_m
        changes = [rss.at(places_m + each) - rss.at(places_m - each) for each in np.diag(steps_m)]
        return np.stack(changes, axis=-1) / (2 * steps_m)
