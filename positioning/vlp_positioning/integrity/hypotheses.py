"""Multiple hypothesis tracking: the few accounts of the frames that are still worth believing.

A hypothesis is a place, and the gain and height that go with it. The solver carries each from
frame to frame. Now and then, and whenever the best one fails, a review sets the alternatives
against it. Odds are in nats: the negative logarithm of a probability.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from vlp_positioning.fix import Prediction
from vlp_positioning.integrity import conditions
from vlp_positioning.integrity.alternatives import Alternative, Alternatives, Change
from vlp_positioning.integrity.conditions import AS_SURVEYED, are_distinct
from vlp_positioning.integrity.motion import Motion, Move
from vlp_positioning.integrity.residuals import ResidualTest, check_residuals
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.solver.gauss_newton import Conditions, Solution, refine
from vlp_positioning.solver.observation import Observation
from vlp_positioning.solver.swarm_search import SwarmSearch

_START_DISCOUNT = 0.7  # on a change's cost: there has been long for it, since the survey
_USUAL_GAIN_STEP = 0.7  # as a logarithm: the light halves or doubles
_OUTSIDE_NATS = 2.0  # a robot is mostly in its site
_MOST_HYPOTHESES = 6
_HOPELESS_NATS = 6.5  # behind the best: so a new gain or height must fit better to be kept
_SAME_PLACE_CHI2 = 4.0  # two sigmas

# The evidence of each new place. The map's error makes small differences, and a few large ones.
_IGNORED_NATS = 0.5
_MOST_NATS_A_PLACE = 3.0

_REVIEW_EVERY_S = 0.8
_LEAST_FRAMES_BETWEEN_REVIEWS = 12  # so that reviews stay a small part of a slow board's work
_RETRY_EVERY_S = 0.25  # while frames keep failing


class Hypothesis(NamedTuple):
    """`prior` is the conditions before this frame, and `prior_nats` how unlikely its past is."""

    solution: Solution
    prior: Conditions
    prior_nats: float
    since_change_s: float
    move: Move
    changed: bool

    @property
    def nats(self) -> float:
        return self.prior_nats + self.solution.cost_nats


class Frame(NamedTuple):
    """`gap_s` is the time since the last frame explained, and `doubted` that recent ones failed."""

    seen: Observation
    gap_s: float
    prediction: Prediction | None
    doubted: bool


class Explanation(NamedTuple):
    """The hypotheses, best first; the best one's test; and whether its place is new evidence."""

    ranked: list[Hypothesis]
    test: ResidualTest
    new_place: bool


