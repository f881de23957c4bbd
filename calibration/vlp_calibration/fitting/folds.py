"""Cross-validation by fitting again, for the models that have no short cut."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.fitting.models.problem import ExpectedLight
from vlp_calibration.fitting.pooling import Pools
from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices
from vlp_positioning.survey import Survey

FOLDS = 8  # each fit keeps seven eighths of the survey
# In radii of an area. With this margin, its points are about one radius from those that are kept.
_MARGIN_RADII = 0.5

Fitted = TypeVar("Fitted")


def by_folds(recipe: Callable[[Indices], Fitted], areas: Pools) -> Iterator[tuple[Indices, Fitted]]:
    """The rows of each fold, and what is fitted to all the others. An area is left out whole."""
    of_area = np.random.default_rng(0).permutation(len(areas.centres_m)) % FOLDS
    fold = of_area[areas.of_point]
    for number in np.unique(fold):
        yield np.flatnonzero(fold == number), recipe(np.flatnonzero(fold != number))


def by_buffered_folds(
    recipe: Callable[[Indices], Fitted], areas: Pools, points_m: Floats
) -> Iterator[tuple[Indices, Fitted]]:
    """Also without a margin around each area, which makes the test as hard as that of `gp`.

    On a drive, a point at an area's rim is otherwise foretold by the next one, with its errors.
    """

    def without_margin(others: Indices) -> Fitted:
        apart_m = KDTree(np.delete(points_m, others, axis=0)).query(points_m[others])[0]
        # At least half are kept, however close they huddle.
        return recipe(others[apart_m >= min(_MARGIN_RADII * areas.radius_m, np.median(apart_m))])

    return by_folds(without_margin, areas)


def fold_misses(folds: Iterable[tuple[Indices, ExpectedLight]], survey: Survey) -> Floats:
    """Each reading less what the other folds expect of it, shape (points, LEDs). Else NaN."""
    misses = np.full_like(survey.rss, np.nan)
    for rows, expected in folds:
        misses[rows] = survey.rss[rows] - expected.at(survey.points_m[rows])
    return misses
