"""The DA-NLS cost made robust: how badly the light at a place explains a frame, in nats.

Each LED's miss is weighed by Student's t. Past a limit the cost stops growing: soon for a reading
too dim, since anything can block an LED, and later for one too bright, which little can cause.
"""

import math
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Floats, Pair
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Singles
from vlp_positioning.solver.reading import Observation

FREEDOM = 5.0
OUTLIER_SQUARE = 5.5**2
_BRIGHTEST_SQUARE = 12.0**2
_POWER = (FREEDOM + 1) / 2
BLOCKED_NATS = _POWER * math.log1p(OUTLIER_SQUARE / FREEDOM)


class Table:
    """The light laid out for quick look-ups, in a `unit` that keeps 32-bit floats in range.

    A row of `rows` holds a node's RSS for each LED, then each one's variance.
    """

    def __init__(self, light: Light) -> None:
        self.grid = grid = light.rss.grid
        self.leds = leds = light.rss.values.shape[1]
        self.unit = float(light.rss.values.max())
        self.rows = np.empty((len(grid), 2 * leds), dtype=np.float32)
        np.divide(light.rss.values, self.unit, out=self.rows[:, :leds])
        self._cells = self.rows.reshape(*grid.shape, -1)
        for line, nodes_m in zip(self._cells, grid.nodes_m().reshape(*grid.shape, 2), strict=True):
            line[:, leds:] = np.square(light.sd.at(nodes_m) / self.unit)
        self.bounds_m: list[float] = [*grid.low_m.tolist(), *grid.high_m.tolist()]
        self._per_m: list[float] = (1 / grid.step_m).tolist()

    def clamp(self, x_m: float, y_m: float) -> Pair:
        left, bottom, right, top = self.bounds_m
        return min(max(x_m, left), right), min(max(y_m, bottom), top)

    def around(self, x_m: float, y_m: float) -> Floats:
        """Four rows: the slopes along x and y of the row at this place, the row, and zeros."""
        per_x, per_y = self._per_m
        u, v = (x_m - self.bounds_m[0]) * per_x, (y_m - self.bounds_m[1]) * per_y
        i = min(max(int(u), 0), self.grid.shape[0] - 2)
        j = min(max(int(v), 0), self.grid.shape[1] - 2)
        u, v = u - i, v - j
        s, t = 1 - u, 1 - v
        weights = (
            *(-t * per_x, -v * per_x, t * per_x, v * per_x),
            *(-s * per_y, s * per_y, -u * per_y, u * per_y),
            *(s * t, s * v, u * t, u * v),
            *(0.0, 0.0, 0.0, 0.0),
        )
        corners = self._cells[i : i + 2, j : j + 2].reshape(4, -1)
        rows: Floats = np.array(weights).reshape(4, 4).dot(corners)
        return rows


def losses(rss: Singles, expected: Singles, variance: Singles) -> Singles:
    """Each LED's loss at each place, shape (LEDs, places). `nats` weighs and sums them."""
    miss = rss - expected
    squares = miss * np.abs(miss)
    squares /= variance
    np.maximum(squares, -OUTLIER_SQUARE, out=squares)
    np.minimum(squares, _BRIGHTEST_SQUARE, out=squares)
    np.abs(squares, out=squares)
    squares += FREEDOM
    loss: Singles = np.log(squares, out=squares)
    return loss


def nats(kept: Floats) -> Singles:
    """The weights that turn `losses` into the cost, up to a constant."""
    return (_POWER * kept).astype(np.float32)


class Slope(NamedTuple):
    """The cost near one place as a quadratic, with the best gain for each position put in.

    `pull` is the downhill gradient. `squares` holds each LED's miss in squared sigmas, negative
    where the reading is too dim. `gain_row` is the gain's row of the normal equations.
    """

    information: Ellipse
    pull: Pair
    gain_row: tuple[float, float, float, float]
    squares: Floats
    variance: Floats

    def change_after(self, dx_m: float, dy_m: float) -> float:
        """The fractional change of gain that goes with this step."""
        with_x, with_y, information, pull = self.gain_row
        return (pull - with_x * dx_m - with_y * dy_m) / information

    def gain_variance(self) -> float:
        with_x, with_y, information, _ = self.gain_row
        return (1 + self.information.inverse().square(with_x, with_y) / information) / information

    def cost(self, seen: Observation) -> float:
        """Comparable between places and between gains."""
        squares = np.minimum(np.maximum(self.squares, -OUTLIER_SQUARE), _BRIGHTEST_SQUARE)
        loss = np.log1p(np.abs(squares) / FREEDOM).dot(seen.kept)
        breadth = np.log(self.variance * seen.gain**2).dot(seen.lit)
        return float(_POWER * loss + breadth / 2)


def slope_at(
    table: Table, seen: Observation, x_m: float, y_m: float, change: float, blur: Floats
) -> Slope:
    """Gauss-Newton terms, with the gain changed by a fraction and `blur` for the observation's."""
    rows = table.around(x_m, y_m)
    variance = rows[2, table.leds :] + blur
    terms = rows[:, : table.leds]
    expected = terms[2] * (1 + change)
    usable = seen.kept
    if seen.floor is not None:
        usable = usable * (expected > seen.floor)
        expected = np.maximum(expected, seen.floor)
    miss = np.subtract(seen.rss, expected, out=terms[3])
    squares = miss * np.abs(miss) / variance
    weights = usable * (squares > -OUTLIER_SQUARE) / (variance * (FREEDOM + np.abs(squares)))
    products = ((terms * weights).dot(terms.T) * (FREEDOM + 1)).tolist()
    (xx, xy, xg, xm), (_, yy, yg, ym), (_, _, gg, gm), _ = products

    gg += 1 / seen.gain_variance
    gm -= change / seen.gain_variance
    # Even with no light at all, the robot is somewhere in the site.
    left, bottom, right, top = table.bounds_m
    xx += 4 / (right - left) ** 2
    yy += 4 / (top - bottom) ** 2
    information = Ellipse(xx - xg * xg / gg, xy - xg * yg / gg, yy - yg * yg / gg)
    pull = xm - xg * gm / gg, ym - yg * gm / gg
    return Slope(information, pull, (xg, yg, gg, gm), squares, variance)
