"""Locates one board's photodiode from its frames, and says how far to believe it."""

import math
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Floats, Mask, Pair
from vlp_positioning.integrity.agreement import Agreement
from vlp_positioning.integrity.explainer import Explainer, Explanation
from vlp_positioning.integrity.verdict import Verdict
from vlp_positioning.light_map import LightMap
from vlp_positioning.solver.reading import Scale
from vlp_positioning.solver.search import Candidate, Search

_REJECTION_WIDENING = 2.0
_USUAL_MISFIT = 1.5
_RIVAL_TEMPER = 1.2
_HOPELESS_NATS = 6.0

# In heights of the LEDs over the receiver.
_CONFUSED_SD = 0.4
_WIDEST_GOOD_SD = 0.12


class Sighting(NamedTuple):
    """One board's answer to one frame."""

    position_m: Pair
    cov_m2: Ellipse
    good: bool
    candidate: Candidate


class Photodiode:
    """Remembers the board's gain, and how well its recent frames have agreed with the map."""

    def __init__(self, search: Search, light_map: LightMap, floor: float | None) -> None:
        light, trust = light_map.light, light_map.trust
        self._by_paper = light_map.paper is not None
        self._trust, self._drop_m = trust, light.drop_m
        self._scale = Scale(search.table.unit, floor, light.noise_sd)
        self._explainer = Explainer(search, trust.misfit, light.drop_m)
        self.agreement = Agreement(len(light.noise_sd))

    def sight(
        self, rss: Floats, usable: Mask, gap_s: float, news: float
    ) -> tuple[Sighting | None, list[int]]:
        """The sighting, if the frame gives one, and the usable LEDs that were rejected."""
        reading = self._scale.read(rss, usable)
        if reading.visible < 2 or np.count_nonzero(usable) < min(3, len(rss)):
            return None, []
        found = self._explainer.explain(reading, gap_s, news)
        best, verdict = found.best, found.verdict
        self.agreement.note(verdict, best.slope.squares * reading.kept, gap_s, news)
        # The paper's cost weighs every LED, so only those that are plainly wrong are kept from it.
        rejected = verdict.gross if self._by_paper else verdict.dim + verdict.bright
        if not _is_enough(verdict, len(rejected), len(rss)):
            return None, rejected
        cov_m2 = self._covariance(found)
        agrees = verdict.agrees and not found.contested and not self.agreement.doubtful
        return Sighting(best[:2], cov_m2, agrees and self._is_sharp(cov_m2), best), rejected

    def moved(self, sighting: Sighting, x_m: float, y_m: float) -> Sighting:
        """The sighting at a place that another method gave, with a covariance that reaches back."""
        from_x, from_y = sighting.position_m
        cov_m2 = sighting.cov_m2.stretched(x_m - from_x, y_m - from_y, 0.6)
        good = sighting.good and self._is_sharp(cov_m2)
        return Sighting((x_m, y_m), cov_m2, good, sighting.candidate)

    def _is_sharp(self, cov_m2: Ellipse) -> bool:
        return cov_m2.longest_sd() < _WIDEST_GOOD_SD * self._drop_m

    def _covariance(self, found: Explanation) -> Ellipse:
        best, trust, agreement = found.best, self._trust, self.agreement
        cov_m2 = best.slope.information.inverse().widened(trust.scale, trust.slip_m**2)
        if not found.verdict.agrees:
            cov_m2 = cov_m2.widened(max(found.verdict.misfit / 2, _REJECTION_WIDENING))
        if agreement.misfit > _USUAL_MISFIT:
            cov_m2 = cov_m2.widened(agreement.misfit / _USUAL_MISFIT)
        for nats_worse, rival in found.rivals:
            dx_m, dy_m = rival.x_m - best.x_m, rival.y_m - best.y_m
            # Even at odds of one in twenty, the 95% ellipse has to reach the other place.
            weight = min(3 * math.exp(-nats_worse / _RIVAL_TEMPER), 0.5)
            if nats_worse < _HOPELESS_NATS and cov_m2.inverse().square(dx_m, dy_m) > 2:
                cov_m2 = cov_m2.stretched(dx_m, dy_m, weight)
        if agreement.confused:
            cov_m2 = cov_m2.widened(plus=(_CONFUSED_SD * self._drop_m) ** 2)
        return cov_m2


def _is_enough(verdict: Verdict, rejected: int, leds: int) -> bool:
    """Any two LEDs fit some place, so each that was rejected needs another that bears it out."""
    if verdict.lit < 2:
        return False
    return rejected == 0 or (leds - rejected >= 3 and rejected <= max(verdict.freedom, 1))
