"""Overlapping patches of a large survey, so that fitting takes time in proportion to its size."""

from dataclasses import dataclass

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices

_MOST_POINTS = 220  # a tile takes time as the cube of this; more were no more accurate
_MOST_OWN_POINTS = 110  # which leaves as many again for a border around them
_LEAST_FADE_M = 0.01  # for points that lie on top of each other


@dataclass(frozen=True, eq=False)
class Tile:
    """A box, the survey points in it (`own`), and those together with the nearest others."""

    low_m: Floats
    high_m: Floats
    own: Indices
    rows: Indices
    fade_m: float

    def weights(self, nodes_m: Floats) -> tuple[Indices, Floats]:
        """The nodes that it reaches, and its weight at each.

        That is one in the box and fades outside it, so that neighbours blend without a seam.
        """
        x_m = nodes_m[:, 0]
        strip = (x_m > self.low_m[0] - self.fade_m) & (x_m < self.high_m[0] + self.fade_m)
        nodes = np.flatnonzero(strip)
        weights = 1 - _distance_to_box_m(nodes_m[nodes], self.low_m, self.high_m) / self.fade_m
        return nodes[weights > 0], weights[weights > 0] ** 2


def cut_tiles(points_m: Floats) -> list[Tile]:
    """Tiles whose boxes cover the whole plane."""
    everywhere_m = np.full(2, np.inf)
    rows = np.arange(len(points_m))
    if len(rows) <= _MOST_POINTS:
        return [Tile(-everywhere_m, everywhere_m, rows, rows, 1.0)]
    return _halve(points_m, rows, -everywhere_m, everywhere_m)


def _halve(points_m: Floats, own: Indices, low_m: Floats, high_m: Floats) -> list[Tile]:
    if len(own) <= _MOST_OWN_POINTS:
        outside_m = _distance_to_box_m(points_m, low_m, high_m)
        outside_m[own] = -1
        rows = np.argsort(outside_m, kind="stable")[:_MOST_POINTS]
        return [Tile(low_m, high_m, own, rows, max(outside_m[rows[-1]] / 2, _LEAST_FADE_M))]
    axis = np.ptp(points_m[own], axis=0).argmax()
    first, second = np.array_split(own[np.argsort(points_m[own, axis], kind="stable")], 2)
    first_high_m, second_low_m = high_m.copy(), low_m.copy()
    first_high_m[axis] = second_low_m[axis] = points_m[[first[-1], second[0]], axis].mean()
    return [
        *_halve(points_m, first, low_m, first_high_m),
        *_halve(points_m, second, second_low_m, high_m),
    ]


def _distance_to_box_m(points_m: Floats, low_m: Floats, high_m: Floats) -> Floats:
    distance_m: Floats = np.linalg.norm(points_m - np.clip(points_m, low_m, high_m), axis=1)
    return distance_m
