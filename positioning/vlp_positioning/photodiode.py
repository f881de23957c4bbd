"""Locates one board's photodiode from its frames, and says how far to believe it."""

import math
from typing import NamedTuple

import numpy as np

from vlp_positioning.agreement import Agreement
from vlp_positioning.cost import FREEDOM, Observation
from vlp_positioning.ellipse import Ellipse
from vlp_positioning.fix import Pair
from vlp_positioning.gain import LIMITS, Gain
from vlp_positioning.geometry import Floats
from vlp_positioning.light_map import Light, Trust
from vlp_positioning.paper import Mask
from vlp_positioning.search import Candidate, Search
from vlp_positioning.verdict import Verdict, judge

_BRIGHTEST = 1e4  # times the map's brightest: anything more is as absurd, and would overflow
_VISIBLE_SIGMAS = 4.0
_FREE_GAIN_VARIANCE = 0.3**2
_REJECTION_WIDENING = 2.0
_RIVAL_TEMPER = 1.5

# In heights of the LEDs over the receiver.
_CONFUSED_SD = 0.4
_WIDEST_GOOD_SD = 0.15


class Sighting(NamedTuple):
    """One board's answer to one frame. `gain` is the factor on the map's light that it found."""

    position_m: Pair
    cov_m2: Ellipse
    good: bool
    gain: float
    candidate: Candidate


class _Explanation(NamedTuple):
    cost: float
    gain: float
    jumped: bool
    candidate: Candidate


class Photodiode:
    """Remembers the board's gain, and how well its recent frames have agreed with the map."""

    def __init__(self, search: Search, light: Light, trust: Trust, floor: float | None) -> None:
        self._search, self._trust, self._drop_m = search, trust, light.drop_m
        self._unit = search.table.unit
        self._floor = None if floor is None else floor / self._unit
        self._lowest = -_BRIGHTEST if self._floor is None else self._floor
        noise_sd = light.noise_sd / self._unit
        self._noise_blur = FREEDOM * noise_sd**2
        self._visible = np.maximum(_VISIBLE_SIGMAS * noise_sd, self._lowest)
        self._gain = Gain()
        self.agreement = Agreement(len(noise_sd))

    def sight(self, rss: Floats, usable: Mask, gap_s: float) -> tuple[Sighting | None, list[int]]:
        """The sighting, if the frame gives one, and the usable LEDs that were rejected."""
        self._gain.age(gap_s)
        rss = self.scaled(rss, usable)
        visible = np.count_nonzero((rss > self._visible) & usable)
        if visible < 2 or np.count_nonzero(usable) < min(3, len(rss)):
            return None, []
        explanations, verdict = self._explain(rss, usable.astype(float))
        best = explanations[0]
        self.agreement.note(verdict, best.candidate.slope.squares * usable, gap_s)
        rejected = verdict.dim + verdict.bright
        if not _is_enough(verdict, len(rss)):
            self._gain.hold()
            return None, rejected

        rivals = [(each.cost - best.cost, each.candidate) for each in explanations[1:]]
        cov_m2 = self._covariance(best.candidate, verdict, rivals)
        self._learn_gain(explanations, verdict)
        agrees = verdict.agrees and not best.jumped and not self.agreement.doubtful
        good = agrees and self.is_sharp(cov_m2)
        return Sighting(best.candidate[:2], cov_m2, good, best.gain, best.candidate), rejected

    def is_sharp(self, cov_m2: Ellipse) -> bool:
        """Whether the place is pinned down well enough to be called good."""
        return cov_m2.longest_sd() < _WIDEST_GOOD_SD * self._drop_m

    def scaled(self, rss: Floats, usable: Mask) -> Floats:
        """In the table's unit, with a harmless number for each reading that is not usable."""
        rss = np.minimum(np.where(usable, rss, 0.0), _BRIGHTEST * self._unit)
        return np.maximum(rss, self._lowest * self._unit) / self._unit

    def observation(self, rss: Floats, kept: Floats, gain: float, variance: float) -> Observation:
        """A scaled frame as it would be at the survey's gain."""
        lit = kept if self._floor is None else kept * (rss > self._floor)
        floor = None if self._floor is None else self._floor / gain
        # The receiver's own noise does not dim with the lights.
        blur = self._noise_blur * max(1 / gain**2 - 1, 0.0)
        return Observation(rss / gain, kept, lit, floor, blur, variance)

    def _explain(self, rss: Floats, kept: Floats) -> tuple[list[_Explanation], Verdict]:
        """The ways to explain the frame, best first. Another gain is tried if this one fails."""
        gain = self._gain.value
        seen = self.observation(rss, kept, gain, self._gain.variance)
        found = [
            _Explanation(each.cost, gain * (1 + each.gain), False, each)
            for each in self._search.candidates(seen)
        ]
        found.sort(key=lambda each: each.cost)
        verdict = judge(found[0].candidate, self._trust.misfit)
        if verdict.agrees:
            return found, verdict

        factor = self._search.likely_gain(seen, LIMITS[0] / gain, LIMITS[1] / gain)
        seen = self.observation(rss, kept, gain * factor, _FREE_GAIN_VARIANCE)
        # Dividing by a larger gain shrinks every miss, which must not count in its favour.
        stretch = float(seen.lit.sum()) * math.log(factor)
        for each in self._search.candidates(seen):
            other = gain * factor * (1 + each.gain)
            cost = each.cost + stretch + self._gain.jump_nats(other)
            found.append(_Explanation(cost, other, True, each))
        found.sort(key=lambda each: each.cost)
        return found, judge(found[0].candidate, self._trust.misfit)

    def _covariance(
        self, best: Candidate, verdict: Verdict, rivals: list[tuple[float, Candidate]]
    ) -> Ellipse:
        trust, agreement = self._trust, self.agreement
        cov_m2 = best.slope.information.inverse().widened(trust.scale, trust.slip_m**2)
        if not verdict.agrees:
            cov_m2 = cov_m2.widened(max(verdict.misfit / 2, _REJECTION_WIDENING))
        if agreement.misfit > 1.5:
            cov_m2 = cov_m2.widened(agreement.misfit / 1.5)
        for nats_worse, rival in rivals:
            dx_m, dy_m = rival.x_m - best.x_m, rival.y_m - best.y_m
            # Even at odds of one in twenty, the 95% ellipse has to reach the other place.
            weight = min(2 * math.exp(-nats_worse / _RIVAL_TEMPER), 0.5)
            if cov_m2.inverse().square(dx_m, dy_m) > 2:
                cov_m2 = cov_m2.stretched(dx_m, dy_m, weight)
        if agreement.confused:
            cov_m2 = cov_m2.widened(plus=(_CONFUSED_SD * self._drop_m) ** 2)
        return cov_m2

    def _learn_gain(self, explanations: list[_Explanation], verdict: Verdict) -> None:
        best = explanations[0]
        slope = best.candidate.slope
        with_x, with_y, information, _ = slope.gain_row
        variance = (
            1 + slope.information.inverse().square(with_x, with_y) / information
        ) / information
        if verdict.poor or verdict.bright:
            self._gain.hold()
        elif best.jumped:
            self._gain.propose(best.gain, variance)
        else:
            self._gain.follow(best.gain, variance)


def _is_enough(verdict: Verdict, leds: int) -> bool:
    """Any two LEDs fit some place, so each that was rejected needs another that bears it out."""
    rejected = len(verdict.dim) + len(verdict.bright)
    if verdict.lit < 2:
        return False
    return rejected == 0 or (leds - rejected >= 3 and rejected <= max(verdict.freedom, 1))
