"""Values on a regular grid over the site, so that a look-up costs the same for every model."""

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
    def over(cls, low_m: Floats, high_m: Floats, nodes: int) -> Self:
        """About this many nodes, in cells that are nearly square."""
        size_m = high_m - low_m
        step_m = math.sqrt(size_m[0] * size_m[1] / nodes)
        along_x, along_y = np.clip(np.round(size_m / step_m), 3, max(nodes // 3, 3))
        return cls(low_m, high_m, (int(along_x), int(along_y)))

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def step_m(self) -> Floats:
        step_m: Floats = (self.high_m - self.low_m) / (np.array(self.shape) - 1)
        return step_m

    @cached_property
    def _strides(self) -> Indices:
        return np.array([self.shape[1], 1])

    @cached_property
    def _corner_m(self) -> Floats:
        return self.low_m - self.step_m / 2

    def nodes_m(self) -> Floats:
        nodes_m: Floats = self.low_m + np.indices(self.shape).reshape(2, -1).T * self.step_m
        return nodes_m

    def nearest(self, points_m: Floats) -> Indices:
        """The number of the node nearest to each point. The points must be inside the area."""
        nodes: Indices = (
            ((points_m - self._corner_m) / self.step_m).astype(np.intp).dot(self._strides)
        )
        return nodes

    def nearest_to(self, x_m: float, y_m: float) -> int:
        """The same for one point, without numpy's overhead."""
        (left_m, bottom_m), (step_x_m, step_y_m) = self._corner_m.tolist(), self.step_m.tolist()
        return int((x_m - left_m) / step_x_m) * self.shape[1] + int((y_m - bottom_m) / step_y_m)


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
        stride = self.grid.shape[1]
        node = cell[:, 0] * stride + cell[:, 1]
        near = (1 - v) * self.values[node] + v * self.values[node + 1]
        far = (1 - v) * self.values[node + stride] + v * self.values[node + stride + 1]
        blend: Floats = (1 - u) * near + u * far
        return blend

    def reordered(self, columns: Indices) -> Self:
        return replace(self, values=self.values.take(columns, axis=1))
