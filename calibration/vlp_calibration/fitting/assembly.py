"""The stages of a fit in order: the light, the choice of model, then the trust in it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_calibration.fitting import paper_methods
from vlp_calibration.fitting.choice import best_light
from vlp_calibration.fitting.gp import FittedLight, fit_gp
from vlp_calibration.fitting.heights import carried, carried_by_m
from vlp_calibration.fitting.models import FINGERPRINT_MODELS, MODELS
from vlp_calibration.fitting.models.problem import Problem
from vlp_calibration.fitting.optics import light_from_optics
from vlp_calibration.fitting.paper_methods import PaperFit
from vlp_calibration.fitting.pooling import Pools
from vlp_calibration.fitting.requirements import (
    FEWEST_POINTS,
    check_settings,
    given_powers,
    usable_survey,
    without_disabled,
)
from vlp_calibration.fitting.validation import (
    learn_trust,
    locate_left_out,
    predicted_error,
    rows_to_try,
)
from vlp_positioning.geometry import Floats, Settings, Site
from vlp_positioning.light_map import LightMap, Trust, Validation
from vlp_positioning.maps.raster import Indices, Raster
from vlp_positioning.paper.methods import LeastSquares
from vlp_positioning.survey import Survey

Progress = Callable[[float], None]

LINE_OF_SIGHT = "line-of-sight"


def assemble(site: Site, survey: Survey | None, settings: Settings, progress: Progress) -> LightMap:
    site, survey = without_disabled(site, survey)
    check_settings(site, settings)
    powers_w = given_powers(site)
    unsurveyed = survey is None or len(survey) < FEWEST_POINTS
    if settings.method == "nls" and powers_w is not None and unsurveyed:
        light_map = _from_optics(site, powers_w)
    else:
        light_map = _from_survey(site, usable_survey(site, survey, settings), settings, progress)
    progress(1.0)
    return light_map


def _from_survey(site: Site, survey: Survey, settings: Settings, progress: Progress) -> LightMap:
    carried_m, survey = carried_by_m(site, survey), carried(site, survey)
    named = MODELS.get(settings.model)
    by_the_paper = settings.method != "da-nls" or (named is not None and named.of_the_paper)
    progress, paper_progress = _split(progress, 0.4 if by_the_paper else 1.0)
    light_progress, trial_progress = _split(progress, 0.8)

    model, fitted = "gp", fit_gp(site, survey, carried_m, light_progress)
    light = fitted.light
    problem = Problem(site, survey, min(settings.k, len(survey) - 1), light.rss.grid, light.drop_m)
    if not by_the_paper:
        model, fitted = best_light(problem, fitted, _rivals(site, settings), may_stay=not named)
    light_map = _validated(problem, model, fitted, trial_progress)
    if by_the_paper:
        return _with_paper_method(
            light_map, problem, settings, fitted.left_out.areas, paper_progress
        )
    return light_map


def _split(progress: Progress, share: float) -> tuple[Progress, Progress]:
    """For a stage that takes this share of the time, and for the rest."""
    return lambda done: progress(share * done), lambda done: progress(share + (1 - share) * done)


def _rivals(site: Site, settings: Settings) -> list[str]:
    """The models that are tried against `gp`, or instead of it."""
    if settings.model != "auto":
        return [settings.model] if settings.model in MODELS else []
    # With many lamps to an LED, the light of every lamp at every node would take too long.
    placed = all(len(led.places_m) == 1 for led in site.leds)
    return [name for name, row in MODELS.items() if row.quick and (placed or not row.needs_places)]


def _validated(problem: Problem, model: str, fitted: FittedLight, progress: Progress) -> LightMap:
    survey, receiver = problem.survey, problem.site.receiver
    rows = rows_to_try(survey)
    trials = locate_left_out(fitted, survey.points_m, rows, receiver.floor, progress)
    place_sd_m = 0.0 if survey.place_sd_m is None else np.sqrt(np.mean(survey.place_sd_m**2))
    trust = learn_trust(trials, fitted, float(place_sd_m))
    misses, sd = fitted.left_out.misses, fitted.left_out.sd
    residuals = np.where(misses == 0, 0.0, misses / sd)
    validation = Validation(_of_every_point(survey, rows, trials.distances_m), residuals)
    predicted = predicted_error(fitted.light, fitted.sensor_sd, trust, receiver.floor)
    return LightMap(
        led_ids=problem.site.led_ids,
        height_m=receiver.height_m,
        floor=receiver.floor,
        method="da-nls",
        model=model,
        noise_law=fitted.noise_law,
        light=fitted.light,
        trust=trust,
        outlook=_as_validated(predicted, survey, validation),
        paper=None,
        validation=validation,
    )


def _of_every_point(survey: Survey, rows: Indices, errors_m: Floats) -> Floats:
    """With the error of the places themselves, and NaN for a point that was not tried."""
    every_m = np.full(len(survey), np.nan)
    every_m[rows] = errors_m
    return every_m if survey.place_sd_m is None else np.hypot(every_m, 2**0.5 * survey.place_sd_m)


def _as_validated(predicted: Raster, survey: Survey, validation: Validation) -> Raster:
    """The predicted error, scaled to the median that the survey's points showed."""
    factor = validation.median_m / np.median(predicted.at(survey.points_m)[:, 0])
    return Raster.of(predicted.grid, predicted.values * np.array([factor, 1.0]))


