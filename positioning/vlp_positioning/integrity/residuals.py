"""The residual test: which LEDs a solution excludes, and whether the rest fit as well as usual."""

import math
from typing import NamedTuple

from vlp_positioning.solver.gauss_newton import Solution
from vlp_positioning.solver.loss import OUTLIER_SIGMAS, loss_nats
from vlp_positioning.solver.observation import Observation

_CHI2_SIGMAS = 3.0  # fails about one sound frame in 700

# Where the map is unsure, a strong LED that has lost most of its light is blocked at fewer sigmas.
_BLOCKED_SIGMAS = 2.5
_BLOCKED_SHARE = 0.3  # of the light expected
_STRONG_SHARE = 0.1  # of the brightest light in the map


class ResidualTest(NamedTuple):
    """`dim` and `bright` are the LEDs too far from the map to use.

    The others have `redundancy` readings more than a place needs, and `lit` of them are above the
    floor. Their `reduced_chi2` is against a usual frame's, and `poor` if too much for chance.
    """

    dim: list[int]
    bright: list[int]
    lit: int
    redundancy: int
    reduced_chi2: float
    poor: bool

    @property
    def excluded(self) -> list[int]:
        return self.dim + self.bright

    @property
    def sound(self) -> bool:
        """Nothing is wrong that a blocked LED would not explain."""
        return not (self.bright or self.poor)

    @property
    def passed(self) -> bool:
        return self.sound and not self.dim

    @property
    def is_enough(self) -> bool:
        """Any two LEDs fit some place, so each one excluded needs another to bear the rest out."""
        return self.lit >= 2 and len(self.excluded) <= max(self.redundancy, 0)


def check_residuals(seen: Observation, solution: Solution, usual_chi2: float = 1.0) -> ResidualTest:
    dim: list[int] = []
    bright: list[int] = []
    kept: list[float] = []
    for led, residual in enumerate(solution.residuals):
        if residual >= OUTLIER_SIGMAS:
            bright.append(led)
        elif residual < -_BLOCKED_SIGMAS and _is_blocked(seen, solution, led):
            dim.append(led)
        elif residual:
            kept.append(residual)
    lit = seen.lit.tolist()
    lit_and_kept = sum(lit) - sum(lit[led] for led in dim + bright)
    degrees = max(len(kept) - 2, 1)
    reduced_chi2 = 2 * loss_nats(kept) / degrees / usual_chi2
    # Wilson and Hilferty: the cube root of a reduced χ² is nearly normal.
    variance = 2 / (9 * degrees)
    poor = reduced_chi2 ** (1 / 3) > 1 - variance + _CHI2_SIGMAS * math.sqrt(variance)
    return ResidualTest(dim, bright, lit_and_kept, len(kept) - 2, reduced_chi2, poor)


def _is_blocked(seen: Observation, solution: Solution, led: int) -> bool:
    expected, rss = solution.expected.item(led), seen.rss.item(led) / solution.conditions.gain
    return solution.residuals[led] <= -OUTLIER_SIGMAS or (
        expected > _STRONG_SHARE and rss < _BLOCKED_SHARE * expected
    )
