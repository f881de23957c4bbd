"""The measurement model: the light to expect of a photodiode, its slopes, and its variance.

Level, at the survey's height and inside the site, that is the map. Anywhere else the map is
carried there by the change in the lamps' direct light.
"""

import math

import numpy as np

from vlp_positioning.fix import as_pair
from vlp_positioning.floor import Outline
from vlp_positioning.geometry import ROUNDING, Floats, Pair
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Singles

Normal = tuple[float, float, float]
LEVEL: Normal = (0.0, 0.0, 1.0)

# The rows that `linearise` gives. The slope by log gain is the light itself.
BY_X, BY_Y, EXPECTED, BY_RISE, SPARE = range(5)

_DIFFERENCE_M = 1e-3  # for the beams' slopes: small against any lamp's height
CARRYING_ERROR = 0.08  # of the change in direct light, since reflections change too
# Past the survey the light is known less and less well, up to a share of itself.
_UNSURVEYED_ERROR_PER_DROP = 0.3
_MOST_UNSURVEYED_ERROR = 0.15


class MeasurementModel:
    """All RSS here is in `unit`, the map's brightest reading, which suits 32-bit floats.

    The floor is the map's rectangle, or as much of it as lies in the `outline`.
    """

    def __init__(self, light: Light, outline: Outline | None = None) -> None:
        self.light, self.outline = light, outline
        self._clear_disc_m: tuple[Pair, float] = (0.0, 0.0), 0.0
        self.grid = grid = light.rss.grid
        self.leds = leds = light.rss.values.shape[1]
        self.unit = float(light.rss.values.max())
        self.bounds_m: list[float] = [*grid.low_m.tolist(), *grid.high_m.tolist()]
        self._per_m: list[float] = (1 / grid.step_m).tolist()
        # Each node's RSS and then its variances, side by side, for one look-up to fetch both.
        self._nodes = np.empty((len(grid), 2 * leds), dtype=np.float32)
        self._cells = self._nodes.reshape(-1, grid.line, 2 * leds)
        np.divide(light.rss.values, self.unit, out=self._nodes[:, :leds])
        for line, nodes_m in zip(
            self._cells, grid.nodes_m().reshape(-1, grid.line, 2), strict=True
        ):
            line[:, leds:] = np.square(light.sd.at(nodes_m) / self.unit)

    def clamp(self, x_m: float, y_m: float) -> Pair:
        """The nearest place in the map's rectangle."""
        left, bottom, right, top = self.bounds_m
        return (
            left if x_m < left else right if x_m > right else x_m,
            bottom if y_m < bottom else top if y_m > top else y_m,
        )

    def holds(self, x_m: float, y_m: float) -> bool:
        left, bottom, right, top = self.bounds_m
        return left <= x_m <= right and bottom <= y_m <= top

    def onto_floor(self, x_m: float, y_m: float) -> Pair:
        """The nearest place on the floor."""
        place_m = self.clamp(x_m, y_m)
        # The outline is slow to ask, so the last disc that was found inside it is remembered.
        centre_m, radius_m = self._clear_disc_m
        if self.outline is None or math.dist(place_m, centre_m) < radius_m:
            return place_m
        points_m = np.array([place_m])
        if (depth_m := self.outline.depth_m(points_m).item()) < 0:
            return as_pair(self.outline.clip(points_m)[0])
        self._clear_disc_m = place_m, depth_m
        return place_m

    def is_on_edge(self, x_m: float, y_m: float) -> bool:
        left, bottom, right, top = self.bounds_m
        return min(abs(x_m - left), abs(x_m - right), abs(y_m - bottom), abs(y_m - top)) < ROUNDING

    def beyond_survey_m(self, x_m: float, y_m: float) -> float:
        inside_m = self.clamp(x_m, y_m)
        beyond_m = math.dist((x_m, y_m), inside_m)
        if raster := self.light.beyond_survey_m:
            beyond_m += raster.values.item(raster.grid.nearest_to(*inside_m), 0)
        return beyond_m

    def nearest_rss(self, points_m: Floats) -> Singles:
        """The map at the nodes nearest to points (..., 2) in the site, shape (..., LEDs)."""
        return self._nodes.take(self.grid.nearest(points_m), axis=0)[..., : self.leds]

    def linearise(
        self, x_m: float, y_m: float, rise_m: float | None = None, normal: Normal = LEVEL
    ) -> tuple[Floats, Floats]:
        """The rows named above (5, LEDs), and each LED's variance.

        `rise_m` is the height above the survey's. None is a known zero, which has no slope.
        """
        inside_m = self.clamp(x_m, y_m)
        rows = self._interpolate(*inside_m)
        terms, variance = rows[:, : self.leds], rows[EXPECTED, self.leds :]
        if rise_m is not None or normal != LEVEL:
            self._carry(terms, variance, inside_m, rise_m, normal)
        if inside_m != (x_m, y_m):
            self._extend(terms, variance, inside_m, (x_m, y_m))
        if beyond_m := self.beyond_survey_m(x_m, y_m):
            share = _UNSURVEYED_ERROR_PER_DROP * beyond_m / self.light.drop_m
            variance += np.square(min(share, _MOST_UNSURVEYED_ERROR) * terms[EXPECTED])
        return terms, variance

    def _interpolate(self, x_m: float, y_m: float) -> Floats:
        per_x, per_y = self._per_m
        u, v = (x_m - self.bounds_m[0]) * per_x, (y_m - self.bounds_m[1]) * per_y
        i, j = min(int(u), self.grid.shape[0] - 2), min(int(v), self.grid.shape[1] - 2)
        u, v = u - i, v - j
        s, t = 1 - u, 1 - v
        weights = (
            *(-t * per_x, -v * per_x, t * per_x, v * per_x),
            *(-s * per_y, s * per_y, -u * per_y, u * per_y),
            *(s * t, s * v, u * t, u * v),
            *(0.0,) * 8,
        )
        i, j = divmod(self.grid.number(i, j), self.grid.line)
        corners = self._cells[i : i + 2, j : j + 2].reshape(4, -1)
        rows: Floats = np.array(weights).reshape(5, 4).dot(corners)
        return rows

    def _carry(
        self, terms: Floats, variance: Floats, place_m: Pair, rise_m: float | None, normal: Normal
    ) -> None:
        """Adds what another height or attitude does to the direct light."""
        if not (beams := self.light.beams):
            return
        step_m, at_m = _DIFFERENCE_M, rise_m or 0.0
        around_m = _around_m(place_m)
        direct = beams.direct(
            np.array([*around_m, place_m, *around_m]),
            (at_m, at_m, at_m, at_m + step_m, 0.0, 0.0, 0.0),
            (normal,) * 4 + (LEVEL,) * 3,
        )
        direct /= self.unit
        change = direct[:3] - direct[4:]
        terms[:EXPECTED] += (change[:EXPECTED] - change[EXPECTED]) / step_m
        terms[EXPECTED] += change[EXPECTED]
        if rise_m is not None:
            terms[BY_RISE] = (direct[3] - direct[EXPECTED]) / step_m
        variance += np.square(CARRYING_ERROR * change[EXPECTED])

    def _extend(self, terms: Floats, variance: Floats, edge_m: Pair, place_m: Pair) -> None:
        """Outside the site, the light at its edge falls as the direct light does."""
        if not (beams := self.light.beams):
            return
        direct = beams.direct(np.array([*_around_m(place_m), *_around_m(edge_m)]))
        ratios = direct[:3] / (direct[3:] + 1e-30)
        for axis in BY_X, BY_Y:
            if place_m[axis] != edge_m[axis]:  # The edge stays where it is as the place moves.
                terms[axis] = 0
                ratios[axis] = direct[axis] / (direct[3 + EXPECTED] + 1e-30)
        slopes = (ratios[:EXPECTED] - ratios[EXPECTED]) / _DIFFERENCE_M * terms[EXPECTED]
        terms *= ratios[EXPECTED]
        terms[:EXPECTED] += slopes
        dark = np.minimum(np.square(self.light.noise_sd / self.unit), variance)
        variance[:] = dark + (variance - dark) * np.square(ratios[EXPECTED])


def _around_m(place_m: Pair) -> list[Pair]:
    """A small step along x, one along y, and the place: the order of the rows."""
    x_m, y_m = place_m
    return [(x_m + _DIFFERENCE_M, y_m), (x_m, y_m + _DIFFERENCE_M), place_m]
