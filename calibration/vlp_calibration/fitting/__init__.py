"""From a survey to a light map."""

from collections.abc import Callable

import numpy as np

from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Settings, Site
from vlp_positioning.light_map import LightMap, Validation
from vlp_positioning.neighbours import NeighbourMap, distances_m, inverse_distance_mean
from vlp_positioning.paper import LeastSquares
from vlp_positioning.survey import Survey


def fewest_points(site: Site, settings: Settings) -> int:
    return settings.k + 1


def fit(
    site: Site,
    survey: Survey | None,
    settings: Settings = Settings(),  # noqa: B008
    progress: Callable[[float], None] | None = None,
) -> LightMap:
    if survey is None or len(survey) < fewest_points(site, settings):
        raise InputError(f"A map needs at least {fewest_points(site, settings)} survey points.")
    points_m = survey.points_m
    rss = np.where(np.isnan(survey.rss), np.nanmean(survey.rss, axis=0), survey.rss)
    apart_m = distances_m(points_m, points_m)
    np.fill_diagonal(apart_m, np.inf)
    residuals = rss - inverse_distance_mean(apart_m, rss, settings.k)
    rms = np.sqrt(np.mean(residuals**2, axis=0)) + 1e-9 * rss.max()
    sd = np.full_like(rms, site.receiver.noise_sd) if site.receiver.noise_sd else rms
    expected = NeighbourMap(site.low_m, site.high_m, points_m, rss, settings.k)
    paper = LeastSquares(site.low_m, site.high_m, expected, sd)
    found_m = np.array([paper.locate(row, np.isfinite(row)) for row in rss + residuals])
    validation = Validation(np.linalg.norm(found_m - points_m, axis=1), residuals / rms)
    return LightMap(site.led_ids, site.receiver.height_m, "da-nls", "knn", paper, validation)
