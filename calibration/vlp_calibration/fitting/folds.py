"""Cross-validation by fitting again, for the models that have no short cut."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from vlp_calibration.fitting.models.problem import ExpectedLight
from vlp_calibration.fitting.pooling import Pools
from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices
from vlp_positioning.survey import Survey

FOLDS = 8  # each fit keeps seven eighths of the survey

Fitted = TypeVar("Fitted")


def by_folds(recipe: Callable[[Indices], Fitted], areas: Pools) -> Iterator[tuple[Indices, Fitted]]:
    """The rows of each fold, and what is fitted to all the others. An area is left out whole."""
    of_area = np.random.default_rng(0).permutation(len(areas.centres_m)) % FOLDS
    fold = of_area[areas.of_point]
    for number in np.unique(fold):
        yield np.flatnonzero(fold == number), recipe(np.flatnonzero(fold != number))


def fold_misses(folds: Iterable[tuple[Indices, ExpectedLight]], survey: Survey) -> Floats:
    """Each reading less what the other folds expect of it, shape (points, LEDs). Else NaN."""
    misses = np.full_like(survey.rss, np.nan)
    for rows, expected in folds:
        misses[rows] = survey.rss[rows] - expected.at(survey.points_m[rows])
    return misses
