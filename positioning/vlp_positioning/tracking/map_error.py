"""How the light map's error repeats from place to place, and so how little of it averages away.

Lengths are in heights of the lamps above the photodiode, which size the light's features.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Floats

_CORRELATION_HEIGHTS = 0.15  # Shadows, reflections and the survey's spacing are about this wide.
_MEMORY_HEIGHTS = 2.0  # The stretch of path whose fixes the filter in effect averages.
# Of the error's variance: what is the same over the whole site, as from a lamp that has aged.
SITE_WIDE_SHARE = 0.1


def correlation(apart_m: float, drop_m: float) -> float:
    return math.exp(-apart_m / (_CORRELATION_HEIGHTS * drop_m))


def between_boards(mounts_m: Sequence[complex], drop_m: float) -> Floats:
    return np.array([[correlation(abs(a - b), drop_m) for a in mounts_m] for b in mounts_m])


class Footprint(NamedTuple):
    """The places of recent fixes, and the map's error there, as means weighted by their precision.

    The filter takes every metre driven for new ground. A robot that circles or shuffles on one spot
    meets the same error again, and this is what keeps its covariance honest.
    """

    centre_m: complex
    spread_m2: float
    error_m2: Ellipse
    weight: float = 0.0

    def after(
        self, driven_m: float, place_m: complex, error_m2: Ellipse, drop_m: float
    ) -> "Footprint":
        kept = math.exp(-driven_m / (_MEMORY_HEIGHTS * drop_m))
        added = (1 - kept) / error_m2.trace()
        weight = kept * self.weight + added
        share = added / weight if weight else 1.0
        off_m = place_m - self.centre_m
        return Footprint(
            self.centre_m + share * off_m,
            (1 - share) * (self.spread_m2 + share * abs(off_m) ** 2),
            self.error_m2.widened(1 - share).plus(error_m2.widened(share)),
            weight,
        )

    def added_to(self, filtered_m2: Ellipse, drop_m: float) -> Ellipse:
        """The filter's covariance, with the error that all of these places have in common."""
        common = 1 / (1 + self.spread_m2 / (_CORRELATION_HEIGHTS * drop_m) ** 2)
        missing = common - filtered_m2.trace() / self.error_m2.trace()
        return filtered_m2.plus(self.error_m2.widened(max(missing, SITE_WIDE_SHARE)))
