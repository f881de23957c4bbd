"""Multiple hypothesis tracking: the few accounts of the frames that are still worth believing.

The solver carries each from frame to frame. At the start, after a jump, and whenever the best one
fails, a review sets the alternatives against it.
"""

from collections.abc import Iterable
from typing import NamedTuple

from vlp_positioning.fix import Prediction
from vlp_positioning.integrity.alternatives import Alternative, Alternatives, Change
from vlp_positioning.integrity.conditions import AS_SURVEYED, SETTLING_S, unrest
from vlp_positioning.integrity.hypothesis import Hypothesis, supposing
from vlp_positioning.integrity.motion import Motion, Move
from vlp_positioning.integrity.residuals import ResidualTest, check_residuals
from vlp_positioning.integrity.schedule import ReviewSchedule
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.solver.gauss_newton import Solution, refine
from vlp_positioning.solver.observation import Observation
from vlp_positioning.solver.swarm_search import MOST_PLACES, SwarmSearch

_SURVEYED_DROPS = 0.1  # this near to the survey, the map still holds
_OUTSIDE_NATS = 3.0  # a robot is mostly in its site
_HOPELESS_NATS = 6.5  # behind the best: so a new gain or height must fit better to be kept
_MOST_HYPOTHESES = MOST_PLACES + 1
_NEVER_CHANGED_NATS = 2.0  # for a jump that says the change was a mistake, and the place with it
_UNTRACKED_NATS = 1.0  # for a place that is new only because there was no room to track it


class Frame(NamedTuple):
    """`gap_s` is since the last frame explained, and `doubted` that recent ones fit badly."""

    seen: Observation
    gap_s: float
    prediction: Prediction | None
    doubted: bool


class Explanation(NamedTuple):
    """The hypotheses, best first; the best one's test; and what kind of place it is at."""

    ranked: list[Hypothesis]
    test: ResidualTest
    new_place: bool
    surveyed: bool


class _Ranking(NamedTuple):
    ranked: list[Hypothesis]
    test: ResidualTest


