"""Which part of the floor a survey speaks for, and how wide the gaps in it are."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Grid, Raster

# A point's reach, in heights of the LEDs. Light changes little over the first of these, and over
# the second it changes altogether.
_REACH_DROPS = (0.15, 1.0)
_REACH_SLACK = 1.1  # so that a grid's own corners are covered, though its points are a little off
_WIDEST_GAP_REACHES = 2.0  # scattered points leave gaps this wide by chance

_GRID_SLACK = 1.3  # times a gap's radius: just short of the next point of a square grid
_WIDEST_BUFFER_DROPS = 0.5  # a larger hole would hide whole lamps, as no lane's gap does
_MOST_OF_SURVEY = 0.25  # of its length, so that even a huddle of points leaves some to test on
# In heights of the lamps: points always see the same light within the first of these, and may
# not within the second.
_POOL_DROPS = (0.05, 0.15)
_EVEN_GRID_GAPS = 0.85  # the way to the next point, in a grid twice as wide one way as the other
_POOL_GAPS = 0.75  # half the way to the next point of a square grid

# Rows that follow each other this closely, in heights of the lamps, may share the errors of a pass.
# It takes this many points to tell those from the floor's own.
_DRIVEN_STEP_DROPS = 0.6
_FEWEST_DRIVEN = 50


class Spacing(NamedTuple):
    """Along a drive the next point is much closer than the next lane, and shares its errors.

    So points within `pool_m` are taken as one, which spaces them alike in every direction. And a
    point is tested with all those within `buffer_m` left out, since a robot is seldom on a lane
    (Milà and others, Methods Ecol. Evol. 13:1304, 2022). In a grid, both hold the point alone.
    """

    pool_m: float
    buffer_m: float
    is_grid: bool


def spacing_of(points_m: Floats, drop_m: float) -> Spacing:
    gap_m = _Gaps(points_m).usual_radius_m(drop_m)
    to_next_m = float(np.median(KDTree(points_m).query(points_m, 2)[0][:, 1]))
    pool_m = float(np.clip(_POOL_GAPS * gap_m, *np.multiply(_POOL_DROPS, drop_m)))
    widest_m = _MOST_OF_SURVEY * float(np.ptp(points_m, axis=0).max())
    pool_m = min(pool_m, widest_m)
    # A grid of marks repeats its coordinates, as no robot does.
    repeats = all(2 * len(np.unique(along_m)) <= len(points_m) for along_m in points_m.T)
    if repeats and to_next_m > _EVEN_GRID_GAPS * gap_m:
        return Spacing(pool_m, pool_m, is_grid=True)
    across_m = _GRID_SLACK * gap_m
    # The more the points crowd along their lanes, the longer the stretch that errs together.
    stretch_m = min(2 * across_m - to_next_m, _WIDEST_BUFFER_DROPS * drop_m)
    return Spacing(pool_m, min(max(across_m, stretch_m, pool_m), widest_m), is_grid=False)


def distances_driven_m(points_m: Floats, spacing: Spacing, drop_m: float) -> Floats | None:
    """From the first row to each, or None if the rows were plainly not taken on the move."""
    steps_m = np.hypot(*np.diff(points_m, axis=0).T)
    close = np.median(steps_m) < _DRIVEN_STEP_DROPS * drop_m
    if spacing.is_grid or len(points_m) < _FEWEST_DRIVEN or not close:
        return None
    return np.append(0.0, steps_m.cumsum())


def beyond_survey(points_m: Floats, grid: Grid, drop_m: float) -> Raster:
    """The distance from each node to the surveyed area.

    That area is the points' alpha shape, which fills ordinary gaps and leaves holes open, and a
    disc around each point that reaches to the middle of a usual gap.
    """
    nodes_m, gaps = grid.nodes_m(), _Gaps(points_m)
    reach_m = np.clip(
        _REACH_SLACK * gaps.usual_radius_m(drop_m), *np.multiply(_REACH_DROPS, drop_m)
    )
    beyond_m = np.maximum(KDTree(points_m).query(nodes_m)[0] - reach_m, 0)
    filled = gaps.radius_at_m(nodes_m) <= _WIDEST_GAP_REACHES * reach_m
    if filled.any():
        outside = beyond_m > 0
        to_filled_m = KDTree(nodes_m[filled]).query(nodes_m[outside])[0]
        beyond_m[outside] = np.minimum(beyond_m[outside], to_filled_m)
    return Raster.of(grid, beyond_m[:, None])


class _Gaps:
    """The Delaunay triangles. The circle around each has no point in it."""

    def __init__(self, points_m: Floats) -> None:
        try:
            self._mesh: Delaunay | None = Delaunay(points_m)
        except QhullError:  # The points are in one line.
            self._mesh = None
            self._radii_m = KDTree(points_m).query(points_m, 2)[0][:, 1] / 2
            self._areas_m2 = self._radii_m
            return
        corners_m = points_m[self._mesh.simplices]
        sides_m = corners_m - np.roll(corners_m, 1, axis=1)
        self._areas_m2 = np.abs(np.linalg.det(sides_m[:, :2])) / 2
        self._radii_m = np.linalg.norm(sides_m, axis=2).prod(axis=1) / (4 * self._areas_m2 + 1e-300)

    def usual_radius_m(self, drop_m: float) -> float:
        """The median over the floor, without the holes and the slivers along the rim."""
        order = np.argsort(self._radii_m)
        radii_m = self._radii_m[order]
        widest_m = max(drop_m / 2, 2 * np.median(radii_m))
        areas_m2 = np.cumsum(self._areas_m2[order] * (radii_m <= widest_m))
        return float(min(radii_m[np.searchsorted(areas_m2, areas_m2[-1] / 2)], drop_m))

    def radius_at_m(self, places_m: Floats) -> Floats:
        """Infinite outside the mesh."""
        if self._mesh is None:
            return np.full(len(places_m), np.inf)
        # Outside the mesh a place's triangle is -1, and so the last.
        radii_m: Floats = np.append(self._radii_m, np.inf)[self._mesh.find_simplex(places_m)]
        return radii_m
