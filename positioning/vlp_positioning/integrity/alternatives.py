"""What else could explain a frame: another place, another gain or another height."""

import cmath
import math
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from vlp_positioning.geometry import Pair
from vlp_positioning.integrity.conditions import (
    AS_SURVEYED,
    are_distinct,
    with_any_gain,
    with_any_height,
)
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.solver.gauss_newton import Conditions, Solution
from vlp_positioning.solver.observation import Observation
from vlp_positioning.solver.swarm_search import SwarmSearch

_FOLD_RATIO = 4.0  # of the ellipse's length to its width
_FOLD_DROPS = 0.25  # of the lamps' height: reaches past the fold while the ellipse is that long


class Change(Enum):
    """What can have just changed, and how unlikely that is, in nats.

    A blocked LED costs 5.9, and is likelier than a new gain.
    """

    NOTHING = 0.0
    BACK_AS_SURVEYED = 4.0
    GAIN = 7.0
    HEIGHT = 11.0


class Alternative(NamedTuple):
    """Where the solver is to start, and what it is to suppose."""

    start_m: Pair
    prior: Conditions
    change: Change


class Alternatives:
    def __init__(self, model: MeasurementModel, search: SwarmSearch) -> None:
        self._model, self._search = model, search

    def elsewhere(self, seen: Observation, conditions: Conditions) -> Iterator[Alternative]:
        starts_m = self._search.anywhere(seen, conditions.gain)
        for start_m in starts_m + self._search.outside(seen, conditions.gain):
            yield Alternative(start_m, conditions, Change.NOTHING)

    def across_a_fold(self, solution: Solution) -> Iterator[Pair]:
        """Where mirror places meet, as under lamps in a row, the ellipse is long across the fold.

        The robot may leave on either side, so the solver starts beyond each end of the ellipse.
        """
        (xx, xy, yy), (x_m, y_m) = solution.cov_m2, solution.place_m
        sd_m = solution.cov_m2.longest_sd()
        if sd_m**2 > _FOLD_RATIO**2 * (xx + yy - sd_m**2):
            end_m = cmath.rect(
                _FOLD_DROPS * self._model.light.drop_m, math.atan2(2 * xy, xx - yy) / 2
            )
            for side in 1, -1:
                yield self._model.clamp(x_m + side * end_m.real, y_m + side * end_m.imag)

    def changed(
        self, seen: Observation, conditions: Conditions, here_m: Pair
    ) -> Iterator[Alternative]:
        """Another gain, here or anywhere; another height; or the survey's light again."""
        for start_m in here_m, *self._search.anywhere(seen, None):
            log_gain = self._search.log_gain_at(seen, start_m)
            yield Alternative(start_m, with_any_gain(conditions, log_gain), Change.GAIN)
        if self._model.light.beams:
            any_height = with_any_height(conditions, self._model.light.drop_m)
            yield Alternative(here_m, any_height, Change.HEIGHT)
        if conditions.rise_m or are_distinct(conditions, AS_SURVEYED):
            for start_m in self._search.anywhere(seen, 1.0):
                yield Alternative(start_m, AS_SURVEYED, Change.BACK_AS_SURVEYED)
