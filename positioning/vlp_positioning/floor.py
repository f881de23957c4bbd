"""The floor's shape: an outline, and the occupancy grid of a robot's own map."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Cells = NDArray[np.intp]  # a row and a column for each point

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


def cell_centres_m(low_m: Floats, high_m: Floats, columns: int, rows: int) -> Floats:
    """Of an upright grid between two corners: shape (cells, 2), row by row from the lowest y."""
    shares = (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5) / (columns, rows)
    centres_m: Floats = low_m + shares * (high_m - low_m)
    return centres_m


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
        cell = self._cell_of(points_m)
        within = self._within(cell)
        found = np.full(len(points_m), Occupancy.UNKNOWN, dtype=np.uint8)
        found[within] = self.cells[*cell[within].T]
        return found

    def is_free(self, points_m: Floats, clearance_m: float = 0.0) -> Mask:
        """Whether all is free up to `clearance_m` from each point, along the grid's two axes."""
        free: Mask = self.at(points_m) == Occupancy.FREE
        if clearance_m <= 0:
            return free
        first, last = self._cell_of(points_m, -clearance_m), self._cell_of(points_m, clearance_m)
        free &= self._within(first) & self._within(last)
        if free.any():
            free[free] = self._blocked_between(first[free], last[free]) == 0
        return free

    def redrawn(self, low_m: Floats, high_m: Floats, columns: int, rows: int) -> NDArray[np.uint8]:
        """The plan on an upright grid between two corners. A wall shows however thin it is."""
        size_m = (high_m - low_m) / (columns, rows)
        cells = self.at(cell_centres_m(low_m, high_m, columns, rows)).reshape(rows, columns)
        steps = np.argwhere(self.cells == Occupancy.OCCUPIED)[:, ::-1] + 0.5
        x_m, y_m = (self.origin_m + self.resolution_m * steps @ self._axes.T).T
        counts, _, _ = np.histogram2d(y_m, x_m, (rows, columns), np.c_[low_m, high_m][::-1])
        # Half a cell's width of wall: less is a speck, or the corner of a neighbour's.
        cells[counts * self.resolution_m >= size_m.min() / 2] = Occupancy.OCCUPIED
        return cells

    @property
    def _axes(self) -> Floats:
        cos, sin = math.cos(self.yaw_rad), math.sin(self.yaw_rad)
        return np.array([[cos, -sin], [sin, cos]])

    def _blocked_between(self, first: Cells, last: Cells) -> NDArray[np.int32]:
        """Counts by a summed-area table of the part of the grid that is asked about."""
        start, stop = first.min(axis=0), last.max(axis=0) + 1
        sums = np.zeros(stop - start + 1, dtype=np.int32)
        sums[1:, 1:] = self.cells[start[0] : stop[0], start[1] : stop[1]] != Occupancy.FREE
        sums.cumsum(axis=0, out=sums).cumsum(axis=1, out=sums)
        (low, left), (top, right) = (first - start).T, (last + 1 - start).T
        blocked: NDArray[np.int32] = (
            sums[top, right] - sums[top, left] - sums[low, right] + sums[low, left]
        )
        return blocked

    def _cell_of(self, points_m: Floats, shift_m: float = 0.0) -> Cells:
        steps = ((points_m - self.origin_m) @ self._axes + shift_m) / self.resolution_m
        bounded = np.clip(np.nan_to_num(steps, nan=-1), -1, max(self.cells.shape))
        cell: Cells = np.floor(bounded[:, ::-1]).astype(np.intp)
        return cell

    def _within(self, cell: Cells) -> Mask:
        return np.asarray(((cell >= 0) & (cell < self.cells.shape)).all(axis=1))
