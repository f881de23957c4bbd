"""One account of the frames: a place, and the gain and height that go with it.

Odds are in nats: the negative logarithm of a probability.
"""

import math
from typing import NamedTuple

from vlp_positioning.integrity import conditions
from vlp_positioning.integrity.alternatives import Alternative, Change
from vlp_positioning.integrity.motion import Move
from vlp_positioning.solver.gauss_newton import Conditions, Solution

_USUAL_GAIN_STEP = 0.7  # as a logarithm: the light halves or doubles
_START_DISCOUNT = 0.7  # on a change's cost: there has been long for it, since the survey
_SAME_PLACE_CHI2 = 4.0  # two sigmas

# The evidence of each new place. The map's error makes small differences, and a few large ones.
# Between two places it differs at random, and summed over a long drive it would pick either.
_IGNORED_NATS, _IGNORED_BETWEEN_PLACES_NATS = 0.5, 3.0
_MOST_NATS_A_PLACE = 3.0
_MAP_ERROR_SLACK = 0.01  # two places' map errors pass for gains, or metres of height, this unlike


class Hypothesis(NamedTuple):
    """`prior` is the conditions before this frame, and `prior_nats` how unlikely its past is.

    `move` and `changed` are what it supposes of this frame, or has since it became a rival.
    """

    solution: Solution
    prior: Conditions
    prior_nats: float
    since_change_s: float
    move: Move
    changed: bool

    @property
    def nats(self) -> float:
        return self.prior_nats + self.solution.cost_nats

    def is_like(self, other: "Hypothesis") -> bool:
        mine, theirs = self.solution, other.solution
        (x_m, y_m), (other_x, other_y) = mine.place_m, theirs.place_m
        chi2 = mine.cov_m2.plus(theirs.cov_m2).inverse().square(x_m - other_x, y_m - other_y)
        distinct = conditions.are_distinct(mine.conditions, theirs.conditions)
        return chi2 < _SAME_PLACE_CHI2 and not distinct

    def evidence_nats(self, best: "Hypothesis") -> float:
        """How much this frame's place counts against it."""
        worse_nats = self.solution.fit_nats - best.solution.fit_nats
        mine, theirs = self.solution.conditions, best.solution.conditions
        distinct = conditions.are_distinct(mine, theirs, _MAP_ERROR_SLACK)
        ignored_nats = _IGNORED_NATS if distinct else _IGNORED_BETWEEN_PLACES_NATS
        nats = min(max(abs(worse_nats) - ignored_nats, 0), _MOST_NATS_A_PLACE)
        return math.copysign(nats, worse_nats)

    def carried_on(self, behind_nats: float, fraction: float, gap_s: float) -> "Hypothesis":
        """Ready for the next frame, its conditions having taken in this `fraction` of this one."""
        solution, prior, _, since_change_s, move, changed = self
        prior = conditions.update(prior, solution.conditions, fraction)
        prior = conditions.predict(prior, gap_s, since_change_s)
        return Hypothesis(solution, prior, behind_nats, since_change_s + gap_s, move, changed)


def supposing(
    parent: Hypothesis | None,
    alternative: Alternative,
    solution: Solution,
    move: Move,
    move_nats: float,
) -> Hypothesis:
    """The hypothesis that the alternative's solution makes. The first frame has no `parent`."""
    _, prior, change = alternative
    nats = move_nats + (parent.prior_nats if parent else 0.0)
    if change is Change.NOTHING:
        since_change_s = parent.since_change_s if parent else math.inf
        return Hypothesis(solution, prior, nats, since_change_s, move, False)

    nats += change.value * (1.0 if parent else _START_DISCOUNT)
    if change is Change.GAIN:
        before = parent.prior.log_gain if parent else 0.0
        nats += abs(solution.conditions.log_gain - before) / _USUAL_GAIN_STEP
    # A large change has to stay unlikely after this frame, so its cost moves into the past.
    size_nats = conditions.distance_nats(prior, solution.conditions)
    fit_nats, cost_nats = solution.fit_nats - size_nats, solution.cost_nats - size_nats
    solution = solution._replace(fit_nats=fit_nats, cost_nats=cost_nats)
    since_change_s = math.inf if change is Change.BACK_AS_SURVEYED else 0.0
    return Hypothesis(solution, solution.conditions, nats + size_nats, since_change_s, move, True)
