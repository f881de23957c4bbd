"""How well the best place explains a frame, LED by LED."""

import math
from typing import NamedTuple

from vlp_positioning.cost import FREEDOM, OUTLIER_SQUARE
from vlp_positioning.search import Candidate

_POOR_SIGMAS = 3.0


class Verdict(NamedTuple):
    """`dim` and `bright` are the LEDs too far from the map to use.

    Of the others, `lit` are above the floor, `misfit` is their χ² per degree of freedom against
    a usual frame's, and `poor` says that it is too much for chance.
    """

    dim: list[int]
    bright: list[int]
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
    dim, bright, lit, telling, loss = [], [], 0, 0, 0.0
    for led, (square, is_lit) in enumerate(zip(squares, seen.lit.tolist(), strict=True)):
        if square <= -OUTLIER_SQUARE:
            dim.append(led)
        elif square >= OUTLIER_SQUARE:
            bright.append(led)
        elif square or is_lit:
            lit += int(is_lit)
            telling += 1
            loss += math.log1p(abs(square) / FREEDOM)
    freedom = telling - 2
    degrees = max(freedom, 1)
    misfit = (FREEDOM + 1) * loss / degrees / usual_misfit
    # Wilson and Hilferty: the cube root of χ² per degree of freedom is nearly normal.
    variance = 2 / (9 * degrees)
    poor = misfit ** (1 / 3) > 1 - variance + _POOR_SIGMAS * math.sqrt(variance)
    return Verdict(dim, bright, lit, freedom, misfit, poor)
