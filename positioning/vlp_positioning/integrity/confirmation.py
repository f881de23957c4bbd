"""Track confirmation: a place that was just found is tentative until frames have borne it out.

With enough supposed at once (a jump, a new gain, shadows), any frame fits some place. So each
supposition is a debt, which frames pay off by fitting more closely than a chance fit would.
"""

import math

from vlp_positioning.integrity.hypotheses import Hypothesis
from vlp_positioning.integrity.motion import Move
from vlp_positioning.integrity.residuals import ResidualTest

_FIRST_CREDIT_NATS = 1.5  # lets any usual frame confirm a place that needs no supposition
_RARE_JUMP_NATS = 3.0
_CHANGE_NATS = 1.5
_EXCLUDED_NATS = 1.0  # for each LED, in each frame
_MOST_DEBT_NATS = 3.0  # so that a few sound frames end any trouble
_CHANCE_SD = 2.5  # a chance fit leaves residuals about this many times the usual


class Confirmation:
    def __init__(self) -> None:
        self._credit_nats = 0.0
        self._excluded: list[int] = []

    @property
    def confirmed(self) -> bool:
        return self._credit_nats > 0

    def update(self, best: Hypothesis, test: ResidualTest, surveyed: bool, fraction: float) -> None:
        """The frame counts for this `fraction` of an independent one, in a `surveyed` place."""
        changed = best.since_change_s == 0
        if best.move.is_jump or changed:
            debt_nats = _RARE_JUMP_NATS * (best.move is Move.RARE_JUMP) + _CHANGE_NATS * changed
            self._credit_nats = _FIRST_CREDIT_NATS - debt_nats
        elif self.confirmed:
            self._excluded = test.excluded
            return
        if not surveyed:
            self._credit_nats = min(self._credit_nats, 0.0)
            return
        # The log likelihood ratio of the usual residuals to those of a chance fit.
        each_nats = math.log(_CHANCE_SD) - test.reduced_chi2 * (1 - _CHANCE_SD**-2) / 2
        newly_excluded = len(set(test.excluded) - set(self._excluded))
        nats = max(test.redundancy, 0) * each_nats - _EXCLUDED_NATS * newly_excluded
        self._credit_nats = max(self._credit_nats + fraction * nats, -_MOST_DEBT_NATS)
