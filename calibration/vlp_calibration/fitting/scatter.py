"""How the misses of points left out vary over the floor."""

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.fitting.pooling import Pools
from vlp_positioning.geometry import Floats

_NEIGHBOURS = 12  # the nearest two rings of a grid
_TRUST_IN_KERNEL = 6.0  # in neighbours
_TRUST_IN_SIBLINGS = 20.0  # in readings
_WORST_CHI2 = 100.0  # one wild reading must not blur the map all around it
_USUAL_CHI2 = 9.0  # three sigmas: more is a fault of the place, not of the LED


class LocalMean:
    """Of values (points, LEDs) around any place. NaN is unknown.

    Points that were left out together miss together, so they count as one.
    """

    def __init__(self, pools: Pools, values: Floats, usual: float, trust_in_usual: float) -> None:
        self._pools, self._tree = pools, KDTree(pools.centres_m)
        means = pools.means(values)
        self._known, self._means = np.isfinite(means), np.nan_to_num(means)
        self._usual, self._trust = usual, trust_in_usual

    def at(self, places_m: Floats, skip: int = 0) -> Floats:
        ranks = np.arange(skip, min(_NEIGHBOURS + skip, len(self._means))) + 1
        apart_m, nearest = self._tree.query(places_m, ranks)
        weights = 1 - (apart_m / (apart_m[:, -1:] + 1e-9)) ** 2
        total, count = np.zeros((2, len(places_m), self._means.shape[1]))
        for weight, pool in zip(weights.T[..., None], nearest.T, strict=True):
            total += weight * self._means[pool]
            count += weight * self._known[pool]
        mean: Floats = (total + self._trust * self._usual) / (count + self._trust)
        return mean

    def at_own_points(self) -> Floats:
        """Without each point's own value."""
        mean: Floats = self.at(self._pools.centres_m, skip=1)[self._pools.of_point]
        return mean


class VarianceFactor:
    """For where the kernel's variance is wrong: a noisy LED, the edge of a shadow.

    `chi2` (points, LEDs) are the misses of points left out, in squared sigmas.
    """

    def __init__(self, pools: Pools, chi2: Floats) -> None:
        usual = np.nansum(np.minimum(chi2, _USUAL_CHI2), axis=0) + _TRUST_IN_SIBLINGS
        self._of_led = usual / (np.isfinite(chi2).sum(axis=0) + _TRUST_IN_SIBLINGS)
        relative = np.minimum(chi2, _WORST_CHI2) / self._of_led
        self._of_place = LocalMean(pools, relative, 1.0, _TRUST_IN_KERNEL)

    def at(self, places_m: Floats) -> Floats:
        factor: Floats = self._of_led * self._of_place.at(places_m)
        return factor

    def at_own_points(self) -> Floats:
        factor: Floats = self._of_led * self._of_place.at_own_points()
        return factor
