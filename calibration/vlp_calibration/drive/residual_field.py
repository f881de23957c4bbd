"""What the beams miss, such as reflections, as a smooth field for each LED.

Without it the solver would bend the path until the light looked Lambertian. The field is a sum of
quadratic B-splines on a coarse and a fine grid, which is a Gaussian process of low rank.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.maps.raster import Indices

SPACINGS = np.array([1.0, 0.4])  # of the knots, in drops of the lamps
_MOST_WEIGHTS = 1200  # the time for a step grows with the square of this
_LEAST_SUPPORT = 0.3  # in samples: a spline that the drive hardly touches is left out


class Splines(NamedTuple):
    """Those that are not zero at each point: `knots` and `values` are (points, splines), and
    `gradients` is (points, splines, 2)."""

    knots: Indices
    values: Floats
    gradients: Floats


@dataclass(frozen=True, eq=False)
class Knots:
    """A grid of `shapes` (grids, 2) for each of the `steps_m`, numbered one grid after another."""

    low_m: Floats
    steps_m: Floats
    shapes: Indices

    @classmethod
    def over(cls, points_m: Floats, steps_m: Floats) -> Self:
        cells = np.ceil(np.ptp(points_m, axis=0) / steps_m[:, None] + 1e-9).astype(np.intp)
        return cls(points_m.min(axis=0), steps_m, cells + 2)

    @property
    def grid(self) -> Indices:
        """Which grid each knot is on."""
        return np.repeat(np.arange(len(self.shapes)), self.shapes.prod(axis=1))

    def splines(self, points_m: Floats) -> Splines:
        parts, first = [], 0
        for step_m, shape in zip(self.steps_m, self.shapes, strict=True):
            place = (points_m - self.low_m) / step_m
            cell = np.clip(np.floor(place), 0, shape - 3).astype(np.intp)
            u = (place - cell).T[..., None]  # beyond the grid, its last polynomial goes on
            x, y = np.concatenate([(1 - u) ** 2 / 2, 0.5 + u - u * u, u * u / 2], axis=-1)
            dx, dy = np.concatenate([u - 1, 1 - 2 * u, u], axis=-1) / step_m
            across, up = cell.T[..., None] + np.arange(3)
            knots = first + (across[:, :, None] * shape[1] + up[:, None]).reshape(-1, 9)
            gradients = np.stack([_outer(dx, y), _outer(x, dy)], axis=-1)
            parts.append((knots, _outer(x, y), gradients))
            first += shape.prod()
        return Splines(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class ResidualField:
    """`weight` (knots, LEDs) numbers the unknown weights, and is -1 where an LED has none."""

    knots: Knots
    weight: Indices

    @classmethod
    def over(cls, points_m: Floats, lit: Mask, drop_m: float) -> Self:
        """As fine as the allowance of weights permits. `lit` is (points, LEDs)."""
        steps_m = SPACINGS * drop_m
        while True:
            knots = Knots.over(points_m, steps_m)
            splines = knots.splines(points_m)
            support = [
                np.bincount(splines.knots[rows].flat, splines.values[rows].flat, len(knots.grid))
                for rows in lit.T
            ]
            used = np.array(support).T > _LEAST_SUPPORT
            if used.sum() <= _MOST_WEIGHTS or (knots.shapes == 3).all():
                return cls(knots, np.where(used, used.cumsum().reshape(used.shape) - 1, -1))
            steps_m = 1.15 * steps_m

    @property
    def grids(self) -> Indices:
        """Which grid each weight is on."""
        return self.knots.grid[np.nonzero(self.weight >= 0)[0]]


def _outer(along_x: Floats, along_y: Floats) -> Floats:
    return (along_x[:, :, None] * along_y[:, None]).reshape(len(along_x), -1)
