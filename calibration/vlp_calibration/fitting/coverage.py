"""Which part of the floor a survey speaks for."""

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import Delaunay, KDTree, QhullError

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Grid, Raster

# A point's reach, in heights of the LEDs. Light changes little over the first of these, and over
# the second it changes altogether.
_REACH_DROPS = (0.15, 1.0)
_REACH_SLACK = 1.1  # so that a grid's own corners are covered, though its points are a little off
_WIDEST_GAP_REACHES = 2.0  # scattered points leave gaps this wide by chance


def beyond_survey(points_m: Floats, grid: Grid, drop_m: float) -> Raster:
    """The distance from each node to the surveyed area.

    That area is the points' alpha shape, which fills ordinary gaps and leaves holes open, and a
    disc around each point that reaches to the middle of a usual gap.
    """
    nodes_m = grid.nodes_m()
    gaps_m, gap_at_node_m = _gaps_m(points_m, nodes_m)
    reach_m = np.clip(_REACH_SLACK * np.median(gaps_m), *np.multiply(_REACH_DROPS, drop_m))
    beyond_m = np.maximum(KDTree(points_m).query(nodes_m)[0] - reach_m, 0)
    unfilled = gap_at_node_m > _WIDEST_GAP_REACHES * reach_m
    if not unfilled.all():
        to_filled_m = distance_transform_edt(unfilled.reshape(grid.shape), grid.step_m)
        beyond_m = np.minimum(beyond_m, to_filled_m.ravel())
    return Raster.of(grid, beyond_m[:, None])


def _gaps_m(points_m: Floats, nodes_m: Floats) -> tuple[Floats, Floats]:
    """The circumradius of each Delaunay triangle, and of the one that holds each node."""
    try:
        mesh = Delaunay(points_m)
    except QhullError:  # The points are in one line.
        to_next_m = KDTree(points_m).query(points_m, 2)[0][:, 1]
        return to_next_m / 2, np.full(len(nodes_m), np.inf)
    corners_m = points_m[mesh.simplices]
    sides_m = corners_m - np.roll(corners_m, 1, axis=1)
    twice_area_m2 = np.abs(np.linalg.det(sides_m[:, :2]))
    radii_m = np.linalg.norm(sides_m, axis=2).prod(axis=1) / (2 * twice_area_m2 + 1e-300)
    # Outside the mesh a node's triangle is -1, and so the last.
    return radii_m, np.append(radii_m, np.inf)[mesh.find_simplex(nodes_m)]
