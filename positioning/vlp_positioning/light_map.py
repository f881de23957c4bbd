"""The light map."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vlp_positioning.geometry import Floats, Method
from vlp_positioning.paper import LeastSquares


@dataclass(frozen=True, eq=False)
class Validation:
    """Each survey point, located by a map fitted without it. `residuals` are in sigmas."""

    errors_m: Floats
    residuals: Floats

    @property
    def median_m(self) -> float:
        return float(np.median(self.errors_m))

    @property
    def p90_m(self) -> float:
        return float(np.quantile(self.errors_m, 0.9))


@dataclass(frozen=True, eq=False)
class LightMap:
    led_ids: tuple[str, ...]
    height_m: float
    method: Method
    model: str
    paper: LeastSquares
    validation: Validation | None

    def expected_rss(self, points_m: Floats) -> Floats:
        return self.paper.expected.at(np.asarray(points_m, dtype=float))

    def expected_error_m(self, points_m: Floats) -> Floats:
        assert self.validation
        return np.full(len(points_m), self.validation.median_m)

    def reordered(self, led_ids: tuple[str, ...]) -> Self:
        columns = np.array([self.led_ids.index(led) for led in led_ids])
        return replace(self, led_ids=led_ids, paper=self.paper.reordered(columns))
