"""What a light-map model is given, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.raster import Grid, Indices
from vlp_positioning.survey import Survey


class Problem(NamedTuple):
    """The survey has NaN for missing readings. `grid` is that of the map, and `drop_m` the lamps'
    height over the photodiode. `progress` may be told the share of `learn` that is done."""

    site: Site
    survey: Survey
    k: int
    grid: Grid
    drop_m: float
    progress: Callable[[float], None] = lambda done: None


class ExpectedLight(Protocol):
    def at(self, points_m: Floats) -> Floats:
        """RSS, shape (points, LEDs)."""


# A model that has settled its settings on the whole survey, and fits itself to any of its rows.
Recipe = Callable[[Indices], ExpectedLight]


def from_nearest_others(points_m: Floats, values: Floats, k: int) -> Floats:
    """Each point's values, as the inverse-distance mean of its k nearest others gives them."""
    from scipy.spatial import KDTree

    apart_m, nearest = KDTree(points_m).query(points_m, k + 1)
    # A point need not come first among its own neighbours, if another lies on top of it.
    apart_m[nearest == np.arange(len(points_m))[:, None]] = np.inf
    weights = 1 / np.maximum(apart_m, 1e-100)
    mean: Floats = np.einsum("nk,nkl->nl", weights, values[nearest]) / weights.sum(axis=1)[:, None]
    return mean


def filled(points_m: Floats, values: Floats, k: int = 3) -> Floats:
    """With each missing cell taken from the nearest points that have one, or else zero."""
    from scipy.spatial import KDTree

    result = np.nan_to_num(values)
    for column, known in zip(result.T, np.isfinite(values).T, strict=True):
        if known.any() and not known.all():
            ranks = np.arange(min(k, known.sum())) + 1
            apart_m, nearest = KDTree(points_m[known]).query(points_m[~known], ranks)
            weights = 1 / np.maximum(apart_m, 1e-100)
            column[~known] = np.average(column[known][nearest], axis=1, weights=weights)
    return result
