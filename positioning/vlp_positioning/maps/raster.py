"""Values on a regular grid, so that a look-up costs the same for every model and size of site."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vlp_positioning.geometry import Floats

Indices = NDArray[np.intp]
Singles = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes from corner to corner of an area, numbered with y running fastest."""

    low_m: Floats
    high_m: Floats
    shape: tuple[int, int]

    @classmethod
    def over(cls, low_m: Floats, high_m: Floats, nodes: int) -> "Grid":
        """About this many nodes, in cells that are nearly square."""
        size_m = high_m - low_m
        step_m = math.sqrt(size_m[0] * size_m[1] / nodes)
        along_x, along_y = np.clip(np.round(size_m / step_m), 3, max(nodes // 3, 3))
        return Grid(low_m, high_m, (int(along_x), int(along_y)))

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def line(self) -> int:
        """From a cell's first node, the others are 1, `line` and `line` + 1 further on."""
        return self.shape[1]

    @cached_property
    def step_m(self) -> Floats:
        step_m: Floats = (self.high_m - self.low_m) / (np.array(self.shape) - 1)
        return step_m

    def nodes_m(self) -> Floats:
        nodes_m: Floats = self.low_m + np.indices(self.shape).reshape(2, -1).T * self.step_m
        return nodes_m

    def nearest(self, points_m: Floats) -> Indices:
        """The number of the node nearest to each point. The points must be inside the area."""
        return self.numbers(((points_m - self._corner_m) / self.step_m).astype(np.intp))

    def nearest_to(self, x_m: float, y_m: float) -> int:
        """The same for one point, without numpy's overhead."""
        (left_m, bottom_m), (step_x_m, step_y_m) = self._corner_m.tolist(), self.step_m.tolist()
        return self.number(int((x_m - left_m) / step_x_m), int((y_m - bottom_m) / step_y_m))

    def number(self, along_x: int, along_y: int) -> int:
        """Of the node this many steps from `low_m`."""
        return along_x * self.shape[1] + along_y

    def numbers(self, steps: Indices) -> Indices:
        """The same for an array (..., 2)."""
        numbers: Indices = steps.dot(self._strides)
        return numbers

    @cached_property
    def _strides(self) -> Indices:
        return np.array([self.line, 1])

    @cached_property
    def _corner_m(self) -> Floats:
        return self.low_m - self.step_m / 2


@dataclass(frozen=True, eq=False)
class TiledGrid(Grid):
    """A grid that has nodes only where they are needed.

    The area is cut into equal squares of cells. `tiles` holds each one's number, counting up with
    y running fastest. Each has its own nodes, edges included. Those that are not needed are all
    number 0, and share its nodes.
    """

    tiles: Indices

    def __len__(self) -> int:
        return (int(self.tiles.max()) + 1) * self.line**2

    @cached_property
    def line(self) -> int:
        return (self.shape[0] - 1) // len(self.tiles) + 1

    def nodes_m(self) -> Floats:
        """The shared tile is put in the place of the first that it stands for."""
        firsts = np.unique(self.tiles, return_index=True)[1]
        corners = np.column_stack(np.unravel_index(firsts, self.tiles.shape)) * (self.line - 1)
        steps = corners[:, None] + np.indices((self.line, self.line)).reshape(2, -1).T
        nodes_m: Floats = self.low_m + steps.reshape(-1, 2) * self.step_m
        return nodes_m

    def number(self, along_x: int, along_y: int) -> int:
        line, (columns, rows) = self.line, self.tiles.shape
        cells = line - 1
        column, row = min(along_x // cells, columns - 1), min(along_y // cells, rows - 1)
        tile: int = self.tiles.item(column, row)
        return (tile * line + along_x - column * cells) * line + along_y - row * cells

    def numbers(self, steps: Indices) -> Indices:
        cells = self.line - 1
        tile = np.minimum(steps // cells, np.array(self.tiles.shape) - 1)
        firsts: Indices = self.tiles[tile[..., 0], tile[..., 1]] * self.line**2
        return firsts + super().numbers(steps - tile * cells)


@dataclass(frozen=True, eq=False)
class Raster:
    """`values` is (nodes, channels). Between nodes it is bilinear, and outside it is the edge."""

    grid: Grid
    values: Singles

    @classmethod
    def of(cls, grid: Grid, values: Floats | Singles) -> Self:
        return cls(grid, np.ascontiguousarray(values, dtype=np.float32))

    def at(self, points_m: Floats) -> Floats:
        """Shape (points, channels)."""
        last = np.array(self.grid.shape) - 1
        place = np.clip((points_m - self.grid.low_m) / self.grid.step_m, 0, last)
        cell = np.minimum(place.astype(np.intp), last - 1)
        u, v = (place - cell).T[..., None]
        node, line = self.grid.numbers(cell), self.grid.line
        near = (1 - v) * self.values[node] + v * self.values[node + 1]
        far = (1 - v) * self.values[node + line] + v * self.values[node + line + 1]
        blend: Floats = (1 - u) * near + u * far
        return blend

    def reordered(self, columns: Indices) -> Self:
        return replace(self, values=self.values.take(columns, axis=1))
