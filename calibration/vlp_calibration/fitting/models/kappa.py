"""The line-of-sight light times κ, the k-NN mean of the survey's ratio to it.

The LEDs' power is left in κ, where it cancels, so the site file need not give it.
"""

import numpy as np

from vlp_calibration.fitting.models.problem import Problem, Recipe, filled
from vlp_positioning.maps.channel import direct_gain
from vlp_positioning.maps.raster import Indices, Raster
from vlp_positioning.paper.methods import KappaMap
from vlp_positioning.paper.neighbours import NeighbourMap


def learn(problem: Problem) -> Recipe:
    site, survey, k, grid, *_ = problem
    direct = direct_gain(survey.points_m, site)
    ratios = np.divide(survey.rss, direct, out=np.full_like(direct, np.nan), where=direct > 0)
    kappa = filled(survey.points_m, ratios, k)
    raster = Raster.of(grid, direct_gain(grid.nodes_m(), site))

    def recipe(rows: Indices) -> KappaMap:
        points_m, nearest = survey.points_m[rows], min(k, len(rows))
        return KappaMap(
            raster, NeighbourMap(grid.low_m, grid.high_m, points_m, kappa[rows], nearest)
        )

    return recipe
