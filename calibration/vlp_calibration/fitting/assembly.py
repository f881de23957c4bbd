"""The stages of a fit in order: the light, the trust in it, then the choice of model."""

from dataclasses import replace

import numpy as np

from vlp_calibration.fitting import paper_methods
from vlp_calibration.fitting.gp import fit_gp, raster_grid
from vlp_calibration.fitting.paper_methods import Progress, Recipe, cross_validate
from vlp_calibration.fitting.requirements import (
    check_settings,
    given_powers,
    has_led_positions,
    usable_survey,
    without_disabled,
)
from vlp_calibration.fitting.validation import learn_trust, locate_left_out, outlook
from vlp_positioning.geometry import Floats, Settings, Site
from vlp_positioning.light_map import LightMap, Trust, Validation
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid, Raster
from vlp_positioning.survey import Survey

LINE_OF_SIGHT = "line-of-sight"

_POINTS_TO_CHOOSE_ON = 100
_CLEARLY_BETTER = 0.8

# With no survey: walls that reflect this much, give or take nearly as much, and lamps this close
# to what the site file says.
_REFLECTANCE = 0.5
_REFLECTANCE_SD = 0.4
_POWER_SD = 0.05
_WALL_NODES = 400


def assemble(site: Site, survey: Survey | None, settings: Settings, progress: Progress) -> LightMap:
    site, survey = without_disabled(site, survey)
    check_settings(site, settings)
    powers_w = given_powers(site)
    if settings.method == "nls" and powers_w is not None and (survey is None or len(survey) < 4):
        light_map = _from_optics(site, powers_w)
    else:
        survey = usable_survey(site, survey, settings)
        share = 0.3 if settings.model == "svr" else 0.85
        light_map = _gp_map(site, survey, _part(progress, 0, share))
        light_map = _with_model(light_map, site, survey, settings, _part(progress, share, 1))
    progress(1.0)
    return light_map


def _part(progress: Progress, start: float, end: float) -> Progress:
    return lambda done: progress(start + done * (end - start))


def _gp_map(site: Site, survey: Survey, progress: Progress) -> LightMap:
    floor = site.receiver.floor
    gp = fit_gp(site, survey, _part(progress, 0, 0.8))
    trials = locate_left_out(gp, survey.points_m, floor, _part(progress, 0.8, 1))
    trust = learn_trust(trials, gp.light.drop_m)
    misses, sd = gp.left_out.misses, gp.left_out.sd
    residuals = np.where(misses == 0, 0.0, misses / sd)
    return LightMap(
        led_ids=site.led_ids,
        height_m=site.receiver.height_m,
        floor=floor,
        method="da-nls",
        model="gp",
        noise_law=gp.noise_law,
        light=gp.light,
        trust=trust,
        outlook=outlook(gp.light, gp.sensor_sd, trust, floor),
        paper=None,
        validation=Validation(np.linalg.norm(trials.errors_m, axis=1), residuals),
    )


def _with_model(
    gp: LightMap, site: Site, survey: Survey, settings: Settings, progress: Progress
) -> LightMap:
    """The map with the model asked for, or with the one that cross-validates best."""
    assert gp.validation is not None
    recipes = {
        model: _recipe(model, site, survey, settings, gp.light, _part(progress, 0, 0.5))
        for model in _paper_models(site, settings)
    }
    may_stay = settings.method == "da-nls" and settings.model in ("auto", "gp")
    model = _choose(recipes, survey, gp.validation.errors_m if may_stay else None)
    if model == "gp":
        return gp
    errors_m = cross_validate(recipes[model], survey, len(survey), _part(progress, 0.5, 1))
    return replace(
        gp,
        method=settings.method,
        model=model,
        paper=recipes[model](np.arange(len(survey))),
        outlook=_rescaled(gp.outlook, float(np.median(errors_m)) / gp.validation.median_m),
        validation=replace(gp.validation, errors_m=errors_m),
    )


def _paper_models(site: Site, settings: Settings) -> list[str]:
    if settings.method == "nls":
        return [LINE_OF_SIGHT]
    if settings.model != "auto":
        return [] if settings.model == "gp" else [settings.model]
    if settings.method == "fingerprint":
        return ["knn", "svr"]
    # A map by SVR takes many times longer to fit than all the others, so it has to be asked for.
    return ["knn", "kappa"] if has_led_positions(site) else ["knn"]


