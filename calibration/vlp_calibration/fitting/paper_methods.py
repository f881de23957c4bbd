"""Fits the paper's methods, and cross-validates them.

A recipe has settled a method's settings on the whole survey, and fits it to any of its rows.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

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

Recipe = Callable[[Indices], PaperMethod]
Progress = Callable[[float], None]

_FOLDS = 8


def knn_recipe(site: Site, survey: Survey, k: int) -> Recipe:
    points_m, rss = survey.points_m, _filled(survey.points_m, survey.rss, k)
    sd = _sd(site, survey, _left_out(points_m, rss, k))
    return lambda rows: _least_squares(site, _neighbours(site, points_m[rows], rss[rows], k), sd)


def kappa_recipe(site: Site, survey: Survey, k: int, grid: Grid) -> Recipe:
    """The LEDs' power is left in κ, where it cancels, so the site file need not give it."""
    points_m = survey.points_m
    direct = direct_gain(points_m, site)
    ratios = np.divide(survey.rss, direct, out=np.full_like(direct, np.nan), where=direct > 0)
    kappa = _filled(points_m, ratios, k)
    sd = _sd(site, survey, direct * _left_out(points_m, kappa, k))
    raster = Raster.of(grid, direct_gain(grid.nodes_m(), site))

    def recipe(rows: Indices) -> PaperMethod:
        nearest = _neighbours(site, points_m[rows], kappa[rows], k)
        return _least_squares(site, KappaMap(raster, nearest), sd)

    return recipe


def line_of_sight_recipe(site: Site, survey: Survey, grid: Grid, powers: Floats | None) -> Recipe:
    """Without `powers`, each LED's gain is fitted to the survey by least squares."""
    direct = direct_gain(survey.points_m, site)
    lit = survey.rss > (-np.inf if site.receiver.floor is None else site.receiver.floor)

    def recipe(rows: Indices) -> PaperMethod:
        gains = powers
        if gains is None:
            seen = (direct * lit)[rows]
            gains = np.nansum(seen * survey.rss[rows], axis=0) / (np.sum(seen**2, axis=0) + 1e-300)
        return line_of_sight(site, grid, gains, _sd(site, survey, _floored(site, gains * direct)))

    return recipe


def line_of_sight(site: Site, grid: Grid, gains: Floats, sd: Floats) -> LeastSquares:
    rss = _floored(site, gains * direct_gain(grid.nodes_m(), site))
    return _least_squares(site, Raster.of(grid, rss), sd)


def svr_recipe(site: Site, survey: Survey, grid: Grid, drop_m: float, progress: Progress) -> Recipe:
    from vlp_calibration.fitting.svr import search_svr

    points_m, rss = survey.points_m, _filled(survey.points_m, survey.rss)
    svrs, misses = [], []
    for column in rss.T:
        svr, miss = search_svr(points_m, column, drop_m)
        svrs.append(svr)
        misses.append(miss)
        progress(len(svrs) / len(site.leds))
    sd = _given_sd(site, survey, np.array(misses))

    def recipe(rows: Indices) -> PaperMethod:
        maps = [svr.fit(points_m[rows], rss[rows, led]).on(grid) for led, svr in enumerate(svrs)]
        return _least_squares(site, Raster.of(grid, np.column_stack(maps)), sd)

    return recipe


def knn_fingerprint_recipe(survey: Survey, k: int) -> Recipe:
    rss = _filled(survey.points_m, survey.rss, k)
    return lambda rows: NeighbourFingerprint(survey.points_m[rows], rss[rows], min(k, len(rows)))


def svr_fingerprint_recipe(survey: Survey) -> Recipe:
    from vlp_calibration.fitting.svr import search_svr

    points_m, rss = survey.points_m, _filled(survey.points_m, survey.rss)
    spread = float(np.linalg.norm(rss.std(axis=0)))
    svrs = [search_svr(rss, coordinate_m, spread)[0] for coordinate_m in points_m.T]

    def recipe(rows: Indices) -> PaperMethod:
        fits = [svr.fit(rss[rows], points_m[rows, axis]) for axis, svr in enumerate(svrs)]
        return SvrFingerprint(
            rss[rows],
            np.array([each.weights for each in fits]),
            np.array([each.gamma for each in fits]),
            np.array([each.intercept for each in fits]),
        )

    return recipe


def cross_validate(recipe: Recipe, survey: Survey, most: int, progress: Progress) -> Floats:
    """Each point's error when its fold is left out; NaN for those beyond the `most` tried."""
    order = np.random.default_rng(0).permutation(len(survey))
    rss, known = _filled(survey.points_m, survey.rss), np.isfinite(survey.rss)
    errors_m = np.full(len(survey), np.nan)
    done = 0
    for fold in np.array_split(order, min(_FOLDS, len(order))):
        method = recipe(np.setdiff1d(order, fold))
        for row in fold[: most - done]:
            errors_m[row] = np.linalg.norm(
                method.locate(rss[row], known[row]) - survey.points_m[row]
            )
        done += len(fold)
        progress(min(done / min(most, len(order)), 1))
        if done >= most:
            break
    return errors_m


def _least_squares(site: Site, rss: Raster | NeighbourMap | KappaMap, sd: Floats) -> LeastSquares:
    return LeastSquares(site.low_m, site.high_m, rss, sd)


def _neighbours(site: Site, points_m: Floats, values: Floats, k: int) -> NeighbourMap:
    return NeighbourMap(site.low_m, site.high_m, points_m, values, min(k, len(points_m)))


def _floored(site: Site, rss: Floats) -> Floats:
    return rss if site.receiver.floor is None else np.maximum(rss, site.receiver.floor)


def _sd(site: Site, survey: Survey, predicted: Floats) -> Floats:
    """The RMS, since a median collapses to zero on readings at the floor."""
    return _given_sd(site, survey, np.sqrt(np.nanmean((survey.rss - predicted) ** 2, axis=0)))


def _given_sd(site: Site, survey: Survey, otherwise: Floats) -> Floats:
    if site.receiver.noise_sd:
        return np.full_like(otherwise, site.receiver.noise_sd)
    return np.maximum(otherwise, 1e-6 * float(np.nanmax(survey.rss)))


def _left_out(points_m: Floats, values: Floats, k: int) -> Floats:
    """Each point's values, as its k nearest others give them."""
    apart_m, nearest = KDTree(points_m).query(points_m, k + 1)
    # A point need not come first among its own neighbours, if another lies on top of it.
    apart_m[nearest == np.arange(len(points_m))[:, None]] = np.inf
    return _inverse_distance(apart_m, values[nearest])


def _filled(points_m: Floats, values: Floats, k: int = 3) -> Floats:
    """With each missing cell taken from the nearest points that have one, or else zero."""
    filled = np.nan_to_num(values)
    for column, known in zip(filled.T, np.isfinite(values).T, strict=True):
        if known.any() and not known.all():
            ranks = np.arange(min(k, known.sum())) + 1
            apart_m, nearest = KDTree(points_m[known]).query(points_m[~known], ranks)
            column[~known] = _inverse_distance(apart_m, column[known][nearest, None])[:, 0]
    return filled


def _inverse_distance(apart_m: Floats, values: Floats) -> Floats:
    weights = 1 / np.maximum(apart_m, 1e-100)
    mean: Floats = np.einsum("nk,nkl->nl", weights / weights.sum(axis=1, keepdims=True), values)
    return mean
