"""The paper's inverse-distance k-NN regression, exactly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Grid, Indices

_CELLS_PER_POINT = 4
_MOST_CELLS = 4096
_DISTANCES_AT_ONCE = 250_000


def inverse_distance_mean(distances: Floats, values: Floats, k: int) -> Floats:
    """Mean of the k nearest of `values` (n, channels), for distances of shape (queries, n)."""
    nearest, weights = _nearest_weights(distances, k)
    return (weights[:, None] @ values[nearest])[:, 0]


def distances_m(from_m: Floats, to_m: Floats) -> Floats:
    """Shape (from, to)."""
    along_x, along_y = from_m[:, :1] - to_m[..., 0], from_m[:, 1:] - to_m[..., 1]
    return np.sqrt(along_x * along_x + along_y * along_y)


def _nearest_weights(distances: Floats, k: int) -> tuple[Indices, Floats]:
    nearest = distances.argpartition(k - 1, axis=1)[:, :k]
    # On a survey point the formula divides by zero. Its limit is that point's value.
    weights = 1 / np.maximum(distances[np.arange(len(nearest))[:, None], nearest], 1e-100)
    return nearest, weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class NeighbourMap:
    """`values` (points, LEDs), known at `points_m`, carried to any place in the area."""

    low_m: Floats
    high_m: Floats
    points_m: Floats
    values: Floats
    k: int

    def at(self, points_m: Floats) -> Floats:
        """Shape (points, LEDs). A point outside the area counts as on its edge."""
        if pieces := len(points_m) * self._candidates.shape[1] // (4 * _DISTANCES_AT_ONCE):
            return np.vstack([self.at(each) for each in np.array_split(points_m, 2 * pieces)])
        points_m = np.minimum(np.maximum(points_m, self.low_m), self.high_m)
        candidates = self._candidates[self._cells.nearest(points_m)]
        apart_m = distances_m(points_m, self.points_m.take(candidates, axis=0))
        nearest, weights = _nearest_weights(apart_m, self.k)
        chosen = candidates[np.arange(len(nearest))[:, None], nearest]
        return (weights[:, None] @ self.values.take(chosen, axis=0))[:, 0]

    def reordered(self, columns: Indices) -> Self:
        return replace(self, values=self.values[:, columns])

    @cached_property
    def _cells(self) -> Grid:
        count = min(_CELLS_PER_POINT * len(self.points_m), _MOST_CELLS)
        return Grid.over(self.low_m, self.high_m, count)

    @cached_property
    def _candidates(self) -> Indices:
        """For each cell, every survey point that can be among the k nearest to a place in it."""
        centres_m = self._cells.nodes_m()
        diagonal_m = np.hypot(*self._cells.step_m)
        pieces = 1 + len(centres_m) * len(self.points_m) // _DISTANCES_AT_ONCE
        groups_m = np.array_split(centres_m, pieces)
        width = self.k
        for group_m in groups_m:
            apart_m = distances_m(group_m, self.points_m)
            reach_m = np.partition(apart_m, self.k - 1)[:, self.k - 1 : self.k] + diagonal_m
            width = max(width, int((apart_m <= reach_m).sum(axis=1).max(initial=0)))
        return np.concatenate(
            [
                distances_m(group_m, self.points_m).argpartition(width - 1)[:, :width].copy()
                for group_m in groups_m
            ]
        )
