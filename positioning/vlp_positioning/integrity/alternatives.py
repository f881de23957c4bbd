"""What else could explain a frame: another place, another gain or another height."""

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
from vlp_positioning.solver.gauss_newton import Conditions
from vlp_positioning.solver.observation import Observation
from vlp_positioning.solver.swarm_search import SwarmSearch


class Change(Enum):
    """What can have just changed, and how unlikely that is, in nats.

    A blocked LED costs 5.9, and is likelier than a new gain.
    """

    NOTHING = 0.0
    BACK_AS_SURVEYED = 4.0
    GAIN = 7.0
    HEIGHT = 10.0


class Alternative(NamedTuple):
    """Where the solver is to start, and what it is to suppose."""

    start_m: Pair
    prior: Conditions
    change: Change


class Alternatives:
    """Each method takes `around_m` as the swarm does: with None, it looks in the whole site."""

    def __init__(self, model: MeasurementModel, search: SwarmSearch) -> None:
        self._light, self._search = model.light, search

    def elsewhere(
        self, seen: Observation, conditions: Conditions, around_m: Pair | None
    ) -> Iterator[Alternative]:
        starts_m = self._search.anywhere(seen, conditions.gain, around_m)
        for start_m in starts_m + self._search.outside(seen, conditions.gain):
            yield Alternative(start_m, conditions, Change.NOTHING)

    def changed_here(
        self, seen: Observation, conditions: Conditions, here_m: Pair
    ) -> Iterator[Alternative]:
        yield self._at_any_gain(seen, conditions, here_m)
        if self._light.beams:
            any_height = with_any_height(conditions, self._light.drop_m)
            yield Alternative(here_m, any_height, Change.HEIGHT)
        if _has_changed(conditions):
            yield Alternative(here_m, AS_SURVEYED, Change.BACK_AS_SURVEYED)

    def changed_elsewhere(
        self, seen: Observation, conditions: Conditions, around_m: Pair | None
    ) -> Iterator[Alternative]:
        for start_m in self._search.anywhere(seen, None, around_m):
            yield self._at_any_gain(seen, conditions, start_m)
        if _has_changed(conditions):
            for start_m in self._search.anywhere(seen, 1.0, around_m):
                yield Alternative(start_m, AS_SURVEYED, Change.BACK_AS_SURVEYED)

    def _at_any_gain(self, seen: Observation, conditions: Conditions, start_m: Pair) -> Alternative:
        log_gain = self._search.log_gain_at(seen, start_m)
        return Alternative(start_m, with_any_gain(conditions, log_gain), Change.GAIN)


def _has_changed(conditions: Conditions) -> bool:
    return bool(conditions.rise_m) or are_distinct(conditions, AS_SURVEYED)
