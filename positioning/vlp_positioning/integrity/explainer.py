"""Explains each frame as a place and a gain, and decides when the gain has jumped.

The gain in use gives the main explanation. When that fails, when the place jumps, and now and then
as the robot moves, another gain is sought. It stays as a challenger until the evidence settles it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from vlp_positioning.geometry import Pair
from vlp_positioning.integrity.gain import LIMITS, Gain
from vlp_positioning.integrity.verdict import Verdict, judge
from vlp_positioning.solver.cost import BLOCKED_NATS
from vlp_positioning.solver.reading import Reading
from vlp_positioning.solver.search import Candidate, Search

_FREE_VARIANCE = 0.3**2
_DISTINCT = 0.06

# What another gain must win by. Against a settled gain it is more than a blocked LED costs.
_JUMP_NATS = BLOCKED_NATS + 1.5
_FIRST_JUMP_NATS = BLOCKED_NATS - 1
_EASY_JUMP_NATS = 3.5
_SETTLING_NATS = 0.1  # for each frame that agrees
_MOST_NATS_A_FRAME = 3.0
_LOST_NATS = 3.0
_THREAT_NATS = 3.0
_FRAMES_TO_WIN = 3

_FRAMES_BETWEEN_AUDITS = 8
_NEW_PLACE = 0.07  # in heights of the LEDs: nearer than this, frames repeat the map's error
_TOP_SPEED_M_S = 2.0
_JUMP_SIGMAS = 5.0
_STEADY_FRAMES = 5
_STANDING_S = 2.0
_NOWHERE = (math.inf, math.inf)


class Explanation(NamedTuple):
    """`rivals` are other places, each with how many nats worse it is."""

    best: Candidate
    verdict: Verdict
    rivals: list[tuple[float, Candidate]]
    contested: bool = False


@dataclass
class _Challenger:
    """`lead` is the log odds in its favour before this frame. A `guessed` gain has no history."""

    gain: Gain
    lead: float
    guessed: bool
    wins: int = 0


class Explainer:
    def __init__(self, search: Search, usual_misfit: float, drop_m: float) -> None:
        self._search, self._usual_misfit = search, usual_misfit
        self._new_place_m = _NEW_PLACE * drop_m
        self._gain = Gain()
        self._jump_nats = _FIRST_JUMP_NATS
        self._challenger: _Challenger | None = None
        self._frames = self._steady_frames = self._next_audit = 0
        self._last_m: Pair = _NOWHERE
        self._counted_m = self._last_m
        self._still_s = _STANDING_S

    def explain(self, reading: Reading, gap_s: float, news: float) -> Explanation:
        """`news` is the share of the frame's noise that the frames before it did not have."""
        self._frames += 1
        self._gain.age(gap_s, moving=self._still_s < _STANDING_S)
        main = self._with_gain(reading, self._gain.value, self._gain.variance)
        moved = self._note_place(main.best, gap_s)
        other = self._challenge(reading, main, moved, gap_s)
        chosen = self._settle(main, other, moved) if other else main
        if main.verdict.sound and not chosen.contested:
            self._gain.follow(main.best.change, main.best.slope, news)
            self._jump_nats = min(self._jump_nats + _SETTLING_NATS, _JUMP_NATS)

        reached = self._is_reached(chosen.best, gap_s)
        self._steady_frames = self._steady_frames + 1 if reached else 0
        self._last_m = chosen.best[:2]
        return chosen

    def _note_place(self, place: Candidate, gap_s: float) -> bool:
        """Whether the robot has come far enough for the map's error to be another."""
        first = self._counted_m == _NOWHERE
        moved = math.dist(place[:2], self._counted_m) > max(self._new_place_m, _reach_m(place))
        self._still_s = 0.0 if moved and not first else self._still_s + min(gap_s, _STANDING_S / 2)
        if moved:
            self._counted_m = place[:2]
        return moved

    def _challenge(
        self, reading: Reading, main: Explanation, moved: bool, gap_s: float
    ) -> Explanation | None:
        """The challenger's explanation, if this frame calls for one."""
        steady = self._steady_frames >= _STEADY_FRAMES
        answered = self._challenger and self._challenger.wins
        leapt = steady and not answered and not self._is_reached(main.best, gap_s)
        if leapt and (stayed := self._without_leaping(reading, gap_s)):
            return stayed
        failed = not main.verdict.agrees
        other = None
        if challenger := self._challenger:
            challenger.gain.age(gap_s, moving=True)
            if not (failed or moved or challenger.wins or challenger.lead > -_THREAT_NATS):
                return None
            other = self._with_gain(reading, challenger.gain.value, challenger.gain.variance)
            if not failed or other.verdict.agrees:
                return other
        if not (failed or (moved and self._frames >= self._next_audit)):
            return None

        self._next_audit = self._frames + _FRAMES_BETWEEN_AUDITS
        gain = self._search.other_gain(reading.at_gain(self._gain.value), *LIMITS)
        fresh = self._with_gain(reading, gain, _FREE_VARIANCE)
        if challenger and other and not _are_distinct(fresh.best.gain, challenger.gain.value):
            return other
        nats = self._jump_nats
        if failed and not _are_distinct(fresh.best.gain, 1.0):
            nats = min(nats, _EASY_JUMP_NATS)
        return self._enter(fresh, -nats)

    def _without_leaping(self, reading: Reading, gap_s: float) -> Explanation | None:
        """Lights are switched more often than robots leap."""
        gain = self._search.gain_at(reading.at_gain(self._gain.value), self._last_m)
        seen = reading.at_gain(min(max(gain, LIMITS[0]), LIMITS[1]), _FREE_VARIANCE)
        stayed = self._judged([self._search.polish(seen, *self._last_m)])
        fits = stayed.verdict.agrees and self._is_reached(stayed.best, gap_s)
        if fits and _are_distinct(stayed.best.gain, self._gain.value):
            return self._enter(stayed, _EASY_JUMP_NATS)
        return None

    def _enter(self, other: Explanation, lead: float) -> Explanation:
        variance = other.best.slope.gain_variance()
        self._challenger = _Challenger(Gain(other.best.gain, variance), lead, guessed=lead <= 0)
        return other

    def _settle(self, main: Explanation, other: Explanation, moved: bool) -> Explanation:
        """The likelier explanation, with the other as a rival."""
        challenger = self._challenger
        if challenger is None or not _are_distinct(other.best.gain, main.best.gain):
            self._challenger = None
            return main
        advantage = main.best.cost - other.best.cost
        odds = challenger.lead + advantage
        # An LED that stays blocked is one event, and no growing evidence for another gain.
        if moved and (len(main.verdict.dim) != 1 or main.verdict.poor):
            challenger.lead += min(max(advantage, -_MOST_NATS_A_FRAME), _MOST_NATS_A_FRAME)
        if other.verdict.sound and other.best.seen.gain == challenger.gain.value:
            challenger.gain.follow(other.best.change, other.best.slope)
        challenger.wins = challenger.wins + 1 if odds > 0 and other.verdict.sound else 0
        if challenger.wins >= _FRAMES_TO_WIN:
            self._promote(challenger)
        elif odds < -_JUMP_NATS - _LOST_NATS:
            self._challenger = None
        if odds > 0:
            return other._replace(rivals=[*other.rivals, (odds, main.best)], contested=True)
        return main._replace(rivals=[*main.rivals, (-odds, other.best)])

    def _promote(self, challenger: _Challenger) -> None:
        self._gain, self._challenger = challenger.gain, None
        if challenger.guessed and _are_distinct(self._gain.value, 1.0):
            # A third gain may do as well, so look for one at once and on equal terms.
            self._jump_nats, self._next_audit, self._counted_m = 0.0, 0, _NOWHERE

    def _is_reached(self, place: Candidate, gap_s: float) -> bool:
        return math.dist(place[:2], self._last_m) <= _TOP_SPEED_M_S * gap_s + _reach_m(place)

    def _with_gain(self, reading: Reading, gain: float, variance: float) -> Explanation:
        return self._judged(self._search.candidates(reading.at_gain(gain, variance)))

    def _judged(self, candidates: list[Candidate]) -> Explanation:
        best, *others = sorted(candidates, key=lambda each: each.cost)
        rivals = [(each.cost - best.cost, each) for each in others]
        return Explanation(best, judge(best, self._usual_misfit), rivals)


def _reach_m(place: Candidate) -> float:
    """How far noise alone may seem to move the robot."""
    return _JUMP_SIGMAS * place.slope.information.inverse().longest_sd()


def _are_distinct(gain: float, other: float) -> bool:
    return abs(math.log(gain / other)) > _DISTINCT
