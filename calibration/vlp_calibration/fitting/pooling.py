"""Survey points so close together that they are best taken as one."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from vlp_positioning.geometry import Floats


class Pools:
    """Each point belongs to a pool, whose first point is within `radius_m` of it.

    `of_point` is (points,). `first` has each pool's first point, and `centres_m` is (pools, 2).
    """

    def __init__(self, points_m: Floats, radius_m: float) -> None:
        self.radius_m = radius_m
        tree = KDTree(points_m)
        first: list[np.intp] = []
        self.of_point = np.full(len(points_m), -1)
        # In an order of their own, so that the survey's order does not matter.
        for point in np.lexsort(points_m.T):
            if self.of_point[point] < 0:
                near = np.array(tree.query_ball_point(points_m[point], radius_m))
                self.of_point[near[self.of_point[near] < 0]] = len(first)
                first.append(point)
        self.first = np.array(first)
        self._members = csr_array((np.ones(len(points_m)), (self.of_point, range(len(points_m)))))
        self.centres_m = self.means(points_m)

    def counts(self, values: Floats) -> Floats:
        """How many of the values (points, columns) in each pool are not NaN."""
        counts: Floats = self._members @ np.isfinite(values).astype(float)
        return counts

    def means(self, values: Floats) -> Floats:
        """Of the values that are not NaN, or NaN if there are none."""
        counts = self.counts(values)
        means: Floats = self._members @ np.nan_to_num(values) / np.where(counts, counts, np.nan)
        return means