def _recipe(
    model: str, site: Site, survey: Survey, settings: Settings, light: Light, progress: Progress
) -> Recipe:
    k, grid = min(settings.k, len(survey) - 1), light.rss.grid
    match settings.method, model:
        case "nls", _:
            return paper_methods.line_of_sight_recipe(site, survey, grid, given_powers(site))
        case "fingerprint", "knn":
            return paper_methods.knn_fingerprint_recipe(survey, k)
        case "fingerprint", _:
            return paper_methods.svr_fingerprint_recipe(survey)
        case _, "knn":
            return paper_methods.knn_recipe(site, survey, k)
        case _, "kappa":
            return paper_methods.kappa_recipe(site, survey, k, grid)
        case _:
            return paper_methods.svr_recipe(site, survey, grid, light.drop_m, progress)


def _choose(recipes: dict[str, Recipe], survey: Survey, gp_errors_m: Floats | None) -> str:
    """By mean error at the same points. `gp` alone has a robust cost, so a near tie goes to it."""
    if not recipes or (len(recipes) == 1 and gp_errors_m is None):
        return next(iter(recipes), "gp")
    scores = {}
    for model, recipe in recipes.items():
        errors_m = cross_validate(recipe, survey, _POINTS_TO_CHOOSE_ON, lambda done: None)
        tried = np.isfinite(errors_m)
        scores[model] = _usual_m(errors_m[tried])
    if gp_errors_m is not None:
        scores["gp"] = _CLEARLY_BETTER * _usual_m(gp_errors_m[tried])
    return min(scores, key=scores.__getitem__)


def _usual_m(errors_m: Floats) -> float:
    """The mean, with the worst tenth held down: one misplaced point must not choose the model."""
    return float(np.minimum(errors_m, np.quantile(errors_m, 0.9)).mean())


def _rescaled(raster: Raster, error_factor: float) -> Raster:
    return Raster.of(raster.grid, raster.values * np.array([error_factor, 1.0]))


def _given_beams(site: Site, powers_w: Floats) -> Beams:
    centre_m, drop_m = site.led_positions_m[:, :2], site.led_positions_m[:, 2]
    orders = np.array([1.0 if led.order is None else led.order for led in site.leds])
    peaks = powers_w * direct_gain(centre_m, site).diagonal()
    leds = len(site.leds)
    return Beams(leds, np.arange(leds), centre_m, drop_m - site.receiver.height_m, orders, peaks)


def _from_optics(site: Site, powers_w: Floats) -> LightMap:
    """The paper's NLS with no survey. Frames are judged against a room with middling walls."""
    receiver = site.receiver
    drop_m = float(np.median(site.led_positions_m[:, 2])) - receiver.height_m
    grid = raster_grid(site, drop_m)
    direct = powers_w * direct_gain(grid.nodes_m(), site)
    noise_sd = np.full(len(powers_w), receiver.noise_sd or direct.max() / 300)
    coarse = Grid.over(site.low_m, site.high_m, _WALL_NODES)
    # On a wall itself the patches that stand for it are too coarse.
    inside_m = np.clip(coarse.nodes_m(), site.low_m + 0.05, site.high_m - 0.05)
    walls = Raster.of(coarse, powers_w * Walls(site, 1.0).gain(inside_m)).at(grid.nodes_m())
    sd = np.sqrt(noise_sd**2 + (_REFLECTANCE_SD * walls) ** 2 + (_POWER_SD * direct) ** 2)
    rss = Raster.of(grid, direct + _REFLECTANCE * walls)
    light = Light(rss, Raster.of(grid, sd), noise_sd, drop_m, _given_beams(site, powers_w))
    sensor_sd = Raster.of(coarse, np.tile(noise_sd, (len(coarse), 1)))
    return LightMap(
        led_ids=site.led_ids,
        height_m=receiver.height_m,
        floor=receiver.floor,
        method="nls",
        model=LINE_OF_SIGHT,
        noise_law="constant",
        light=light,
        trust=Trust(),
        outlook=outlook(light, sensor_sd, Trust(), receiver.floor),
        paper=paper_methods.line_of_sight(site, grid, powers_w, noise_sd),
        validation=None,
    )
