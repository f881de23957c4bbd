"""The floor's shape: an outline, and the occupancy grid of a robot's own map."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_PAIRS_AT_ONCE = 250_000  # of a point and an edge: bounds the memory of a large query
_ROUNDING_M4 = 1e-18  # of a product of two areas, for points that lie in a row


class Outline:
    """A polygon whose edges do not cross. `corners_m` is (corners, 2), counter-clockwise."""

    def __init__(self, corners_m: Floats) -> None:
        twice_area_m2 = float(_cross(corners_m, np.roll(corners_m, -1, axis=0)).sum())
        self.area_m2 = abs(twice_area_m2) / 2
        self.corners_m = corners_m if twice_area_m2 >= 0 else corners_m[::-1]
        self.edges_m = np.roll(self.corners_m, -1, axis=0) - self.corners_m

    def depth_m(self, points_m: Floats) -> Floats:
        """How far inside each (x, y) point lies. It is negative outside."""
        distance_m = np.hypot(*(points_m - self.nearest_on_edge_m(points_m)).T)
        depth_m: Floats = np.where(self._encloses(points_m), distance_m, -distance_m)
        return depth_m

    def clip(self, points_m: Floats) -> Floats:
        """The points, with each that lies outside moved to the nearest place on an edge."""
        outside = ~self._encloses(points_m)
        clipped_m = np.array(points_m, dtype=float)
        clipped_m[outside] = self.nearest_on_edge_m(points_m[outside])
        return clipped_m

    def nearest_on_edge_m(self, points_m: Floats) -> Floats:
        nearest_m = np.empty(points_m.shape)
        lengths_m2 = np.sum(self.edges_m**2, axis=1)
        for rows in self._batches(points_m):
            away_m = points_m[rows, None] - self.corners_m
            share = np.clip(np.einsum("pek,ek->pe", away_m, self.edges_m) / lengths_m2, 0, 1)
            away_m -= share[..., None] * self.edges_m
            edge = np.einsum("pek,pek->pe", away_m, away_m).argmin(axis=1)
            nearest_m[rows] = points_m[rows] - away_m[np.arange(len(edge)), edge]
        return nearest_m

    def crossings(self, from_m: Floats, to_m: Floats) -> Mask:
        """Which edges each straight line passes through, shape (lines, edges). Touching is not."""
        line_m, away_m = (to_m - from_m)[:, None], self.corners_m - from_m[:, None]
        edge_sides = _cross(line_m, away_m) * _cross(line_m, away_m + self.edges_m)
        line_sides = _cross(self.edges_m, away_m) * _cross(self.edges_m, away_m - line_m)
        return (edge_sides < -_ROUNDING_M4) & (line_sides < -_ROUNDING_M4)

    def _encloses(self, points_m: Floats) -> Mask:
        """By the even-odd rule, on a ray towards +x."""
        inside = np.empty(len(points_m), dtype=bool)
        for rows in self._batches(points_m):
            away_m = points_m[rows, None] - self.corners_m
            above = away_m[..., 1] >= 0
            level = above != np.roll(above, -1, axis=1)
            ahead = (_cross(self.edges_m, away_m) > 0) == above
            inside[rows] = np.count_nonzero(level & ahead, axis=1) % 2
        return inside

    def _batches(self, points_m: Floats) -> list[slice]:
        size = max(_PAIRS_AT_ONCE // len(self.corners_m), 1)
        return [slice(start, start + size) for start in range(0, len(points_m), size)]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


class Occupancy(IntEnum):
    FREE = 0
    UNKNOWN = 1
    OCCUPIED = 2


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """An `Occupancy` for each square cell, shape (rows, columns), with the lowest row first.

    The outer corner of cell [0, 0] is at `origin_m`, and the grid is turned about it by `yaw_rad`.
    """

    cells: NDArray[np.uint8]
    resolution_m: float
    origin_m: tuple[float, float]
    yaw_rad: float = 0.0

    def at(self, points_m: Floats) -> NDArray[np.uint8]:
        """The `Occupancy` at each (x, y) point. Beyond the grid it is unknown."""
        row, column = self._indices(points_m)
        within = self._within(row, column, 0)
        found = np.full(len(points_m), Occupancy.UNKNOWN, dtype=np.uint8)
        found[within] = self.cells[row[within], column[within]]
        return found

    def is_free(self, points_m: Floats, clearance_m: float = 0.0) -> Mask:
        """Whether each point's cell is free, and every cell up to `clearance_m` to either side."""
        free: Mask = self.at(points_m) == Occupancy.FREE
        reach = math.ceil(clearance_m / self.resolution_m)
        if reach == 0:
            return free
        row, column = self._indices(points_m)
        free &= self._within(row, column, reach)
        if free.any():
            free[free] = self._blocked_around(row[free], column[free], reach) == 0
        return free

    def _blocked_around(
        self, row: NDArray[np.intp], column: NDArray[np.intp], reach: int
    ) -> NDArray[np.int32]:
        """Counts by a summed-area table of the part of the grid that is asked about."""
        low, left, side = row.min() - reach, column.min() - reach, 2 * reach + 1
        part = self.cells[low : row.max() + reach + 1, left : column.max() + reach + 1]
        sums = np.zeros(np.add(part.shape, 1), dtype=np.int32)
        sums[1:, 1:] = part != Occupancy.FREE
        sums.cumsum(axis=0, out=sums).cumsum(axis=1, out=sums)
        row, column = row - row.min(), column - column.min()
        up_to_top: NDArray[np.int32] = sums[row + side, column + side] - sums[row + side, column]
        up_to_top -= sums[row, column + side] - sums[row, column]
        return up_to_top

    def _indices(self, points_m: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        cos, sin = math.cos(self.yaw_rad), math.sin(self.yaw_rad)
        steps = (points_m - self.origin_m) @ np.array([[cos, -sin], [sin, cos]]) / self.resolution_m
        bounded = np.clip(np.nan_to_num(steps, nan=-1), -1, max(self.cells.shape))
        column, row = np.floor(bounded).astype(np.intp).T
        return row, column

    def _within(self, row: NDArray[np.intp], column: NDArray[np.intp], margin: int) -> Mask:
        rows, columns = self.cells.shape
        not_before = (row >= margin) & (column >= margin)
        within: Mask = not_before & (row < rows - margin) & (column < columns - margin)
        return within
