"""One Gaussian support vector regression for each LED."""

import numpy as np

from vlp_calibration.fitting.models.problem import Problem, Recipe, filled
from vlp_positioning.maps.raster import Indices, Raster


def learn(problem: Problem) -> Recipe:
    from vlp_calibration.fitting.support_vectors import search_svr

    points_m, grid = problem.survey.points_m, problem.grid
    columns, svrs = filled(points_m, problem.survey.rss).T, []
    for rss in columns:
        svrs.append(search_svr(points_m, rss, problem.drop_m))
        problem.progress(len(svrs) / len(columns))

    def recipe(rows: Indices) -> Raster:
        fits = [svr.fit(points_m[rows], rss[rows]) for svr, rss in zip(svrs, columns, strict=True)]
        return Raster.of(grid, np.column_stack([fit.on(grid) for fit in fits]))

    return recipe
