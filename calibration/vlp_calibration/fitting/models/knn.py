"""The inverse-distance mean of the k nearest survey points."""

from vlp_calibration.fitting.models.problem import Problem, Recipe, filled, from_nearest_others
from vlp_positioning.geometry import Floats
from vlp_positioning.paper.neighbours import NeighbourMap


def learn(problem: Problem) -> Recipe:
    grid, points_m, k = problem.grid, problem.survey.points_m, problem.k
    rss = filled(points_m, problem.survey.rss, k)
    return lambda rows: NeighbourMap(
        grid.low_m, grid.high_m, points_m[rows], rss[rows], min(k, len(rows))
    )


def left_out(problem: Problem) -> Floats:
    points_m, k = problem.survey.points_m, problem.k
    return from_nearest_others(points_m, filled(points_m, problem.survey.rss, k), k)
