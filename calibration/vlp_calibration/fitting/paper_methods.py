"""Fits the paper's methods as it states them: DA-NLS on a model, NLS, and fingerprinting."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from vlp_calibration.fitting.folds import by_folds, fold_misses
from vlp_calibration.fitting.grids import light_raster
from vlp_calibration.fitting.models.problem import ExpectedLight, Problem, Recipe, filled
from vlp_calibration.fitting.pooling import Pools
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.channel import direct_gain
from vlp_positioning.maps.raster import Grid, Indices, Raster
from vlp_positioning.paper.methods import (
    KappaMap,
    LeastSquares,
    NeighbourFingerprint,
    PaperMethod,
    SvrFingerprint,
)
from vlp_positioning.paper.neighbours import NeighbourMap
from vlp_positioning.survey import Survey

_LEAST_SD = 1e-6  # of the brightest reading, for an LED that a model fits exactly


class PaperFit(NamedTuple):
    """The method fitted to the whole survey, and to all but the rows of each fold."""

    whole: PaperMethod
    folds: Iterable[tuple[Indices, PaperMethod]]

    def errors_m(self, survey: Survey, rows: Indices, progress: Callable[[float], None]) -> Floats:
        """Of these rows, each located without its fold."""
        rss, known = filled(survey.points_m, survey.rss), np.isfinite(survey.rss)
        errors_m = np.full(len(survey), np.nan)
        for left_out, method in self.folds:
            for row in np.intersect1d(left_out, rows):
                found_m = method.locate(rss[row], known[row])
                errors_m[row] = np.linalg.norm(found_m - survey.points_m[row])
            progress(float(np.isfinite(errors_m[rows]).mean()))
        return errors_m[rows]


def least_squares(
    problem: Problem, recipe: Recipe, areas: Pools, left_out: Floats | None = None
) -> PaperFit:
    """σ is `noise_sd`, or else the RMS miss: a median would be zero for readings at the floor."""
    site, survey = problem.site, problem.survey
    folds = list(by_folds(recipe, areas))
    misses = fold_misses(folds, survey) if left_out is None else survey.rss - left_out
    sd = np.sqrt(np.nanmean(misses**2, axis=0))
    sd = np.maximum(sd, _LEAST_SD * np.nanmax(survey.rss))
    if site.receiver.noise_sd:
        sd[:] = site.receiver.noise_sd

    def method(expected: ExpectedLight) -> LeastSquares:
        assert isinstance(expected, Raster | NeighbourMap | KappaMap)  # What a map file can hold.
        return LeastSquares(problem.grid.low_m, problem.grid.high_m, expected, sd)

    whole = recipe(np.arange(len(survey)))
    return PaperFit(method(whole), ((rows, method(expected)) for rows, expected in folds))


def line_of_sight(site: Site, grid: Grid, gains: Floats) -> Raster:
    floor = -np.inf if site.receiver.floor is None else site.receiver.floor
    return light_raster(grid, lambda at_m: np.maximum(gains * direct_gain(at_m, site), floor))


def line_of_sight_recipe(problem: Problem, powers_w: Floats | None) -> Recipe:
    """Without `powers_w`, each LED's gain is fitted to the survey by least squares."""
    site, survey = problem.site, problem.survey
    lit = survey.rss > (-np.inf if site.receiver.floor is None else site.receiver.floor)
    direct = direct_gain(survey.points_m, site) * lit

    def recipe(rows: Indices) -> Raster:
        products = np.nansum(direct[rows] * survey.rss[rows], axis=0)
        fitted = products / (np.sum(direct[rows] ** 2, axis=0) + 1e-300)
        return line_of_sight(site, problem.grid, fitted if powers_w is None else powers_w)

    return recipe


def fingerprint(problem: Problem, model: str, areas: Pools) -> PaperFit:
    recipe = {"knn": _knn_fingerprint, "svr": _svr_fingerprint}[model](problem)
    return PaperFit(recipe(np.arange(len(problem.survey))), by_folds(recipe, areas))


def _knn_fingerprint(problem: Problem) -> Callable[[Indices], PaperMethod]:
    points_m, k = problem.survey.points_m, problem.k
    rss = filled(points_m, problem.survey.rss, k)
    return lambda rows: NeighbourFingerprint(points_m[rows], rss[rows], min(k, len(rows)))


def _svr_fingerprint(problem: Problem) -> Callable[[Indices], PaperMethod]:
    from vlp_calibration.fitting.support_vectors import search_svr

    points_m = problem.survey.points_m
    rss = filled(points_m, problem.survey.rss)
    spread = float(np.linalg.norm(rss.std(axis=0)))
    svrs = [search_svr(rss, coordinate_m, spread) for coordinate_m in points_m.T]

    def recipe(rows: Indices) -> PaperMethod:
        fits = [svr.fit(rss[rows], points_m[rows, axis]) for axis, svr in enumerate(svrs)]
        return SvrFingerprint(
            rss[rows],
            np.array([each.weights for each in fits]),
            np.array([each.gamma for each in fits]),
            np.array([each.intercept for each in fits]),
        )

    return recipe
