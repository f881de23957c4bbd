"""The light map: the RSS to expect at any place, and how far to trust it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Method, Site
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Raster
from vlp_positioning.paper.methods import LeastSquares, PaperMethod


@dataclass(frozen=True)
class Trust:
    """What cross-validation on the survey showed the solver's own figures to be worth.

    The covariance is `scale` times the solver's, plus `error_floor_m`² on each axis for errors
    that look like a true move and so leave no residual, such as a tilted photodiode.
    `reduced_chi2` is that of a usual frame.
    """

    scale: float = 1.0
    error_floor_m: float = 0.0
    reduced_chi2: float = 1.0

    # Earlier names, which scripts may use.
    slip_m = property(lambda self: self.error_floor_m)
    misfit = property(lambda self: self.reduced_chi2)


@dataclass(frozen=True, eq=False)
class Validation:
    """Each survey point, located by a map fitted without it and its stretch of a drive.

    `errors_m` is (points,), and NaN for one that was not tried: a large survey is sampled.
    `residuals` is (points, LEDs), in sigmas, and NaN for a missing reading.
    """

    errors_m: Floats
    residuals: Floats

    @property
    def tried(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.errors_m)))

    @property
    def median_m(self) -> float:
        return float(np.nanmedian(self.errors_m))

    @property
    def p90_m(self) -> float:
        return float(np.nanquantile(self.errors_m, 0.9))


@dataclass(frozen=True, eq=False)
class LightMap:
    """All that locating needs, fitted from a survey.

    Every frame is judged against `light`. That also gives the position, unless `paper` holds one
    of the paper's methods. `outlook` is the predicted error, which `expected_error_m` and
    `noise_share_at` read. `led_ids` leaves out the LEDs that were disabled.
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

    @property
    def predicted_error(self) -> Raster:
        return self.outlook  # The field keeps the name by which scripts know it.

    def expected_rss(self, points_m: ArrayLike) -> Floats:
        """What the board should report at (x, y) points, shape (points, LEDs)."""
        source = self.paper.expected if isinstance(self.paper, LeastSquares) else self.light.rss
        rss = source.at(_as_points(points_m))
        return rss if self.floor is None else np.maximum(rss, self.floor)

    def expected_error_m(self, points_m: ArrayLike) -> Floats:
        """The median error of one fix at (x, y) points, shape (points,)."""
        return self.predicted_error.at(_as_points(points_m))[:, 0]

    def noise_share_at(self, x_m: float, y_m: float) -> float:
        """The share of a fix's variance that is new in every frame, at a place in the site."""
        raster = self.predicted_error
        return raster.values.item(raster.grid.nearest_to(x_m, y_m), 1)

    def for_site(self, site: Site) -> Self:
        """The map of the site's enabled LEDs, in the site's order."""
        enabled = site.without_disabled().led_ids
        if set(enabled) <= set(self.led_ids) <= set(site.led_ids):
            return self.reordered(enabled)
        raise InputError(
            f"The map is for LEDs {', '.join(self.led_ids)}, but the site file has "
            f"{', '.join(enabled)}. After adding a lamp, run `vlpd relearn`. After enabling one, "
            "run `vlpd fit`. To drop one, keep its [[led]] and set enabled = false."
        )

    def reordered(self, led_ids: tuple[str, ...]) -> Self:
        """The same map, for frames that list these of its LEDs, in this order."""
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
