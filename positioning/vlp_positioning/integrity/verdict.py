"""How well the best place explains a frame, LED by LED."""

import math
from typing import NamedTuple

from vlp_positioning.solver.cost import FREEDOM, OUTLIER_SQUARE
from vlp_positioning.solver.search import Candidate

_POOR_SIGMAS = 3.0

# Where the map is unsure, a strong LED that has lost most of its light is blocked at this miss.
_BLOCKED_SQUARE = 2.5**2
_BLOCKED_SHARE = 0.3
_STRONG = 0.1  # of the brightest light in the map
_GROSS_RATIO = 1.4


class Verdict(NamedTuple):
    """`dim` and `bright` are the LEDs too far from the map to use, and `gross` those of them that
    are off by a large factor as well as by many sigmas.

    Of the other LEDs, `lit` are above the floor, `misfit` is their χ² per degree of freedom
    against a usual frame's, and `poor` says that it is too much for chance.
    """

    dim: list[int]
    bright: list[int]
    gross: list[int]
    lit: int
    freedom: int
    misfit: float
    poor: bool

    @property
    def sound(self) -> bool:
        """Nothing is wrong that a blocked LED would not explain."""
        return not (self.bright or self.poor)

    @property
    def agrees(self) -> bool:
        return self.sound and not self.dim


def judge(candidate: Candidate, usual_misfit: float) -> Verdict:
    seen = candidate.seen
    squares = (candidate.slope.squares * seen.kept).tolist()
    dim: list[int] = []
    bright: list[int] = []
    gross, lit, telling, loss = [], 0, 0, 0.0
    for led, (square, is_lit) in enumerate(zip(squares, seen.lit.tolist(), strict=True)):
        if abs(square) > _BLOCKED_SQUARE:
            rss, expected = seen.rss.item(led), _expected(candidate, led)
            blocked = expected > _STRONG and rss < _BLOCKED_SHARE * expected
            if blocked or abs(square) >= OUTLIER_SQUARE:
                (dim if square < 0 else bright).append(led)
                if not expected / _GROSS_RATIO < rss < expected * _GROSS_RATIO:
                    gross.append(led)
                continue
        if square or is_lit:
            lit += int(is_lit)
            telling += 1
            loss += math.log1p(abs(square) / FREEDOM)
    freedom = telling - 2
    degrees = max(freedom, 1)
    misfit = (FREEDOM + 1) * loss / degrees / usual_misfit
    # Wilson and Hilferty: the cube root of χ² per degree of freedom is nearly normal.
    variance = 2 / (9 * degrees)
    poor = misfit ** (1 / 3) > 1 - variance + _POOR_SIGMAS * math.sqrt(variance)
    return Verdict(dim, bright, gross, lit, freedom, misfit, poor)


def _expected(candidate: Candidate, led: int) -> float:
    square, variance = candidate.slope.squares.item(led), candidate.slope.variance.item(led)
    return candidate.seen.rss.item(led) - math.copysign(math.sqrt(abs(square) * variance), square)
