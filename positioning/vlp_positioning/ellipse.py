"""Symmetric 2 × 2 matrices in plain floats, which at this size are ten times quicker than numpy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from vlp_positioning.geometry import Pair


class Ellipse(NamedTuple):
    """A covariance, or its inverse."""

    xx: float
    xy: float
    yy: float

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> "Ellipse":
        (xx, xy), (_, yy) = rows
        return cls(xx, xy, yy)

    def trace(self) -> float:
        return self.xx + self.yy

    def plus(self, other: "Ellipse") -> "Ellipse":
        return Ellipse(self.xx + other.xx, self.xy + other.xy, self.yy + other.yy)

    def inverse(self) -> "Ellipse":
        xx, xy, yy = self
        determinant = max(xx * yy - xy * xy, 1e-12 * xx * yy)
        return Ellipse(yy / determinant, -xy / determinant, xx / determinant)

    def times(self, x: float, y: float) -> Pair:
        return self.xx * x + self.xy * y, self.xy * x + self.yy * y

    def square(self, x: float, y: float) -> float:
        """The quadratic form: for an inverse covariance, a distance in squared sigmas."""
        return self.xx * x * x + 2 * self.xy * x * y + self.yy * y * y

    def widened(self, scale: float = 1.0, plus: float = 0.0) -> "Ellipse":
        return Ellipse(scale * self.xx + plus, scale * self.xy, scale * self.yy + plus)

    def stretched(self, x: float, y: float, weight: float) -> "Ellipse":
        """With `weight` times the outer product of (x, y) added."""
        return Ellipse(self.xx + weight * x * x, self.xy + weight * x * y, self.yy + weight * y * y)

    def longest_sd(self) -> float:
        return math.sqrt((self.xx + self.yy) / 2 + math.hypot((self.xx - self.yy) / 2, self.xy))

    def rows(self) -> tuple[Pair, Pair]:
        return (self.xx, self.xy), (self.xy, self.yy)
