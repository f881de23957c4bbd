"""The inverse-distance mean of the k nearest survey points."""

from vlp_calibration.fitting.models.problem import Problem, Recipe, filled
from vlp_positioning.paper.neighbours import NeighbourMap


def learn(problem: Problem) -> Recipe:
    grid, points_m, k = problem.grid, problem.survey.points_m, problem.k
    rss = filled(points_m, problem.survey.rss, k)
    return lambda rows: NeighbourMap(
        grid.low_m, grid.high_m, points_m[rows], rss[rows], min(k, len(rows))
    )
