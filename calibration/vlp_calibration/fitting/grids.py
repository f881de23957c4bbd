"""The grids of a map: as fine in a large site as in a small one, and only near the survey."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.raster import Grid, Indices, Raster, TiledGrid

# Cells to each height of the lamps. At the finest, interpolating a beam misses by 0.1% at most.
_CELLS_PER_DROP = (32, 16, 8)
_FEWEST_NODES = (10_000, 2500, 1600)  # cost next to nothing, and follow the light close to walls
_MARGIN_DROPS = 2.0  # this far past the survey, what it says of the light has run out
_MOST_VALUES = 64_000_000  # 256 MB. A larger map gets coarser cells.
_WORTH_TILING = 0.7  # of the area: tiles repeat their edges, and are slower to look up
_NODES_AT_ONCE = 50_000  # bounds the memory of temporary arrays


class Grids(NamedTuple):
    """Over one area: for the light, for what is learned of it, and for its scatter."""

    fine: Grid
    medium: Grid
    coarse: Grid


def grids_around(site: Site, points_m: Floats, drop_m: float) -> Grids:
    margin_m = _MARGIN_DROPS * drop_m
    points_m = np.clip(points_m, site.low_m, site.high_m)
    low_m = np.maximum(points_m.min(axis=0) - margin_m, site.low_m)
    high_m = np.minimum(points_m.max(axis=0) + margin_m, site.high_m)
    tile_m = drop_m
    while True:
        needed = _needed_tiles(points_m, low_m, high_m, tile_m, margin_m)
        if needed.sum() * len(site.leds) * _CELLS_PER_DROP[0] ** 2 <= _MOST_VALUES:
            break
        tile_m *= math.sqrt(2)
    if needed.mean() > _WORTH_TILING:
        nodes = np.prod((high_m - low_m) / tile_m) * np.square(_CELLS_PER_DROP)
        return Grids(*(Grid.over(low_m, high_m, int(n)) for n in np.maximum(nodes, _FEWEST_NODES)))
    tiles = needed * needed.cumsum().reshape(needed.shape)
    columns, rows = tiles.shape
    return Grids(
        *(
            TiledGrid(low_m, high_m, (columns * cells + 1, rows * cells + 1), tiles)
            for cells in _CELLS_PER_DROP
        )
    )


def light_raster(grid: Grid, rss_at: Callable[[Floats], Floats]) -> Raster:
    """Where a tiled grid has no nodes of its own, it is dark."""
    parts_m = np.array_split(grid.nodes_m(), math.ceil(len(grid) / _NODES_AT_ONCE))
    values = np.concatenate([rss_at(part_m).astype(np.float32) for part_m in parts_m])
    if isinstance(grid, TiledGrid):
        values[: grid.line**2] = 0
    return Raster(grid, values)


def _needed_tiles(
    points_m: Floats, low_m: Floats, high_m: Floats, tile_m: float, margin_m: float
) -> Indices:
    """One for each tile that comes within the margin of a point, and otherwise zero."""
    shape = np.ceil((high_m - low_m) / tile_m).astype(int)
    centres_m = (
        low_m + (np.indices(shape.tolist()).reshape(2, -1).T + 0.5) * (high_m - low_m) / shape
    )
    apart_m = KDTree(points_m).query(centres_m)[0]
    needed: Indices = (apart_m < margin_m + tile_m / math.sqrt(2)).astype(np.intp).reshape(shape)
    return needed
