"""The DA-NLS cost made robust: how badly the light at a place explains a frame, in nats.

Each LED's miss is weighed by Student's t. A reading far too dim costs a fixed amount however dim
it is, since anything can block an LED, while little can make one brighter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.fix import Pair
from vlp_positioning.geometry import Floats
from vlp_positioning.light_map import Light
from vlp_positioning.raster import Singles

FREEDOM = 5.0
BLOCKED_SIGMAS = 5.5
_POWER = (FREEDOM + 1) / 2
_BLOCKED = BLOCKED_SIGMAS**2 / FREEDOM


class Table:
    """The light laid out for quick look-ups, in a `unit` that keeps 32-bit floats in range.

    A row of `rows` holds a node's RSS for each LED, then `FREEDOM` times its variance.
    """

    def __init__(self, light: Light) -> None:
        self.grid = grid = light.rss.grid
        self.leds = leds = light.rss.values.shape[1]
        self.unit = float(light.rss.values.max())
        self.rows = np.empty((len(grid), 2 * leds), dtype=np.float32)
        np.divide(light.rss.values, self.unit, out=self.rows[:, :leds])
        self._cells = self.rows.reshape(*grid.shape, -1)
        for line, nodes_m in zip(self._cells, grid.nodes_m().reshape(*grid.shape, 2), strict=True):
            line[:, leds:] = FREEDOM * np.square(light.sd.at(nodes_m) / self.unit)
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


@dataclass(frozen=True, slots=True)
class Observation:
    """A frame in the table's unit, with the gain believed so far divided out.

    `kept` is 1 for each LED to use and `lit` is 1 for those of them above `floor`. `blur` is added
    to the table's variances. `gain_variance` is how unsure the gain is, as a fraction.
    """

    rss: Floats
    kept: Floats
    lit: Floats
    floor: float | None
    blur: Floats
    gain_variance: float


def losses(rss: Singles, expected: Singles, variance: Singles) -> Singles:
    """Each LED's loss at each place, shape (LEDs, places), in units of `_POWER` nats."""
    miss = rss - expected
    signed = miss * np.abs(miss)
    signed /= variance
    np.maximum(signed, -_BLOCKED, out=signed)
    np.abs(signed, out=signed)
    return np.log1p(signed, out=signed)


def nats(kept: Floats) -> Singles:
    """The weights that sum `losses` over the kept LEDs."""
    return (_POWER * kept).astype(np.float32)


class Slope(NamedTuple):
    """The cost near one place as a quadratic, with the best gain for each position put in.

    `pull` is the downhill gradient. `squares` holds each LED's miss in squared sigmas over
    `FREEDOM`, negative where the reading is too dim, and `variance` the table's, with the blur.
    """

    information: Ellipse
    pull: Pair
    gain_row: tuple[float, float, float, float]
    squares: Floats
    variance: Floats
    expected: Floats

    def gain_after(self, dx_m: float, dy_m: float) -> float:
        """The fractional change of gain that goes with this step."""
        with_x, with_y, information, pull = self.gain_row
        return (pull - with_x * dx_m - with_y * dy_m) / information

    def cost(self, seen: Observation) -> float:
        loss = np.log1p(np.abs(np.maximum(self.squares, -_BLOCKED))).dot(seen.kept)
        return float(_POWER * loss + np.log(self.variance).dot(seen.lit) / 2)


def slope_at(
    table: Table, seen: Observation, x_m: float, y_m: float, gain: float, blur: Floats
) -> Slope:
    """Gauss-Newton terms, with the light changed by the fraction `gain`."""
    rows = table.around(x_m, y_m)
    variance = rows[2, table.leds :] + blur
    terms = rows[:, : table.leds]
    expected = terms[2] * (1 + gain)
    usable = seen.kept
    if seen.floor is not None:
        usable = usable * (expected > seen.floor)
        expected = np.maximum(expected, seen.floor)
    miss = np.subtract(seen.rss, expected, out=terms[3])
    spread = miss * np.abs(miss)
    squares = spread / variance
    weights = usable * (squares > -_BLOCKED) / (variance + np.abs(spread))
    products = ((terms * weights).dot(terms.T) * (FREEDOM + 1)).tolist()
    (xx, xy, xg, xm), (_, yy, yg, ym), (_, _, gg, gm), _ = products

    gg += 1 / seen.gain_variance
    gm -= gain / seen.gain_variance
    # Even with no light at all, the robot is somewhere in the site.
    left, bottom, right, top = table.bounds_m
    xx += 4 / (right - left) ** 2
    yy += 4 / (top - bottom) ** 2
    information = Ellipse(xx - xg * xg / gg, xy - xg * yg / gg, yy - yg * yg / gg)
    pull = xm - xg * gm / gg, ym - yg * gm / gg
    return Slope(information, pull, (xg, yg, gg, gm), squares, variance, expected)
