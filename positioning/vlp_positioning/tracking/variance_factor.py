"""How the filter's errors compare with what it expects of them.

Its error comes from drift of the wheels and from the map's error, over about the stretch of path
that it averages. Both make it correct itself the same way frame after frame. So the corrections are
summed over that stretch, and the square of the sum is held against its expected value.
"""

from typing import NamedTuple

_MEMORY_STRETCHES = 30.0  # Gives the factor to about a quarter.
_LEAST = 0.4  # The corrections cannot show the slowest errors, so some margin always stays.
_MOST = 4.0  # A stretch that shows more than this holds a slip.


class VarianceFactor(NamedTuple):
    """`factor` is what to multiply the filter's covariance by."""

    factor: float = 1.0
    sum_m: complex = 0j
    expected_m2: float = 0.0

    def after(self, correction_m: complex, before_m2: float, after_m2: float) -> "VarianceFactor":
        """Takes one update's correction of a place, and the trace of its covariance either side."""
        kept = after_m2 / before_m2
        if not 0 < kept < 1:
            return self
        sum_m = kept * self.sum_m + correction_m
        expected_m2 = kept * kept * self.expected_m2 + before_m2 - after_m2
        seen = min(abs(sum_m) ** 2 / expected_m2, _MOST)
        factor = self.factor + (seen - self.factor) * (1 - kept) / _MEMORY_STRETCHES
        return VarianceFactor(max(factor, _LEAST), sum_m, expected_m2)
