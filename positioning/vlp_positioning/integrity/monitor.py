"""The integrity monitor of one photodiode: its fix, and how far to believe it."""

import math
from typing import NamedTuple

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.fix import Fix, Prediction
from vlp_positioning.geometry import Floats, Mask, Pair
from vlp_positioning.integrity.confirmation import Confirmation, Status
from vlp_positioning.integrity.consistency import Consistency, State
from vlp_positioning.integrity.diagnosis import Diagnosis
from vlp_positioning.integrity.hypotheses import Explanation, Frame, Hypotheses
from vlp_positioning.integrity.hypothesis import Hypothesis
from vlp_positioning.integrity.noise_level import NoiseLevel
from vlp_positioning.integrity.residuals import ResidualTest
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.measurement import LEVEL, MeasurementModel
from vlp_positioning.solver.gauss_newton import Solution
from vlp_positioning.solver.observation import Observation, Observer
from vlp_positioning.solver.swarm_search import SwarmSearch

_FAILED_TEST_WIDENING = 2.0  # on the variance: whatever spoilt one LED may have touched another
_USUAL_CHI2 = 1.5  # a running mean wanders this far by chance
_RAISED_SD = 0.15  # metres of error for each metre of rise, since the beams are not exact
# A new gain and a new height together can make up for most errors of the map, at a wrong place.
_TRADED_SHARE = 0.35

# Even at odds of one in twenty, the 95% ellipse has to reach a rival's place.
_RIVAL_WEIGHT, _MOST_RIVAL_WEIGHT = 3.0, 0.5
_RIVAL_TEMPER_NATS = 1.2  # the map's errors make the odds between places less sure than they seem
_COVERED_CHI2 = 2.0  # a rival this near is well inside the ellipse as it is

# In heights of the lamps over the photodiode.
_LOST_SD_DROPS = 0.5  # the 95% ellipse is then as wide as one lamp's pool of light
# Wider than this a robot misses a door, though a hall allows more and a desk less.
_WIDEST_GOOD_SD_M, _WIDEST_GOOD_SD_DROPS = 0.25, (0.12, 0.2)


class ReceiverFix(NamedTuple):
    """One photodiode's answer to one frame. `noise_share` is as in `Fix`."""

    position_m: Pair
    cov_m2: Ellipse
    good: bool
    noise_share: float
    solution: Solution
    tilted: bool

    def as_fix(self, offset_var_m2: float = 0.0) -> Fix:
        return Fix(
            "good" if self.good else "degraded",
            self.position_m,
            self.cov_m2.widened(plus=offset_var_m2).rows(),
            noise_share=self.noise_share,
            offset_var_m2=offset_var_m2,
        )


