"""Keeps a simulated robot's route on the floor, and out of what the floor plan says is there."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from vlp_positioning.geometry import Floats, Site

_PLACES = 20_000  # of the lattice that routes follow: 5 cm apart in a room, 40 cm in a warehouse
_CLEARANCE_M = 0.2  # half a robot's width
_NEAR_STEPS = 3  # of the lattice: a waypoint so near to the free floor is moved there, not dropped


def kept_to_floor(site: Site, waypoints_m: Floats) -> Floats:
    """A closed path past the waypoints that can be reached, by the shortest ways between them."""
    places_m, step_m = site.free_lattice(_PLACES, _CLEARANCE_M, at_least_steps=0.75)
    first, second = KDTree(places_m).query_pairs(1.5 * step_m, output_type="ndarray").T
    lengths_m = np.hypot(*(places_m[first] - places_m[second]).T)
    graph = coo_array((lengths_m, (first, second)), shape=(len(places_m),) * 2).tocsr()
    _, parts = connected_components(graph, directed=False)
    reached = np.flatnonzero(parts == np.bincount(parts).argmax())
    moved_m, nearest = KDTree(places_m[reached]).query(waypoints_m)
    stops = reached[nearest[moved_m <= max(_NEAR_STEPS * step_m, np.median(moved_m))]]
    path = []
    for start, end in zip(stops, np.roll(stops, -1), strict=True):
        # Most ways are nearly straight, and are found without searching the whole floor.
        for limit_m in (1.5 * math.dist(places_m[start], places_m[end]), math.inf):
            _, onward = dijkstra(graph, False, end, return_predecessors=True, limit=limit_m)
            if start == end or onward[start] >= 0:
                break
        while start != end:
            path.append(start)
            start = onward[start]
    way_m: Floats = places_m[path or reached[:2]]
    return way_m
