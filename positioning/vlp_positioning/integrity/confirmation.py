"""Track confirmation: a place that was just found is tentative until frames have borne it out.

With enough supposed at once (a jump, a new gain, shadows), any frame fits some place. So each
supposition is a debt, which frames pay off by fitting more closely than a chance fit would.
"""

import math
from enum import Enum, auto

from vlp_positioning.geometry import Floats
from vlp_positioning.integrity.hypotheses import Explanation
from vlp_positioning.integrity.motion import Move
from vlp_positioning.solver.observation import Observation

_ALLOWANCE_NATS = 1.5  # covers one blocked LED
_RARE_JUMP_NATS = 3.0
_CHANGE_NATS = 1.5
_EXCLUDED_NATS = 1.0  # for each LED, in each frame
_MOST_DEBT_NATS = 5.0  # so that a few sound frames end any trouble
_CHANCE_SD = 2.5  # a chance fit leaves residuals about this many times the usual
_BRIGHTER = 0.05  # of the map's brightest reading: more than noise or one frame's drive adds


class Status(Enum):
    CONFIRMED = auto()
    TENTATIVE = auto()
    SHADED = auto()  # it jumped and no LED grew brighter, so a shadow may pass for a place


class Confirmation:
    def __init__(self) -> None:
        self.status = Status.TENTATIVE
        self._debt_nats = 0.0
        # Of the last frame that was confirmed.
        self._rss: Floats | None = None
        self._excluded: list[int] = []

    def update(self, found: Explanation, seen: Observation, fraction: float) -> None:
        """The frame counts for this `fraction` of an independent one."""
        best, test = found.ranked[0], found.test
        # With too few LEDs left the solver may wander, which is as doubtful as a jump.
        rare = best.move is Move.RARE_JUMP or not test.is_enough
        if rare or best.move.is_jump or best.changed:
            self._begin(seen, rare, best.changed, plain=found.surveyed and test.passed)
        if self.status is not Status.CONFIRMED and found.surveyed:
            # A shadow that fits by chance goes on fitting for as long as the robot stands.
            weight = found.new_place if self.status is Status.SHADED else fraction
            debt_nats = self._debt_nats - weight * self._evidence_nats(found)
            self._debt_nats = min(debt_nats, _MOST_DEBT_NATS)
            if debt_nats < 0:
                self.status = Status.CONFIRMED
        if self.status is Status.CONFIRMED:
            self._rss, self._excluded = seen.rss, test.excluded

    def _begin(self, seen: Observation, rare: bool, changed: bool, plain: bool) -> None:
        if (rare or self.status is Status.SHADED) and self._is_only_dimmer(seen):
            self.status, self._debt_nats = Status.SHADED, _MOST_DEBT_NATS
        elif plain and not changed:
            self.status = Status.CONFIRMED
        else:
            debt_nats = _RARE_JUMP_NATS * rare + _CHANGE_NATS * changed
            self.status, self._debt_nats = Status.TENTATIVE, debt_nats - _ALLOWANCE_NATS

    def _is_only_dimmer(self, seen: Observation) -> bool:
        if self._rss is None:
            return False
        change = (seen.rss - self._rss)[seen.lit]
        return bool((change < _BRIGHTER).all() and (change < -_BRIGHTER).any())

    def _evidence_nats(self, found: Explanation) -> float:
        """The log likelihood ratio of the usual residuals to those of a chance fit."""
        test = found.test
        each_nats = math.log(_CHANCE_SD) - test.reduced_chi2 * (1 - _CHANCE_SD**-2) / 2
        newly_excluded = len(set(test.excluded) - set(self._excluded))
        return max(test.redundancy, 0) * each_nats - _EXCLUDED_NATS * newly_excluded
