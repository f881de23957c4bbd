"""Which model's light the robust solver gets, and that light with its scatter."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from vlp_calibration.fitting.folds import FOLDS, by_buffered_folds, fold_misses
from vlp_calibration.fitting.gp import FittedLight, LeftOut
from vlp_calibration.fitting.grids import light_raster
from vlp_calibration.fitting.models import MODELS
from vlp_calibration.fitting.models.problem import Problem, Recipe
from vlp_calibration.fitting.scatter import LocalMean
from vlp_positioning.maps.raster import Raster

_POINTS_TO_CHOOSE_ON = 100  # enough to tell a clear winner
_CLEARLY_BETTER = 0.8  # `gp` knows its own error best, so a near tie goes to it
_WORST_SIGMAS = 5.0  # one misplaced point must not choose the model
_TRUST_IN_GP = 0.1  # in neighbours, for where none of them has a reading


def best_light(
    problem: Problem, gp: FittedLight, names: list[str], may_stay: bool
) -> tuple[str, FittedLight]:
    """Of these models, and `gp` if it `may_stay`: the one that best predicts readings left out."""
    recipes = {name: MODELS[name].learn(problem) for name in names}
    scores = {name: _against_gp(recipe, problem, gp.left_out) for name, recipe in recipes.items()}
    if may_stay:
        scores["gp"] = _CLEARLY_BETTER
    name = min(scores, key=scores.__getitem__)
    return name, gp if name == "gp" else _with_light_of(recipes[name], problem, gp)


def _against_gp(recipe: Recipe, problem: Problem, left_out: LeftOut) -> float:
    """The model's mean miss, over that of `gp` at the same readings."""
    survey = problem.survey
    enough = math.ceil(FOLDS * _POINTS_TO_CHOOSE_ON / len(survey))
    folds = islice(by_buffered_folds(recipe, left_out.areas, survey.points_m), enough)
    sigmas = np.abs(np.array([fold_misses(folds, survey), left_out.misses]) / left_out.sd)
    both = np.isfinite(sigmas).all(axis=0)
    own, of_gp = np.minimum(sigmas[:, both], _WORST_SIGMAS).sum(axis=1)
    return float(own / of_gp) if of_gp else math.inf


def _with_light_of(recipe: Recipe, problem: Problem, gp: FittedLight) -> FittedLight:
    """The scatter is that of `gp`, and as much more as this model's misses nearby are larger."""
    light, left_out, survey = gp.light, gp.left_out, problem.survey
    misses = fold_misses(by_buffered_folds(recipe, left_out.areas, survey.points_m), survey)
    misses = np.where(np.isfinite(left_out.sd), misses, left_out.misses)
    worse = LocalMean(left_out.areas, misses**2 - left_out.misses**2, 0.0, _TRUST_IN_GP)
    added = np.maximum(worse.at(light.sd.grid.nodes_m()), 0)
    rss = light_raster(problem.grid, recipe(np.arange(len(survey))).at)
    sd = np.sqrt(left_out.sd**2 + np.maximum(worse.at_own_points(), 0))
    return replace(
        gp,
        light=replace(
            light, rss=rss, sd=Raster.of(light.sd.grid, np.hypot(light.sd.values, np.sqrt(added)))
        ),
        left_out=replace(left_out, misses=misses, sd=sd),
    )
