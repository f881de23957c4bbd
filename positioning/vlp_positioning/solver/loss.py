"""The DA-NLS cost made robust: how unlikely each LED's residual is, in nats.

Where the paper squares a residual, this takes Student's t. Past a limit the loss stops growing:
soon for a reading that is too dim, since anything can block an LED, and later for one that is too
bright, which little can cause.
"""

import math
from collections.abc import Iterable

FREEDOM = 5.0  # of Student's t: real light has tails about this heavy
OUTLIER_SIGMAS = 5.5  # Student's t is this far out for 3 readings in 1,000
BRIGHTEST_SIGMAS = 12.0  # makes a reading that is too bright some 70 times rarer than a blocked one
POWER = (FREEDOM + 1) / 2


def loss_nats(residuals: Iterable[float]) -> float:
    """`residuals` are in sigmas, and negative for a reading that is too dim."""
    odds = 1.0
    for residual in residuals:
        if residual < -OUTLIER_SIGMAS:
            residual = OUTLIER_SIGMAS
        elif residual > BRIGHTEST_SIGMAS:
            residual = BRIGHTEST_SIGMAS
        odds *= 1 + residual * residual / FREEDOM
    return POWER * math.log(odds)