def _with_paper_method(
    gp: LightMap, problem: Problem, settings: Settings, areas: Pools, progress: Progress
) -> LightMap:
    """Frames are still judged against `gp`, and the method gives the place."""
    assert gp.validation is not None
    learning, trying = _split(progress, 0.5)
    fits = _paper_fits(problem._replace(progress=learning), settings, areas)
    survey, rows = problem.survey, rows_to_try(problem.survey)
    errors_m: dict[str, Floats] = {}
    for name, fit in fits.items():
        this_one, trying = _split(trying, 1 / (len(fits) - len(errors_m)))
        errors_m[name] = fit.errors_m(survey, rows, this_one)
    model = min(errors_m, key=lambda name: np.median(errors_m[name]))
    validation = replace(gp.validation, errors_m=_of_every_point(survey, rows, errors_m[model]))
    return replace(
        gp,
        method=settings.method,
        model=model,
        paper=fits[model].whole,
        outlook=_as_validated(gp.predicted_error, survey, validation),
        validation=validation,
    )


def _paper_fits(problem: Problem, settings: Settings, areas: Pools) -> dict[str, PaperFit]:
    """By the name of their model."""
    if settings.method == "fingerprint":
        models = FINGERPRINT_MODELS if settings.model == "auto" else (settings.model,)
        return {model: paper_methods.fingerprint(problem, model, areas) for model in models}
    if settings.method == "nls":
        recipe = paper_methods.line_of_sight_recipe(problem, given_powers(problem.site))
        return {LINE_OF_SIGHT: paper_methods.least_squares(problem, recipe, areas)}
    row = MODELS[settings.model]
    left_out = row.left_out(problem) if row.left_out else None
    return {
        settings.model: paper_methods.least_squares(problem, row.learn(problem), areas, left_out)
    }


def _from_optics(site: Site, powers_w: Floats) -> LightMap:
    """The paper's NLS with no survey."""
    light, receiver = light_from_optics(site, powers_w), site.receiver
    grid, sd_grid = light.rss.grid, light.sd.grid
    sensor_sd = Raster.of(sd_grid, np.tile(light.noise_sd, (len(sd_grid), 1)))
    direct = paper_methods.line_of_sight(site, grid, powers_w)
    return LightMap(
        led_ids=site.led_ids,
        height_m=receiver.height_m,
        floor=receiver.floor,
        method="nls",
        model=LINE_OF_SIGHT,
        noise_law="constant",
        light=light,
        trust=Trust(),
        outlook=predicted_error(light, sensor_sd, Trust(), receiver.floor),
        paper=LeastSquares(grid.low_m, grid.high_m, direct, light.noise_sd),
        validation=None,
    )