class IntegrityMonitor:
    def __init__(
        self, model: MeasurementModel, search: SwarmSearch, light_map: LightMap, floor: float | None
    ) -> None:
        self._model, self._map, self._drop_m = model, light_map, model.light.drop_m
        self._observer = Observer(model, floor)
        self._hypotheses = Hypotheses(model, search, light_map.trust.reduced_chi2)
        self._noise = NoiseLevel(self._drop_m)
        self._confirmation = Confirmation()
        least_m, most_m = (drops * self._drop_m for drops in _WIDEST_GOOD_SD_DROPS)
        self._widest_good_sd_m = min(max(_WIDEST_GOOD_SD_M, least_m), most_m)
        self._unexplained_s = 0.0
        self.consistency = Consistency(model.leds)
        self.diagnosis = Diagnosis(light_map.height_m, self._drop_m)

    def locate(
        self,
        rss: Floats,
        usable: Mask,
        gap_s: float,
        fraction: float,
        prediction: Prediction | None,
    ) -> tuple[ReceiverFix | None, list[int]]:
        """The fix, if the frame gives one, and the usable LEDs that were excluded.

        `fraction` is the share of the frame's noise that the frames before it did not have.
        """
        normal = prediction.normal if prediction else LEVEL
        seen = self._observer.observe(rss, usable, self._noise.variance_factor, normal)
        self._unexplained_s += gap_s
        if seen.visible < 2 or (seen.visible == 2 and usable.sum() < min(3, len(rss))):
            return None, []
        doubted = self.consistency.reduced_chi2 > _USUAL_CHI2
        frame = Frame(seen, self._unexplained_s, prediction, doubted)
        found = self._hypotheses.explain(frame)
        self._unexplained_s = 0.0

        best = found.ranked[0].solution
        self._confirmation.update(found, seen, fraction)
        self.consistency.update(found.test, best.residuals, gap_s, fraction)
        factor_before = self._noise.variance_factor
        self._noise.update(best, self.consistency.state is State.INCONSISTENT)
        # What turns out to have been noise is no longer held against the map.
        self.consistency.reduced_chi2 *= factor_before / self._noise.variance_factor
        self.diagnosis.update(best, found.surveyed)
        return self._fix(found, seen), found.test.excluded

    def _fix(self, found: Explanation, seen: Observation) -> ReceiverFix | None:
        best, test, trust = found.ranked[0].solution, found.test, self._map.trust
        position_m = self._model.onto_floor(*best.place_m)
        # Outside the site, the robot has to have been seen driving there.
        believed = found.surveyed or self._confirmation.status is Status.CONFIRMED
        if not test.is_enough or (position_m != best.place_m and not believed):
            return None

        own_m2 = best.cov_m2.widened(trust.scale)
        cov_m2 = self._widened(own_m2.widened(plus=trust.error_floor_m**2), test, best)
        cov_m2 = _reaching(cov_m2, position_m, found.ranked)
        consistent = test.passed and self.consistency.state is State.CONSISTENT
        good = consistent and found.surveyed and self.is_sharp(cov_m2)
        # Whatever has widened the covariance beyond the solver's own will not average away.
        map_share = (1 - self._map.noise_share_at(*position_m)) / self._noise.variance_factor
        noise_share = (1 - map_share) * own_m2.trace() / cov_m2.trace()
        return ReceiverFix(position_m, cov_m2, good, noise_share, best, seen.normal != LEVEL)

    def is_sharp(self, cov_m2: Ellipse) -> bool:
        return cov_m2.longest_sd() < self._widest_good_sd_m

    def _widened(self, cov_m2: Ellipse, test: ResidualTest, best: Solution) -> Ellipse:
        """For every sign that the map does not hold here."""
        scale = max(self.consistency.reduced_chi2 / _USUAL_CHI2, 1.0)
        if not test.passed:
            scale *= max(test.reduced_chi2 / 2, _FAILED_TEST_WIDENING)
        log_gain, rise_m, _ = best.conditions
        more_m2 = (_RAISED_SD * rise_m) ** 2
        more_m2 += _TRADED_SHARE * abs(rise_m * log_gain) * self._drop_m
        tentative = self._confirmation.status is not Status.CONFIRMED
        if tentative or self.consistency.state is State.INCONSISTENT:
            more_m2 += (_LOST_SD_DROPS * self._drop_m) ** 2
        return cov_m2.widened(scale, more_m2)


def _reaching(cov_m2: Ellipse, position_m: Pair, ranked: list[Hypothesis]) -> Ellipse:
    """Stretched towards each hypothesis by its odds, the best too if it lies outside the site."""
    for each in ranked:
        x_m, y_m = each.solution.place_m
        dx_m, dy_m = x_m - position_m[0], y_m - position_m[1]
        if (dx_m or dy_m) and cov_m2.inverse().square(dx_m, dy_m) > _COVERED_CHI2:
            odds = math.exp((ranked[0].nats - each.nats) / _RIVAL_TEMPER_NATS)
            cov_m2 = cov_m2.stretched(dx_m, dy_m, min(_RIVAL_WEIGHT * odds, _MOST_RIVAL_WEIGHT))
    return cov_m2