class Hypotheses:
    def __init__(self, model: MeasurementModel, search: SwarmSearch, usual_chi2: float) -> None:
        self._model, self._search, self._usual_chi2 = model, search, usual_chi2
        self._alternatives = Alternatives(model, search)
        self._motion = Motion(model.light.drop_m)
        self._tracked: list[Hypothesis] = []
        self._last_test = ResidualTest([], [], 0, 0, 1.0, False)
        self._since_review_s, self._frames_since_review = 0.0, 0

    def explain(self, frame: Frame) -> Explanation:
        seen, gap_s = frame.seen, frame.gap_s
        self._since_review_s += gap_s
        self._frames_since_review += 1
        if self._tracked:
            found = [child for parent in self._tracked for child in self._continued(parent, frame)]
            ranked, test = self._reviewed(*self._ranked(found, seen), frame)
        else:
            ranked, test = self._ranked(self._first(frame), seen)
        explanation = Explanation(ranked, test, self._motion.is_new_place(ranked[0].solution))
        self._remember(explanation, gap_s)
        return explanation

    def _first(self, frame: Frame) -> list[Hypothesis]:
        places = list(self._alternatives.elsewhere(frame.seen, AS_SURVEYED, None))
        changes = self._alternatives.changed_here(frame.seen, AS_SURVEYED, places[0].start_m)
        both = self._alternatives.changed_elsewhere(frame.seen, AS_SURVEYED, None)
        return self._children(None, frame, [*places, *changes, *both])

    def _continued(self, parent: Hypothesis, frame: Frame) -> list[Hypothesis]:
        start_m = parent.solution.place_m
        # The swarm reads the map as it stands, which is no help outside it or at another height.
        if self._model.holds(*start_m) and not parent.prior.rise_m:
            reach_m = self._motion.searched_m(frame.gap_s)
            start_m = self._search.near(frame.seen, parent.prior.gain, start_m, reach_m)
        return self._children(parent, frame, [Alternative(start_m, parent.prior, Change.NOTHING)])

    def _reviewed(
        self, ranked: list[Hypothesis], test: ResidualTest, frame: Frame
    ) -> tuple[list[Hypothesis], ResidualTest]:
        """Tries other places, and then, if that has settled nothing, other conditions."""
        seen, parent, alternatives = frame.seen, self._tracked[0], self._alternatives
        due = (
            self._since_review_s >= _REVIEW_EVERY_S
            and self._frames_since_review >= _LEAST_FRAMES_BETWEEN_REVIEWS
        )
        lost = (
            self._in_trouble(test, frame)
            or ranked[0].move is not Move.DRIVEN
            or self._motion.is_lost(frame.gap_s)
        )
        if not (due or lost):
            return ranked, test

        around_m = None if lost or len(ranked) > 1 else ranked[0].solution.place_m
        others = list(alternatives.elsewhere(seen, parent.prior, around_m))
        if frame.prediction:
            others.append(Alternative(frame.prediction.position_m, parent.prior, Change.NOTHING))
        ranked, test = self._ranked(ranked + self._children(parent, frame, others), seen)

        surprising = ranked[0].move in (Move.SLIPPED, Move.RARE_JUMP)
        if not (due or surprising or self._in_trouble(test, frame)):
            return ranked, test
        self._since_review_s, self._frames_since_review = 0.0, 0
        here_m = (parent if surprising else ranked[0]).solution.place_m
        others = list(alternatives.changed_here(seen, parent.prior, here_m))
        if surprising or frame.doubted or not test.passed:
            others += alternatives.changed_elsewhere(seen, parent.prior, around_m)
        return self._ranked(ranked + self._children(parent, frame, others), seen)

    def _in_trouble(self, test: ResidualTest, frame: Frame) -> bool:
        """Trouble that goes on is reviewed now and then, and an LED that stays blocked once."""
        if frame.doubted or not test.sound:
            return self._since_review_s >= _RETRY_EVERY_S or self._last_test.sound > test.sound
        return bool(test.dim) and test.dim != self._last_test.dim

    def _children(
        self, parent: Hypothesis | None, frame: Frame, alternatives: Iterable[Alternative]
    ) -> list[Hypothesis]:
        return [
            self._child(parent, frame, alternative, solution)
            for alternative in alternatives
            for solution in self._solutions(frame.seen, alternative)
        ]

    def _solutions(self, seen: Observation, alternative: Alternative) -> list[Solution]:
        """The solution from this start; and if the site's edge stopped it, the one beyond."""
        model, (start_m, prior, _) = self._model, alternative
        solution = refine(model, seen, prior, start_m, bounded=model.holds(*start_m))
        if model.light.beams and model.is_on_edge(*solution.place_m):
            return [solution, refine(model, seen, prior, solution.place_m, bounded=False)]
        return [solution]

    def _child(
        self, parent: Hypothesis | None, frame: Frame, alternative: Alternative, solution: Solution
    ) -> Hypothesis:
        if solution.place_m != self._model.onto_floor(*solution.place_m):
            solution = solution._replace(cost_nats=solution.cost_nats + _OUTSIDE_NATS)
        _, prior, change = alternative
        since_change_s = parent.since_change_s if parent else math.inf
        change_nats = change.value * (1.0 if parent else _START_DISCOUNT)
        if changed := change is not Change.NOTHING:
            # A large change stays unlikely, after the frame that showed it has gone.
            size_nats = conditions.distance_nats(prior, solution.conditions)
            fit_nats, cost_nats = solution.fit_nats - size_nats, solution.cost_nats - size_nats
            solution = solution._replace(fit_nats=fit_nats, cost_nats=cost_nats)
            if change is Change.GAIN:
                before = parent.prior if parent else AS_SURVEYED
                size_nats += abs(solution.conditions.log_gain - before.log_gain) / _USUAL_GAIN_STEP
            prior, change_nats = solution.conditions, change_nats + size_nats
            since_change_s = math.inf if change is Change.BACK_AS_SURVEYED else 0.0
        if parent is None:
            return Hypothesis(
                solution, prior, change_nats, since_change_s, Move.USUAL_JUMP, changed
            )
        move, move_nats = self._motion.judge(
            parent.solution, solution, frame.gap_s, frame.prediction
        )
        prior_nats = parent.prior_nats + change_nats + move_nats
        if parent is not self._tracked[0]:  # What a rival supposed is news when it takes the lead.
            move = parent.move if parent.move.is_jump else move
            changed = changed or parent.changed
        return Hypothesis(solution, prior, prior_nats, since_change_s, move, changed)

    def _ranked(
        self, found: list[Hypothesis], seen: Observation
    ) -> tuple[list[Hypothesis], ResidualTest]:
        """Best first, without the hopeless and those that repeat a better one."""
        best, *others = sorted(found, key=lambda each: each.nats) if found[1:] else found
        kept = [best]
        for other in others:
            if other.nats > best.nats + _HOPELESS_NATS or len(kept) == _MOST_HYPOTHESES:
                break
            if not any(_are_alike(other.solution, each.solution) for each in kept):
                kept.append(other)
        return kept, check_residuals(seen, best.solution, self._usual_chi2)

    def _remember(self, explanation: Explanation, gap_s: float) -> None:
        """Only a new place is new evidence: a standing robot meets the same map error again."""
        ranked, test, new_place = explanation
        best = ranked[0]
        self._last_test = test
        if test.sound:
            self._motion.note(best.move)
        self._tracked = []
        for each in ranked:
            solution, prior, prior_nats, since_change_s, move, changed = each
            behind_nats = prior_nats - best.prior_nats
            if new_place and each is not best:
                worse_nats = solution.fit_nats - best.solution.fit_nats
                evidence = min(max(abs(worse_nats) - _IGNORED_NATS, 0), _MOST_NATS_A_PLACE)
                behind_nats += math.copysign(evidence, worse_nats)
            if each is not best or test.sound:
                fraction = 1.0 if new_place else conditions.unrest(since_change_s)
                prior = conditions.update(prior, solution.conditions, fraction)
            prior = conditions.predict(prior, gap_s, since_change_s)
            since_change_s += gap_s
            self._tracked.append(
                Hypothesis(solution, prior, behind_nats, since_change_s, move, changed)
            )


def _are_alike(first: Solution, second: Solution) -> bool:
    (first_x, first_y), (second_x, second_y) = first.place_m, second.place_m
    spread_m2 = first.cov_m2.plus(second.cov_m2)
    apart = spread_m2.inverse().square(first_x - second_x, first_y - second_y)
    return apart < _SAME_PLACE_CHI2 and not are_distinct(first.conditions, second.conditions)
