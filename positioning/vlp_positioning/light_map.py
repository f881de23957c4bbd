"""The light map: the RSS to expect at any place, and how far to trust it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.geometry import Floats, Method
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Raster
from vlp_positioning.paper.methods import LeastSquares, PaperMethod


@dataclass(frozen=True)
class Trust:
    """What cross-validation on the survey showed the solver's own figures to be worth.

    The covariance is `scale` times the solver's, plus `slip_m`² on each axis for errors that look
    like a true move and so leave no misfit, such as a tilted photodiode. `misfit` is that of a
    usual frame, per degree of freedom.
    """

    scale: float = 1.0
    slip_m: float = 0.0
    misfit: float = 1.0


@dataclass(frozen=True, eq=False)
class Validation:
    """Each survey point, located by a map fitted without it.

    `errors_m` is (points,). `residuals` is (points, LEDs), in sigmas, NaN for a missing reading.
    """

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
    """All that locating needs, fitted from a survey.

    Every frame is judged against `light`. With model `gp` that also gives the position; otherwise
    `paper` does. `outlook` has two channels: the median error to expect, in metres, and the share
    of the covariance that is noise.
    """

    led_ids: tuple[str, ...]
    height_m: float
    floor: float | None
    method: Method
    model: str
    noise_law: str
    light: Light
    trust: Trust
    outlook: Raster
    paper: PaperMethod | None
    validation: Validation | None

    def expected_rss(self, points_m: ArrayLike) -> Floats:
        """What the board should report at (x, y) points, shape (points, LEDs)."""
        source = self.paper.expected if isinstance(self.paper, LeastSquares) else self.light.rss
        rss = source.at(_as_points(points_m))
        return rss if self.floor is None else np.maximum(rss, self.floor)

    def expected_error_m(self, points_m: ArrayLike) -> Floats:
        """The median error of one fix at (x, y) points, shape (points,)."""
        return self.outlook.at(_as_points(points_m))[:, 0]

    def reordered(self, led_ids: tuple[str, ...]) -> Self:
        """The same map, for frames that list the same LEDs in this order."""
        if led_ids == self.led_ids:
            return self
        columns = np.array([self.led_ids.index(led) for led in led_ids])
        checked = self.validation
        return replace(
            self,
            led_ids=led_ids,
            light=self.light.reordered(columns),
            paper=self.paper and self.paper.reordered(columns),
            validation=checked and replace(checked, residuals=checked.residuals[:, columns]),
        )


def _as_points(points_m: ArrayLike) -> Floats:
    return np.asarray(points_m, dtype=float).reshape(-1, 2)
