"""Overlapping patches of a large survey, so that fitting takes time in proportion to its size."""

from dataclasses import dataclass

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices

_MOST_OWN_POINTS = 110
_MOST_POINTS = 220


@dataclass(frozen=True, eq=False)
class Tile:
    """A box, the survey points in it (`own`), and those together with the nearest others."""

    low_m: Floats
    high_m: Floats
    own: Indices
    rows: Indices
    fade_m: float

    def weight(self, points_m: Floats) -> Floats:
        """One in the box, fading to zero outside it, so that neighbours blend without a seam."""
        outside_m = _distance_to_box_m(points_m, self.low_m, self.high_m)
        return np.maximum(1 - outside_m / self.fade_m, 0) ** 2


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
        return [Tile(low_m, high_m, own, rows, max(outside_m[rows[-1]] / 2, 0.01))]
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