class Hypotheses:
    def __init__(self, model: MeasurementModel, search: SwarmSearch, usual_chi2: float) -> None:
        self._model, self._search, self._usual_chi2 = model, search, usual_chi2
        self._alternatives = Alternatives(model, search)
        self._motion = Motion(model.light.drop_m)
        self._schedule = ReviewSchedule()
        self._tracked: list[Hypothesis] = []
        # More places looked alike than are tracked, so the true one may not be among them.
        self._crowded = False

    def explain(self, frame: Frame) -> Explanation:
        if self._tracked:
            found = [child for parent in self._tracked for child in self._continued(parent, frame)]
            if len(found) == 1 and not frame.prediction and self._schedule.may_fork():
                found += self._forks(found[0], frame.seen)
            ranked, test = self._reviewed(self._ranked(found, frame), frame)
        else:
            ranked, test = self._ranked(self._first(frame), frame)
        if self._crowded or ranked[0].move.is_jump:
            self._crowded = test.passed and _places(ranked) >= MOST_PLACES
        best = ranked[0].solution
        beyond_drops = self._model.beyond_survey_m(*best.place_m) / self._model.light.drop_m
        surveyed = beyond_drops < _SURVEYED_DROPS
        explanation = Explanation(ranked, test, self._motion.is_new_place(best), surveyed)
        self._remember(explanation, frame)
        return explanation

    def _first(self, frame: Frame) -> list[Hypothesis]:
        places = list(self._alternatives.elsewhere(frame.seen, AS_SURVEYED))
        changes = self._alternatives.changed(frame.seen, AS_SURVEYED, places[0].start_m)
        return self._children(None, frame, [*places, *changes])

    def _continued(self, parent: Hypothesis, frame: Frame) -> list[Hypothesis]:
        start_m = parent.solution.place_m
        # The swarm reads the map as it stands, which is no help outside it or at another height.
        if self._model.holds(*start_m) and not parent.prior.rise_m:
            reach_m = self._motion.searched_m(frame.gap_s)
            start_m = self._search.near(frame.seen, parent.prior.gain, start_m, reach_m)
        return self._children(parent, frame, [Alternative(start_m, parent.prior, Change.NOTHING)])

    def _forks(self, only: Hypothesis, seen: Observation) -> list[Hypothesis]:
        """The same past may have led to the other side of a fold."""
        starts_m = self._alternatives.across_a_fold(only.solution)
        solutions = [refine(self._model, seen, only.prior, each, bounded=True) for each in starts_m]
        return [only._replace(solution=solution) for solution in solutions]

    def _reviewed(self, ranking: _Ranking, frame: Frame) -> _Ranking:
        """Tries other places, and then, if that has settled nothing, other conditions."""
        ranked, test = ranking
        if not (
            ranked[0].move not in (Move.DRIVEN, Move.ASTRAY)
            or self._schedule.is_due(test, frame.doubted)
            or self._motion.is_lost(frame.gap_s)
            or (self._crowded and _places(ranked) < MOST_PLACES)
        ):
            return ranking
        parent = self._tracked[0]
        others = list(self._alternatives.elsewhere(frame.seen, parent.prior))
        if frame.prediction:
            others.append(Alternative(frame.prediction.position_m, parent.prior, Change.NOTHING))
        ranked, test = ranking = self._ranked(ranked + self._children(parent, frame, others), frame)

        surprising = ranked[0].move in (Move.SLIPPED, Move.RARE_JUMP)
        if not (surprising or self._schedule.is_due(test, frame.doubted)):
            return ranking
        self._schedule.reviewed()
        here_m = (parent if surprising else ranked[0]).solution.place_m
        changes = self._alternatives.changed(frame.seen, parent.prior, here_m)
        return self._ranked(ranked + self._children(parent, frame, changes), frame)

    def _children(
        self, parent: Hypothesis | None, frame: Frame, alternatives: Iterable[Alternative]
    ) -> list[Hypothesis]:
        return [
            self._child(parent, frame, alternative, solution)
            for alternative in alternatives
            for solution in self._solutions(frame.seen, alternative)
        ]

    def _solutions(self, seen: Observation, alternative: Alternative) -> list[Solution]:
        """The solution from this start; and if the map's edge stopped it, the one beyond."""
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
        if parent is None:
            return supposing(None, alternative, solution, Move.USUAL_JUMP, 0.0)
        move, nats = self._motion.judge(
            parent.solution, parent.move, solution, frame.gap_s, frame.prediction
        )
        if self._crowded:
            nats = min(nats, _UNTRACKED_NATS)
        if frame.doubted and alternative.change is Change.BACK_AS_SURVEYED:
            nats = min(nats, _NEVER_CHANGED_NATS)
        child = supposing(parent, alternative, solution, move, nats)
        if parent is self._tracked[0]:
            return child
        # What a rival supposed is still news when it takes the lead.
        move = parent.move if parent.move.is_jump else move
        return child._replace(move=move, changed=parent.changed)

    def _ranked(self, found: list[Hypothesis], frame: Frame) -> _Ranking:
        """Best first, without the hopeless and those that repeat a better one."""
        best, *others = sorted(found, key=lambda each: each.nats)
        kept, test = [best], check_residuals(frame.seen, best.solution, self._usual_chi2)
        for other in others:
            # A place with a fair past may fit one frame badly by chance.
            fair = other.prior_nats < best.prior_nats + _HOPELESS_NATS and not other.changed
            hopeful = other.nats < best.nats + _HOPELESS_NATS * (1 + fair)
            if not hopeful or len(kept) == _MOST_HYPOTHESES or any(map(other.is_like, kept)):
                continue
            # With too few LEDs left, some place always fits.
            if not test.passed or check_residuals(frame.seen, other.solution).is_enough:
                kept.append(other)
        return _Ranking(kept, test)

    def _remember(self, explanation: Explanation, frame: Frame) -> None:
        """Only a new place in the surveyed area is evidence: elsewhere the map's error repeats."""
        (best, *rivals), test, new_place, surveyed = explanation
        gap_s, new_place = frame.gap_s, new_place and surveyed
        self._schedule.note(test, gap_s)
        if frame.doubted:  # A dimmer may be moving too slowly to be seen as a change.
            best = best._replace(since_change_s=min(best.since_change_s, SETTLING_S))
        if test.sound:
            self._motion.note(best.move)

        def fraction(each: Hypothesis) -> float:
            return 1.0 if new_place else surveyed * unrest(each.since_change_s)

        self._tracked = [best.carried_on(0.0, fraction(best) * test.sound, gap_s)]
        for rival in rivals:
            behind_nats = rival.prior_nats - best.prior_nats + new_place * rival.evidence_nats(best)
            self._tracked.append(rival.carried_on(behind_nats, fraction(rival), gap_s))


def _places(ranked: list[Hypothesis]) -> int:
    """How many suppose only another place."""
    return sum(not each.changed for each in ranked)
